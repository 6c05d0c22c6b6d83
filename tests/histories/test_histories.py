import json

import pytest

from callsched_agents.core import holding
from callsched_controller.engine import Engine
from callsched_controller.engine.calls import ACTIVE
from callsched_controller.engine.cluster import owner
from callsched_controller.engine.cluster.messages import Answer
from callsched_controller.engine.cluster.paths import Paths
from callsched_controller.engine.recovery import Recovery
from callsched_controller.network import Tree
from callsched_controller.settings import Settings
from callsched_protocol.amounts import UNIT, exact_text
from callsched_protocol.requests import decode_requests
from callsched_protocol.times import SECOND
from tests.histories.agents import AgentProcess, Transfer
from tests.histories.changes import changing_fair_history
from tests.histories.controllers import served_world
from tests.histories.history import calm_history, fair_history, play, random_terms, random_world, stormy_history
from tests.histories.world import TOPICS


def test_delays_alone_never_overbook_and_every_call_is_served():
    assert play(calm_history, range(100))["served"] > 1000


def test_faults_never_overbook_and_everything_heals():
    fates = play(stormy_history, range(80))
    assert all(fates[fate] for fate in ("served", "expired", "cancelled", "teardown", "killed", "withdrawn"))


def test_lsl_goes_on_when_a_home_has_lost_its_journal_and_its_calls_and_its_clock_has_gone_back():
    assert play(stormy_history, [7402])["served"]


def test_a_history_is_the_same_every_time():
    assert [stormy_history(seed) for seed in range(10)] == [stormy_history(seed) for seed in range(10)]


def only_the_root_is_asked(monkeypatch):
    owners = Paths.owners
    monkeypatch.setattr(Paths, "owners", lambda paths, src, dst: owners(paths, src, dst)[:1])


def holder_outlasts_its_lease(monkeypatch):
    monkeypatch.setattr(holding, "TRUSTED_PERCENT", 200)


def any_release_frees_a_grant(monkeypatch):
    on_release = owner.Owner.on_release

    def careless(self, release):
        release.stamp = 2**59
        on_release(self, release)

    monkeypatch.setattr(owner.Owner, "on_release", careless)


def a_lost_journal_is_not_recovered(monkeypatch):
    monkeypatch.setattr(Recovery, "_begin", lambda recovery, length_ns: None)


@pytest.mark.parametrize(
    ("plant", "history", "first_seed"),
    [
        (only_the_root_is_asked, calm_history, 0),
        (holder_outlasts_its_lease, stormy_history, 9),
        (any_release_frees_a_grant, stormy_history, 802),
        (a_lost_journal_is_not_recovered, stormy_history, 56),
    ],
)
def test_a_planted_bug_is_found_and_its_seed_is_told(plant, history, first_seed, monkeypatch):
    plant(monkeypatch)
    with pytest.raises(AssertionError, match=r"overbooked|fits, and waits|not its link") as found:
        play(history, range(first_seed, first_seed + 600))
    assert history.__name__ in found.value.__notes__[0]


@pytest.mark.parametrize("seed", range(60))
def test_lsl_over_many_controllers_admits_exactly_what_one_would(seed):
    world = random_world(seed, "lsl", guards=False)
    world.weather.longest_delay_ns //= 10
    settings, draw = world.settings, world.random
    one = Engine(settings)
    live = {node: [] for node in world.network.levels}
    for step in range(40):
        src = draw.choice(sorted(live))
        requests = []
        for number in range(draw.randint(1, 4)):
            if live[src] and draw.random() < 0.65:
                requests.append({"type": "teardown", "id": live[src].pop(draw.randrange(len(live[src])))})
            elif step < 30:
                dst, bandwidth = random_terms(world, src)
                live[src].append(f"{step}.{number}")
                terms = {"dst": dst, "bandwidth": exact_text(bandwidth), "priority": draw.choice([0, 0, 1])}
                requests.append({"type": "setup", "id": live[src][-1], "lease": 3600, **terms})
        payload = json.dumps(requests).encode()
        one.step(world.now, [(src, request) for request in decode_requests(payload)])
        world.brokers[0].publish(TOPICS.of("request", src), payload)
        world.settle()
        states = {(call.src, call.id): call.state for call in world.live_calls()}
        assert states == {(call.src, call.id): call.state for call in one.calls.live()}


@pytest.fixture
def two_sites():
    links = [("core", "east"), ("core", "west"), ("east", "e1"), ("east", "e2"), ("west", "w1"), ("west", "w2")]
    tree = Tree(dict.fromkeys(links, UNIT))
    return served_world(1, Settings(tree), [[root] for root in tree.roots])


def begin(world, src, dst, seconds, tag=None):
    transfer = Transfer(AgentProcess(world, src, tag or f"{src}-{dst}"), dst, UNIT, seconds * SECOND)
    transfer.begin()
    return transfer


