import pytest

from callsched_controller.scheduling.fair import FAIR
from callsched_controller.scheduling.orders import LS
from callsched_protocol import limits
from callsched_protocol.times import SECOND


def test_every_event_has_the_group_which_is_the_source_by_default(star):
    assert star.setup("a", "x", "b", 1, group="nightly")["group"] == "nightly"
    assert star.setup("a", "y", "b", 1)["group"] == "a"
    assert star.setup("a", "z", "b", 2, group="big")["group"] == "big"
    star.restart()
    assert star.setup("a", "x", "b", 1, group="other")["reason"] == "conflict"
    assert star.teardown("a", "x")["b"][0]["group"] == "nightly"


@pytest.mark.parametrize("group", ["", "g" * 257, 7, ["a"]])
def test_a_groups_name_has_the_limits_of_an_id(star, group):
    assert star.setup("a", "x", "b", 1, group=group)["detail"].startswith("group: ")


def test_an_outcome_is_text_and_outlives_a_restart_even_if_it_comes_after_the_end(star):
    for call_id in "xyz":
        star.setup("a", call_id, "b", 0.1, lease=5)
    assert star.teardown("a", "x", outcome=0)["b"][0]["outcome"] == "0"
    star.teardown("a", "x", outcome="late")
    star.teardown("b", "y", src="a", outcome="disk full")
    star.wait(6)
    star.teardown("a", "z", outcome="timeout")
    star.restart()
    assert [(call.reason, call.outcome) for call in star.engine.calls.ended()] == [
        ("teardown", "0"),
        ("teardown", "disk full"),
        ("expired", "timeout"),
    ]


def test_the_latest_rejections_are_remembered_once_each_and_push_no_ended_call_out(make_bench, monkeypatch):
    monkeypatch.setattr(limits, "REMEMBERED_REJECTIONS", 3)
    bench = make_bench()
    bench.setup("a", "ended", "b", 1)
    bench.teardown("a", "ended")
    for call_id in "vwxyyyz":
        bench.setup("a", call_id, "b", 2)
    bench.restart()
    assert [rejection.event.id for rejection in bench.engine.rejected] == ["x", "y", "z"]
    assert (len(bench.journal), bench.setup("a", "ended", "b", 1)["type"]) == (5, "released")


def test_cancelling_a_group_admits_none_of_its_waiting_calls(star):
    for call_id, group in (("1", "job"), ("2", "job"), ("3", "other")):
        star.setup("a", call_id, "b", 1, group=group)
    events = star.apply(star.engine.cancel_group(star.now, "job"))
    assert [(event["type"], event["id"]) for event in events["b"]] == [("released", "1"), ("admitted", "3")]


@pytest.mark.parametrize("has_ended", [False, True])
def test_service_outlives_a_restart(make_bench, has_ended):
    bench = make_bench(policy=FAIR, lease_ns=0)
    bench.setup("a", "long", "b", 1, group="heavy")
    for _ in range(119):
        bench.wait(1)
    if has_ended:
        bench.teardown("a", "long")
    bench.restart()
    bench.teardown("a", "long")
    bench.setup("a", "short", "b", 1, group="light")
    bench.wait(90)
    bench.setup("a", "first to come", "b", 1, group="heavy")
    bench.setup("a", "least served", "b", 1, group="light")
    bench.teardown("a", "short")
    assert bench.active() == ["least served"]


def test_the_journal_forgets_groups_that_have_faded_or_that_no_policy_needs(make_bench):
    def groups():
        return sum(body.startswith(b'["group"') for body in bench.journal.values())

    bench = make_bench(policy=FAIR, half_life_ns=SECOND)
    for call_id in "xy":
        bench.setup("a", call_id, "b", 0.5, group=call_id)
    bench.wait(2)
    bench.teardown("a", "x")
    assert groups() == 2
    bench.wait(30)
    assert groups() == 1
    bench.settings = type(bench.settings)(bench.settings.network, LS)
    bench.restart()
    assert groups() == 0
