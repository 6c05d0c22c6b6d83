"""The proven ratios hold against the exact optimum, and are claimed only under their conditions."""

from fractions import Fraction

import pytest
from hypothesis import given, settings

from callsched_controller.network import Tree
from callsched_protocol.amounts import UNIT
from callsched_protocol.times import SECOND
from callsched_testbed.analysis.guarantees import Guarantee
from callsched_testbed.analysis.simulation import compare, simulate
from callsched_testbed.generators.trees import chain
from tests.support.small_logs import STAR, any_logs, call, log_of, logs, shortest_by_exhaustion


def five_log_n(log):
    return 5 * (len(log.network.levels).bit_length() - 1)


@pytest.mark.parametrize(
    ("policy", "kind", "ratio"),
    [
        ("ls", logs(star=True, priorities=(0, 1)), lambda log: 5),
        ("ls", logs(star=True, durations=[2]), lambda log: Fraction("4.875")),
        ("fair", logs(star=True, priorities=(0, 1)), lambda log: 5),
        ("fair", logs(star=True, durations=[2]), lambda log: Fraction("4.875")),
        ("dbls", logs(star=True, durations=[2]), lambda log: Fraction(8, 3)),
        ("lls", logs(star=False, durations=[2]), lambda log: 6),
        ("lsl", logs(star=False, priorities=(0, 1)), five_log_n),
        ("lsl", logs(star=False, arrivals=(0, 1, 4)), lambda log: 2 * five_log_n(log)),
    ],
    ids=["5", "4.875", "fair 5", "fair 4.875", "8/3", "6", "5 log n", "10 log n"],
)
def test_each_theorem_is_claimed_and_holds(policy, kind, ratio):
    @settings(max_examples=40)
    @given(kind)
    def check(log):
        summary = simulate(log, policy).summary
        shortest_ns = shortest_by_exhaustion(log)
        assert summary.guarantee.ratio <= ratio(log)
        assert shortest_ns <= summary.makespan_ns <= summary.guarantee.longest_ns(shortest_ns)

    check()


@given(any_logs())
def test_the_lower_bound_lies_between_the_largest_load_and_the_optimum(log):
    summary = simulate(log).summary
    volumes = {}
    for logged in log.calls:
        for link in log.network.path(logged.src, logged.dst):
            volumes[link] = volumes.get(link, 0) + logged.bandwidth * logged.duration_ns
    largest_load_ns = max(Fraction(volume, log.network.capacity(link)) for link, volume in volumes.items())
    assert largest_load_ns <= summary.lower_bound_ns <= shortest_by_exhaustion(log)


CHAIN = chain(7)
UNEQUAL = Tree({("hub", "a"): UNIT, ("hub", "b"): UNIT, ("hub", "c"): 2 * UNIT})
ON_STARS = [Fraction(39, 8), Fraction(8, 3), Fraction(39, 8), 5]


@pytest.mark.parametrize(
    ("network", "second", "max_wait", "ratios"),
    [
        (STAR, call("a", "c"), None, ON_STARS),
        (STAR, call("a", "c", duration=2), None, [5, 5, 5, 5]),
        (STAR, call("a", "c", priority=1), None, [Fraction(39, 8)] * 3 + [5]),
        (STAR, call("a", "c", arrival=1), None, [None, None, None, 10]),
        (STAR, call("a", "c"), 5, [None] * 4),
        (UNEQUAL, call("a", "c"), None, [None] * 4),
        (UNEQUAL, call("b", "a"), None, ON_STARS),
        (CHAIN, call("n0", "n6"), None, [None, None, 6, 10]),
        (CHAIN, call("n1", "n2"), None, [None, None, 6, 5]),
        (CHAIN, call("n0", "n6", duration=2), None, [None, None, None, 10]),
        (CHAIN, call("n0", "n6", priority=1), None, [None, None, None, 10]),
        (CHAIN, call("n0", "n6", arrival=1), None, [None, None, None, 20]),
    ],
)
def test_a_ratio_is_claimed_only_under_its_conditions(network, second, max_wait, ratios):
    first = call("n0", "n1") if network is CHAIN else call("a", "b")
    summaries = compare(log_of(first, second, network=network), max_wait)
    claimed = {summary.policy.name: summary.guarantee.ratio for summary in summaries}
    assert claimed.pop("fair") == claimed["ls"]
    assert claimed == dict(zip(["ls", "dbls", "lls", "lsl"], ratios, strict=True))


def test_a_ratio_for_equal_durations_is_rounded_up_to_a_whole_one():
    guarantee = simulate(log_of(call("a", "b", duration=2)), "dbls").summary.guarantee
    assert guarantee == Guarantee(Fraction(8, 3), "Theorem 6", 2 * SECOND)
    assert guarantee.longest_ns(2 * SECOND) == 6 * SECOND