def test_a_local_call_is_stepped_by_one_controller_and_seen_by_the_centres_besides(two_sites):
    stepped = set()

    def note(outcome, root):
        if outcome.changes or outcome.notices or outcome.replies or outcome.to_peers:
            stepped.add(root)

    for process in two_sites.controllers:
        process.received.clear()
        process.core.observers.append(lambda outcome, root=process.settings.first_root: note(outcome, root))
    transfer = begin(two_sites, "e1", "e2", 30)
    assert two_sites.run(lambda: transfer.fate == "served", 40 * SECOND)
    assert stepped == {"east"}
    core, _, west = two_sites.controllers
    assert (set(core.received), set(west.received)) == ({"probe", "served", "request"}, {"probe", "served"})
    assert west.received["served"] <= 4 * 16  # the three controllers' regular beats, its own under two subscriptions


def test_while_a_root_is_away_only_the_calls_that_need_it_wait(two_sites):
    _, east, west = two_sites.controllers
    west.die()
    across = begin(two_sites, "e1", "w1", 1)
    two_sites.run(lambda: False, SECOND // 2)
    others = [begin(two_sites, "e1", "e2", 1), begin(two_sites, "e2", "core", 1)]
    assert two_sites.run(lambda: all(other.fate == "served" for other in others), 10 * SECOND)
    assert not across.starts
    assert east.engine.booking.silent_roots() == {"west"}
    west.start()
    assert two_sites.run(lambda: across.fate == "served", 5 * SECOND)


def test_a_dead_home_keeps_its_grants_but_its_waiting_calls_hold_nobody_up(two_sites):
    _, east, west = two_sites.controllers
    holder, active = begin(two_sites, "w1", "west", 2), begin(two_sites, "e2", "w2", 1000)
    two_sites.settle()
    begin(two_sites, "e1", "west", 1)
    begin(two_sites, "east", "w1", 1)
    two_sites.settle()
    east.die()
    after, blocked = begin(two_sites, "w1", "west", 1, "again"), begin(two_sites, "w2", "west", 1)
    assert two_sites.run(lambda: holder.fate == after.fate == "served", 15 * SECOND)
    two_sites.run(lambda: False, 300 * SECOND)
    assert active.fate == "expired"
    assert not blocked.starts
    assert not any(call.state is ACTIVE for call in west.engine.calls.live())
    east.start()
    assert two_sites.run(lambda: blocked.fate == "served", 70 * SECOND)


def test_max_wait_across_controllers_ends_a_starvation():
    links = [("core", "east"), ("core", "west"), ("east", "e1"), ("east", "e2"), ("west", "w1"), ("west", "w2")]
    tree = Tree(dict.fromkeys(links, UNIT))

    def is_large_call_served(max_wait_ns):
        world = served_world(1, Settings(tree, max_wait_ns=max_wait_ns), [[root] for root in tree.roots])
        small = AgentProcess(world, "w1", "small")
        for number in range(100):
            world.later(number * SECOND // 2, Transfer(small, "w2", UNIT // 10, SECOND).begin)
        world.run(lambda: False, SECOND)
        large = begin(world, "e1", "w1", 1)
        return world.run(lambda: large.fate == "served", 10 * SECOND)

    assert is_large_call_served(3 * SECOND)
    assert not is_large_call_served(None)


def test_an_owner_knows_the_leases_of_other_controllers_calls(two_sites):
    Transfer(AgentProcess(two_sites, "e1", "tag"), "w1", UNIT, 100 * SECOND, lease_ns=600 * SECOND).begin()
    two_sites.settle()
    west = two_sites.controllers[2]
    west.start()
    assert two_sites.run(lambda: west.is_serving, 5 * SECOND)
    assert west.engine.lease_ceiling_ns >= 600 * SECOND


def test_a_stamp_from_the_far_future_is_ignored(two_sites):
    transfer = begin(two_sites, "e1", "w1", 1)
    two_sites.settle()
    east = two_sites.controllers[1]
    east.submit(
        lambda engine, now: engine.receive(now, [Answer("e1", transfer.holding.id, "west", 2**60 - 1, "granted")])
    )
    after = begin(two_sites, "e2", "w2", 1)
    assert two_sites.run(lambda: after.fate == "served", 10 * SECOND)


def test_an_owner_whose_link_is_narrowed_first_has_the_waiting_call_rejected(two_sites):
    active, waiting = begin(two_sites, "w2", "w1", 5), begin(two_sites, "e1", "w1", 1)
    two_sites.settle()
    west = two_sites.controllers[2]
    narrowed = Tree({**two_sites.network.links(), ("west", "w1"): UNIT // 2})
    west.core.reload(narrowed)
    west.work()
    assert two_sites.run(lambda: active.fate and two_sites.is_empty(), 10 * SECOND)
    assert (active.fate, waiting.fate) == ("served", "too_large")
    assert "'west' - 'w1'" in waiting.holding.error.detail


@pytest.mark.parametrize("history", [fair_history, changing_fair_history])
def test_fair_never_overbooks_and_serves_every_call(history):
    assert play(history, range(24))["call served" if history is changing_fair_history else "served"] > 100
