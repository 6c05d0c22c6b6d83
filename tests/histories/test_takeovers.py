import re

import pytest

from callsched_controller.settings import Settings
from callsched_protocol.times import SECOND
from tests.histories.controllers import served_world
from tests.histories.excuses import FORGOTTEN
from tests.histories.faults import Faults
from tests.histories.history import play
from tests.histories.mistakes import MISTAKES
from tests.histories.takeovers import TREES, takeover_history, tree_of


def test_starts_and_takeovers_never_overbook_and_everything_heals():
    counts = play(takeover_history, range(200))
    faults = {name for name in vars(Faults) if not name.startswith("_")} - {"plan", "heal_later"}
    assert [fault for fault in faults if not counts[f"fault: {fault.replace('_', ' ')}"]] == []
    assert counts[f"exception with an overbooked link: {FORGOTTEN}"]
    assert counts["histories in which no call may be lost"] > 40


def test_an_owner_remembers_which_homes_to_wait_for_when_the_broker_forgets_behind_a_broken_bridge():
    settings = Settings(tree_of(TREES[1]))
    world = served_world(0, settings, [["east"], ["west"]])
    east, west = world.controllers
    world.run_for(3 * SECOND)
    east.is_cut_off = True
    west.die()
    world.brokers[0].retained.clear()
    west.start(recovery_ns=SECOND)
    world.run_for(10 * SECOND)
    assert west.engine.recovery.overdue_roots() == ["east"]


def test_a_takeover_history_is_the_same_every_time():
    assert play(takeover_history, range(10)) == play(takeover_history, range(10))


@pytest.mark.parametrize("plant", MISTAKES, ids=lambda plant: plant.__name__)
def test_a_planted_mistake_is_found_by_a_history_that_passes_without_it(plant, monkeypatch):
    fault, first_seed, complaint = MISTAKES[plant]

    def shows_it(seed):
        with monkeypatch.context() as planted:
            plant(planted)
            try:
                takeover_history(seed, fault)
            except AssertionError as error:
                return re.search(complaint, str(error))
        return None

    takeover_history(next(filter(shows_it, range(first_seed, first_seed + 2000))), fault)
