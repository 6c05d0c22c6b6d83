import statistics
from collections import Counter
from itertools import pairwise, permutations

import pytest

from callsched_controller.network import Star, Tree
from callsched_protocol.amounts import UNIT
from callsched_protocol.errors import InputError
from callsched_protocol.times import SECOND
from callsched_testbed.analysis.bounds import bounds_of
from callsched_testbed.generators.traffic import Mix, all_to_all, incast, poisson
from callsched_testbed.generators.trees import chain, random_tree
from callsched_testbed.logs.log import Log
from tests.support.small_logs import STAR


def test_the_seed_decides():
    first, again, other = (list(poisson(STAR, Mix(tail=1.5, seed=seed), 50)) for seed in (1, 1, 2))
    assert first == again != other
    assert random_tree(30, seed=1).links() == random_tree(30, seed=1).links() != random_tree(30, seed=2).links()


def test_arrivals_are_poisson_and_durations_pareto():
    calls = list(poisson(STAR, Mix(duration=3, tail=1.5), 10_000, rate=20))
    gaps = [(later.arrival_ns - call.arrival_ns) / SECOND for call, later in pairwise(calls)]
    assert [statistics.mean(gaps), statistics.stdev(gaps)] == pytest.approx([0.05, 0.05], rel=0.05)
    for least, share in ((1, 1), (4, 1 / 8), (16, 1 / 64)):
        assert statistics.mean(call.duration_ns >= least * SECOND for call in calls) == pytest.approx(share, rel=0.2)


def test_the_load_is_that_of_the_busiest_link():
    network = random_tree(20)
    calls = list(poisson(network, Mix(tail=1.5), 3000, load=0.4))
    assert bounds_of(Log(calls, network)).loads[0].load_ns / calls[-1].arrival_ns == pytest.approx(0.4, rel=0.06)


def test_incast_comes_in_waves_at_one_node():
    calls = list(incast(STAR, Mix(nodes=4), to="archive", waves=2, interval_ns=SECOND))
    assert Counter((call.dst, call.arrival_ns) for call in calls) == {("archive", 0): 4, ("archive", SECOND): 4}


def test_all_to_all_joins_the_leaves_with_shares_of_the_narrowest_link():
    network = Tree({("s", "a"): 8 * UNIT, ("s", "b"): 4 * UNIT, ("s", "c"): 2 * UNIT})
    calls = {(call.src, call.dst): call.bandwidth for call in all_to_all(network, Mix(["50%"]))}
    assert calls == {pair: UNIT if "c" in pair else 2 * UNIT for pair in permutations("abc", 2)}


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: poisson(STAR, Mix(tail=1), 5), "tail is above 1"),
        (lambda: poisson(STAR, Mix(), 5, load=float("nan")), "the load"),
        (lambda: poisson(STAR, Mix(["200M"]), 5), "can never fit"),
        (lambda: poisson(chain(5), Mix(nodes=3), 5), "from 2 to 2 leaves"),
        (lambda: incast(chain(5), Mix(), to="archive"), "not a node"),
        (lambda: all_to_all(STAR, Mix(nodes=50_000)), "the limit is"),
        (lambda: random_tree(1), "from 2 to"),
    ],
)
def test_impossible_wishes_are_refused_by_their_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_groups_differ_widely_in_size_and_arrive_whole():
    arrivals = {}
    for each in poisson(Star(UNIT), Mix(), 2000, groups=50):
        arrivals.setdefault(each.group, []).append(each.arrival_ns)
    sizes = sorted(map(len, arrivals.values()))
    assert (len(sizes), sum(sizes)) == (50, 2000)
    assert sizes[-1] > 10 * sizes[25]
    assert len({time_ns for own in arrivals.values() for time_ns in own}) == 50
    with pytest.raises(InputError, match="from 1 to 5 groups"):
        poisson(Star(UNIT), Mix(), 5, groups=6)
