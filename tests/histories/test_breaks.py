"""One break in a controller's service at a time, with the times that the manual gives."""

from dataclasses import replace

import pytest

from callsched_controller.engine import Engine
from callsched_controller.network import Star, Tree
from callsched_controller.settings import Settings
from callsched_protocol.amounts import UNIT
from callsched_protocol.times import SECOND
from tests.histories.agents import AgentProcess, PlainTransfer, Transfer
from tests.histories.controllers import ControllerProcess, Journal
from tests.histories.world import MILLISECOND, Broker, Weather, World


@pytest.fixture
def world():
    world = World(1, Settings(Star(UNIT)))
    world.weather = Weather(longest_delay_ns=MILLISECOND, keeps_order=True)
    return world


def add(world, journal=None, recovery_ns=None):
    controller = ControllerProcess(world, world.settings, journal)
    controller.start(recovery_ns)
    return controller


def call(world, src="a", seconds=1000):
    transfer = Transfer(AgentProcess(world, src, f"{src}{world.now}"), "b", UNIT * 6 // 10, seconds * SECOND)
    transfer.begin()
    return transfer


def seconds_until(world, condition):
    began = world.now
    assert world.run(condition, 120 * SECOND)
    return (world.now - began) / SECOND


def wait(world, seconds):
    world.run(lambda: False, int(seconds * SECOND))


def test_a_first_start_a_restart_and_a_takeover_each_admit_within_a_second(world):
    database = Journal(world, is_shared=True)
    leader = add(world, database)
    assert seconds_until(world, world.is_served) < 0.8
    first = call(world)
    wait(world, 1)
    leader.stop()
    leader.start()
    assert seconds_until(world, world.is_served) < 0.8
    add(world, database)
    wait(world, 1)
    leader.die()
    assert seconds_until(world, world.is_served) < 1.1
    assert first.is_sending


@pytest.mark.parametrize("fault", ["is_cut_off", "is_cut_off_from_journal"])
def test_a_standby_serves_soon_after_its_leader_is_cut_off(world, fault):
    database = Journal(world, is_shared=True)
    leader = add(world, database)
    wait(world, 1)
    standby = add(world, database)
    wait(world, 1)
    setattr(leader, fault, True)
    assert seconds_until(world, lambda: standby.is_serving) < (5 if fault == "is_cut_off" else 6.5)
    wait(world, 10)
    assert (leader.is_serving, standby.is_serving, len(standby.core.records.epochs)) == (False, True, 2)


def test_what_a_recovery_and_a_lease_have_missed_is_made_up_for_and_no_more(world):
    controller = add(world, recovery_ns=6 * SECOND)
    dead = PlainTransfer(world, "a", "dead", "b", UNIT, SECOND, 6 * SECOND)
    dead.begin()
    dead.die()
    for cut in range(1, 10):
        world.later(4 * cut * SECOND, controller.disconnect)
    assert 6.5 < seconds_until(world, world.is_empty) < 10


@pytest.mark.parametrize("round_trip", [2.2, 5])
def test_a_controller_comes_up_over_a_slow_path_and_stays(world, round_trip):
    controller = ControllerProcess(world, world.settings)
    controller.latency_ns = int(round_trip * SECOND)
    controller.start()
    transfer = call(world)
    wait(world, 200)
    assert (transfer.is_sending, len(controller.core.records.epochs), controller.notes) == (True, 1, [])


def test_a_broker_that_passes_nothing_on_is_said_to_have_an_acl(world):
    world.weather.loss = 1
    controller = add(world)
    wait(world, 60)
    assert ["ACL" in note.text for note in controller.notes] == [True]


def test_a_controller_serves_though_taking_up_its_calls_takes_longer_than_a_silence(world, monkeypatch):
    resume = Engine.resume

    def slow_resume(engine, now, **options):
        controller.clock_offset_ns += 5 * SECOND
        return resume(engine, now, **options)

    monkeypatch.setattr(Engine, "resume", slow_resume)
    controller, transfer = add(world), call(world)
    assert seconds_until(world, lambda: transfer.is_sending) < 5


def test_a_controller_serves_though_every_commit_blocks_it_for_longer_than_a_silence(world, monkeypatch):
    store = ControllerProcess.store

    def slow_store(controller, commit):
        controller.clock_offset_ns += 4 * SECOND
        store(controller, commit)

    monkeypatch.setattr(ControllerProcess, "store", slow_store)
    add(world)
    transfer = call(world)
    assert seconds_until(world, lambda: transfer.is_sending) < 10


def test_a_spare_that_comes_and_goes_does_not_disturb_its_leader(world):
    leader = add(world)
    wait(world, 1)
    for _ in range(3):
        spare = add(world)
        wait(world, 30)
        assert spare.core.membership.is_standing_by
        spare.die()
    assert (leader.is_serving, len(leader.core.records.epochs), leader.notes) == (True, 1, [])


def test_restarts_leave_no_more_and_more_with_the_broker(world):
    controller, sizes = add(world), set()
    for _ in range(5):
        wait(world, 3)
        sizes.add(len(world.brokers[0].retained))
        controller.start()
    assert len(sizes) == 1


def capacity_of(controller):
    return min(controller.settings.network.capacities) / UNIT, min(controller.engine.settings.network.capacities) / UNIT


@pytest.mark.parametrize("away", ["database", "broker"])
def test_a_standby_that_starts_in_an_outage_and_gets_the_lock_first_keeps_to_its_leaders_capacities(world, away):
    database, (broker,) = Journal(world, is_shared=True), world.brokers
    leader = add(world, database)
    wait(world, 1)
    database.is_away = away == "database"
    if away == "broker":
        broker.stop(forgets=True)
    standby = ControllerProcess(world, Settings(Star(2 * UNIT)), database)
    standby.start()
    wait(world, 10)
    leader.is_cut_off_from_journal, database.is_away = True, False
    broker.start()
    seconds_until(world, lambda: standby.is_serving)
    assert capacity_of(standby) == (2, 1)


def test_the_file_counts_when_no_leader_runs_and_at_a_sighup_while_the_broker_is_away(world):
    controller, (broker,) = add(world, Journal(world, is_shared=True)), world.brokers
    wait(world, 1)
    controller.settings = Settings(Star(2 * UNIT))
    controller.start()
    seconds_until(world, world.is_served)
    assert capacity_of(controller) == (2, 2)
    broker.stop(forgets=True)
    seconds_until(world, lambda: controller.core.wire is None)
    controller.core.reload(Star(UNIT // 2))
    broker.start()
    seconds_until(world, world.is_served)
    assert capacity_of(controller) == (2, 0.5)


def test_a_spare_gives_its_leader_time_to_come_back_from_a_brokers_restart(world):
    leader = add(world)
    wait(world, 1)
    spare = add(world)
    wait(world, 1)
    leader.is_cut_off = True
    leader.disconnect()  # a broker that shuts down sends the last wills
    wait(world, 0.01)
    spare.disconnect()
    seconds_until(world, lambda: spare.is_connected)
    world.later(SECOND // 2, setattr, leader, "is_cut_off", False)
    wait(world, 5)
    assert (leader.is_serving, spare.core.records.epochs) == (True, {})


def test_a_spare_on_a_copy_of_its_leaders_journal_waits_for_an_objection(world):
    leader = add(world)
    wait(world, 1)
    leader.freeze()
    spare = add(world, leader.journal.copy())
    wait(world, 2)
    leader.thaw()
    wait(world, 5)
    assert (leader.is_serving, spare.core.membership.is_standing_by) == (True, True)


@pytest.fixture
def two_sites():
    """A world with bridged brokers, and a controller at each."""
    links = [("core", "east"), ("core", "west"), ("east", "a"), ("east", "b"), ("west", "c"), ("west", "d")]
    world = World(1, Settings(Tree(dict.fromkeys(links, UNIT))))
    world.weather = Weather(longest_delay_ns=MILLISECOND, keeps_order=True)
    world.brokers.append(Broker(world))
    for roots, broker in zip([("core", "east"), ("west",)], world.brokers, strict=True):
        ControllerProcess(world, replace(world.settings, only_roots=roots), broker=broker).start()
    return world


def test_a_call_across_controllers_that_only_an_older_journal_has_takes_no_room_from_one_in_use(two_sites):
    world, home = two_sites, two_sites.controllers[1]
    ended = call(world, "c", seconds=5)
    wait(world, 3)
    older = home.journal.copy()
    seconds_until(world, lambda: ended.fate)
    live = PlainTransfer(world, "d", "live", "c", UNIT * 6 // 10, 200 * SECOND, 60 * SECOND)
    live.begin()
    wait(world, 3)
    home.journal = older
    home.start()
    assert world.run(lambda: live.fate, 300 * SECOND)
    assert (ended.fate, live.fate) == ("served", "served")


def test_an_owner_that_recovers_waits_out_the_calls_that_a_home_has_yet_to_learn_of(two_sites):
    world, (near, far), (owner, home) = two_sites, two_sites.brokers, two_sites.controllers
    across = Transfer(AgentProcess(world, "c", "across", broker=far), "b", UNIT * 6 // 10, 1000 * SECOND)
    across.begin()
    seconds_until(world, lambda: across.is_sending)
    wait(world, 3)
    world.is_bridge_up, owner.journal = False, Journal(world)
    owner.start()
    local = call(world)
    wait(world, 100)
    home.die()
    home.journal, home.broker = Journal(world), near
    home.start()
    assert 59 < seconds_until(world, lambda: local.is_sending) < 70
    assert across.fate == "expired"
