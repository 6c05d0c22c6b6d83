import pytest

from tests.storm.layouts import HOLDERS, LAYOUTS
from tests.storm.plan import draw_plan
from tests.storm.report import describe
from tests.storm.storm import Storm

pytestmark = pytest.mark.timeout(400)  # above the storm's own bounds, which say what went wrong


@pytest.mark.parametrize(("name", "seed"), [("single", 2), ("standby", 4), ("spare", 3), ("per-root", 7)])
def test_a_short_storm_overbooks_nothing_and_heals(name, seed, tmp_path, version_under_test):
    plan = draw_plan(seed, LAYOUTS[name], seconds=12)
    result = Storm(LAYOUTS[name], seed, parent_folder=tmp_path, controller_environment=version_under_test).run(plan)
    assert not result.violations, describe(result)
    assert result.faults.total() == len(plan[0].faults)
    assert result.fates["completed"] > len(HOLDERS)
    assert result.borrowers or version_under_test


def test_an_overbooking_is_found_when_journal_and_broker_forget_together(tmp_path):
    result = Storm(LAYOUTS["single"], 1, parent_folder=tmp_path).run_forgetting()
    assert result.overbookings
    assert len(result.violations) == len(result.overbookings), describe(result)
    lives = {name.split("-")[1] for name in result.overbookings[0].calls}
    assert lives == {"1", "2"}, "calls from before and after the restart make it up"
    assert (result.logs / "controller.log").exists()


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_plan_follows_from_its_seed(name):
    assert draw_plan(5, LAYOUTS[name], 60) == draw_plan(5, LAYOUTS[name], 60) != draw_plan(6, LAYOUTS[name], 60)


@pytest.mark.parametrize("name", LAYOUTS)
def test_journal_and_broker_never_forget_in_one_squall(name):
    def forgetful(fault):
        if (fault.role, fault.kind) == ("broker", "kill"):
            return "broker"
        is_takeover = fault.role == "controller" and name == "spare"
        return "journal" if is_takeover or "journal" in fault.kind else None

    plan = draw_plan(1, LAYOUTS[name], 1800)
    assert {squall.forgetful for squall in plan} == {"broker", "journal"}
    for squall in plan:
        assert set(map(forgetful, squall.faults)) - {None} == {squall.forgetful}
