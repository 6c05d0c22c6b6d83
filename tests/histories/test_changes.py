from dataclasses import replace

import pytest

from callsched_controller.core.membership import CLAIMING
from callsched_controller.core.wanted import Wanted
from callsched_controller.engine import refitting
from callsched_controller.engine.loans.ebb import Ebb
from callsched_controller.engine.moves import Move
from callsched_controller.engine.refitting import Refitting
from callsched_controller.engine.unconfirmed import Unconfirmed
from callsched_controller.operating.reporting import make_report
from callsched_controller.scheduling.policies import POLICIES
from callsched_controller.settings import PEER_PROTOCOL, Settings
from callsched_protocol.amounts import UNIT
from callsched_protocol.operators.messages import StatusRequest
from callsched_protocol.presence import PRESENCE, Presence, decode_presence
from callsched_protocol.times import SECOND
from tests.histories.agents import AgentProcess, Transfer
from tests.histories.changes import changing_history
from tests.histories.controllers import ControllerProcess, Journal, served_world
from tests.histories.history import play
from tests.histories.takeovers import TREES, tree_of
from tests.histories.world import TOPICS, Weather, World


def test_changing_networks_never_overbook_and_lose_no_call():
    counts = play(changing_history, range(60))
    edits = ("add site", "remove node", "close site", "move branch", "insert switch", "redraw link", "other --roots")
    assert [edit for edit in edits if not counts[f"change: {edit}"]] == []
    assert counts["histories in which no call may be lost"] > 10
    assert counts["checks of a link that drains"] > 10 < counts["checks of a link with loans"]


def loans_outlast_a_step(monkeypatch):
    monkeypatch.setattr(Ebb, "look_ahead", lambda ebb: None)


def a_step_is_missed(monkeypatch):
    follow = Refitting.follow_timetable

    def only_once(self):
        follow(self)
        self._hours.due_ns = 2**200

    monkeypatch.setattr(Refitting, "follow_timetable", only_once)


def a_removed_sites_call_books_nothing(monkeypatch):
    remnant = refitting.remnant
    monkeypatch.setattr(refitting, "remnant", lambda call, old, new: remnant(call, old, new) and (new.centre,) * 2)


def calls_of_the_old_tree_must_fit_the_new(monkeypatch):
    monkeypatch.setattr(Unconfirmed, "_room_on", lambda unconfirmed, load: load.free)


def nobody_knows_where_a_removed_site_was(monkeypatch):
    monkeypatch.setattr(Move, "ends_of", lambda *_: None)


def controllers_do_not_wait_for_each_other(monkeypatch):
    monkeypatch.setattr(Wanted, "obstacle", lambda *_, **__: None)


# Each with the seed from which to look, and what the history must then complain of.
MISTAKES = {
    loans_outlast_a_step: (12, "lent beyond"),
    a_step_is_missed: (18, "overbooked"),
    a_removed_sites_call_books_nothing: (41, "overbooked"),
    calls_of_the_old_tree_must_fit_the_new: (26, "expired"),
    nobody_knows_where_a_removed_site_was: (159, "expired"),
    controllers_do_not_wait_for_each_other: (396, "expired"),
}


@pytest.mark.parametrize("plant", MISTAKES, ids=lambda plant: plant.__name__)
def test_a_planted_mistake_is_found_by_a_history_that_passes_without_it(plant, monkeypatch):
    first_seed, complaint = MISTAKES[plant]

    def shows_it(seed):
        with monkeypatch.context() as planted:
            plant(planted)
            try:
                changing_history(seed)
            except AssertionError as error:
                return complaint in str(error)
        return False

    changing_history(next(filter(shows_it, range(first_seed, first_seed + 1000))))


@pytest.mark.parametrize("has_call", [False, True])
def test_a_tree_that_is_shared_out_pauses_only_if_a_call_was_active(has_call):
    settings = Settings(tree_of(TREES[1]))
    world = served_world(0, settings, [()])
    (whole,) = world.controllers
    if has_call:
        Transfer(AgentProcess(world, "c", "tag"), "a", UNIT, 600 * SECOND).begin()
    world.run_for(SECOND)
    whole.stop()
    whole.settings = replace(settings, only_roots=("east",))
    whole.start()
    ControllerProcess(world, replace(settings, only_roots=("west",))).start()
    assert world.run(world.is_served, 70 * SECOND)
    assert (world.now > 60 * SECOND, len(world.live_calls())) == (has_call, has_call)


def test_a_dead_controller_that_is_still_said_to_be_up_holds_no_change_up():
    old, new = tree_of(TREES[1]), tree_of([*TREES[1], "east e"])
    world = served_world(0, Settings(old), [["east"], ["west"]])
    announce(world, "ghost", Presence("up", [], "ls", old.shape_digest, protocol=PEER_PROTOCOL))
    for controller in world.controllers:
        controller.core.reload(new)
    assert world.run(lambda: all("e" in each.core.settings.network for each in world.controllers), 10 * SECOND)


