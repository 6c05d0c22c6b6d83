import random

import pytest

from callsched_controller.journal import networks
from callsched_controller.network import Star, Tree
from callsched_controller.network.files import load_network
from callsched_controller.scheduling.policies import POLICIES
from callsched_controller.settings import Settings
from callsched_protocol.amounts import UNIT
from tests.support.checkout import CHECKOUT


def tree(*links):
    return Tree({tuple(link.split()): UNIT for link in links})


def used(bench):
    return {" ".join(sorted(link)): load.used / UNIT for link, load in bench.engine.ledger.loads.items() if load.used}


def test_an_active_call_is_booked_on_its_new_path_even_beyond_its_capacity(make_bench):
    bench = make_bench(tree("hub a", "hub b", "hub c", "hub d"))
    bench.setup("a", "x", "b", 1)
    bench.setup("c", "y", "d", 1)
    assert bench.change(tree("hub a", "hub c", "hub far", "far b", "far d")) == {}
    assert used(bench) == {"a hub": 1, "c hub": 1, "far hub": 2, "b far": 1, "d far": 1}
    bench.teardown("a", "x")
    assert bench.setup("a", "z", "b", 0.1)["type"] == "queued"


def test_a_removed_sites_call_keeps_what_is_left_of_its_path_also_after_a_restart(make_bench):
    bench = make_bench(tree("core east", "east a", "east b", "core c"))
    bench.setup("a", "held", "c", 1)
    bench.setup("a", "waits", "c", 1)
    bench.setup("b", "keeps its place", "c", 1)
    bench.setup("east", "later", "c", 1)
    (event,) = bench.change(tree("core east", "east b", "core c"))["a"]
    assert (event["id"], event["reason"], event["detail"]) == (
        "waits",
        "unknown_node",
        "'a' has been removed from the network",
    )
    bench.restart()
    assert used(bench) == {"core east": 1, "c core": 1}
    assert bench.setup("a", "held", "c", 1)["type"] == "admitted"
    assert bench.setup("a", "new", "c", 1)["reason"] == "unknown_node"
    assert bench.teardown("a", "held")["b"][0]["type"] == "admitted"


def test_a_site_that_comes_back_has_its_call_booked_in_full_again(make_bench):
    whole = tree("hub a", "hub b", "hub c")
    bench = make_bench(whole)
    bench.setup("a", "x", "b", 1, ceiling="100%")
    bench.change(tree("hub c"))
    assert (used(bench), bench.active()) == ({}, ["x"])
    bench.change(whole)
    assert used(bench) == {"a hub": 1, "b hub": 1}


def test_an_open_star_can_become_a_tree_and_the_other_way_round(star):
    star.setup("a", "x", "gone", 1)
    star.change(tree("hub a", "hub b"))
    assert used(star) == {"a hub": 1}
    star.change(Star(2 * UNIT, duplex=True))
    assert star.setup("gone", "y", "a", 2)["type"] == "admitted"
    assert star.setup("b", "z", "gone", 2)["type"] == "queued"


@pytest.mark.parametrize("policy", POLICIES.values(), ids=POLICIES)
def test_a_reload_leaves_the_books_that_a_restart_would_make(make_bench, policy):
    draw, names = random.Random(policy.name), "abcdefghi"
    parents = {name: draw.choice(names[:at]) for at, name in enumerate(names) if at}
    bench = make_bench(tree(*map(" ".join, parents.items())), policy=policy, max_wait_ns=0)
    for number in range(150):
        bench.now += 1000
        src, dst = draw.sample(names, 2)
        bench.setup(src, str(number), dst, f"{draw.randint(1, 3)}/6")
        if active := [call for call in bench.engine.calls.live() if call.admitted_ns and draw.random() < 0.3]:
            bench.teardown(active[0].src, active[0].id)
        at = draw.randrange(1, len(names))
        parents[names[at]] = draw.choice(names[:at])
        leaf = draw.choice([None, None, *(name for name in parents if name not in parents.values())])
        bench.change(tree(*(f"{a} {b}" for a, b in parents.items() if a != leaf)))
        if number % 5 == 0:
            reloaded = used(bench), bench.active()
            bench.restart()
            assert (used(bench), bench.active()) == reloaded


def test_a_network_comes_out_of_the_journal_as_it_went_in():
    network = load_network(str(CHECKOUT / "examples/day-and-night.toml"))
    kept = networks.decode(networks.encode(Settings(network)), Settings(Star(UNIT))).network
    assert network.weeks
    assert (kept.weeks, kept.calendar, kept.links()) == (network.weeks, network.calendar, network.links())
    assert (kept.shape_digest, kept.capacity_digest) == (network.shape_digest, network.capacity_digest)