def test_nobody_goes_on_standing_by_for_a_controller_that_has_given_up_the_roots():
    world = World(0, settings := Settings(tree_of(TREES[1]), only_roots=("east",)))
    (controller := ControllerProcess(world, settings)).start()
    world.run(lambda: controller.core.membership.standing is CLAIMING, SECOND)
    claim = decode_presence(world.brokers[0].retained[TOPICS.of("controller", controller.core.name)][0]).claim
    digests = settings.network.shape_digest, settings.network.capacity_digest
    rival = Presence("up", ["east", "west"], "ls", *digests, protocol=PEER_PROTOCOL, answers=[claim])
    announce(world, "rival", rival)
    assert controller.core.membership.is_standing_by
    for _ in range(3):
        announce(world, "rival", replace(rival, roots=["west"]))
    assert controller.is_serving


def announce(world, name, presence):
    world.brokers[0].publish(TOPICS.of("controller", name), PRESENCE.dump_json(presence), retain=True)
    world.run_for(SECOND)


SITES = ["core east", "east e1", "east e2", "core s1", "core s2", "core s3"]


def with_a_call(links, src, dst, *, is_shared_out=True, policy="ls"):
    settings = Settings(tree := tree_of(links), POLICIES[policy], lease_ns=4 * SECOND)
    world = served_world(0, settings, [tree.roots[:1], tree.roots[1:]] if is_shared_out else [()])
    (transfer := Transfer(AgentProcess(world, src, "tag"), dst, UNIT, 600 * SECOND)).begin()
    assert world.run(lambda: transfer.is_sending, SECOND)
    return world, transfer


def reload(world, network):
    for controller in world.controllers:
        controller.core.reload(network)
    world.run_for(10 * SECOND)
    assert world.is_served()


def test_a_removed_sources_call_is_booked_where_it_runs_though_its_neighbour_has_moved():
    world, transfer = with_a_call(
        [*SITES, "core router", "router west", "west w1", "west w2"], "w2", "e1", policy="lls"
    )
    world.after_delivery.append(lambda _: [make_report(each, 0, "", StatusRequest("t")) for each in world.engines()])
    reload(world, tree_of([*SITES, "east w1"]))
    assert (transfer.is_sending, [call.via for call in world.live_calls()]) == (True, [("core", "e1")])


def test_a_removed_sites_call_outlives_a_later_change_of_its_home():
    world, transfer = with_a_call([*SITES, "east gone"], "e1", "gone")
    reload(world, network := tree_of(SITES))
    first, second = sorted(world.controllers, key=lambda each: each.core.settings.is_home_of("e1"))
    first.stop()
    second.stop()
    first.settings = replace(first.settings, network=network, only_roots=())
    first.start()
    world.run_for(10 * SECOND)
    assert (transfer.is_sending, [call.via for call in world.live_calls()]) == (True, [("e1", "east")])


@pytest.mark.parametrize("capacity", [0, UNIT // 4], ids=["closed", "narrowed"])
def test_a_call_on_a_link_that_drains_is_learnt_after_the_journal_is_lost(capacity):
    world, transfer = with_a_call(SITES, "e1", "e2", is_shared_out=False)
    reload(world, network := tree_of(SITES, capacity))
    (controller,) = world.controllers
    controller.settings, controller.journal = replace(controller.settings, network=network), Journal(world)
    controller.start()
    world.run_for(10 * SECOND)
    assert (transfer.is_sending, len(world.live_calls())) == (True, 1)


def test_a_new_sole_controller_waits_for_those_that_give_way_and_learns_where_their_calls_run():
    world, transfer = with_a_call(SITES, "e1", "s1")
    world.weather = Weather(keeps_order=True)  # or a farewell may be overtaken, and is waited out
    star = tree_of(["hub s1", "hub s2", "hub east"])
    first, second = world.controllers
    first.core.reload(star)
    world.run_for(SECOND)
    (successor := ControllerProcess(world, replace(first.settings, network=star, only_roots=()))).start()
    world.run_for(SECOND)
    assert (successor.is_alive, successor.is_serving) == (True, False)
    retired = []
    first.on_refusal = second.on_refusal = retired.append
    second.core.reload(star)
    world.run_for(10 * SECOND)
    assert ["none of our --roots" in cause for cause in retired] == [True, True]
    assert (transfer.is_sending, [call.via for call in world.live_calls()]) == (True, [("east", "s1")])


def test_a_removed_switchs_own_call_outlives_the_only_controller_that_had_it():
    world, transfer = with_a_call(SITES, "east", "e1")
    first, second = sorted(world.controllers, key=lambda each: each.core.settings.is_home_of("east"))
    first.stop()
    second.stop()
    network = tree_of(["core e1", "core e2", "core s1", "core s2", "core s3"])
    first.settings = replace(first.settings, network=network, only_roots=())
    first.start()
    world.run_for(10 * SECOND)
    assert (transfer.is_sending, [call.via for call in world.live_calls()]) == (True, [("e1", "e1")])
