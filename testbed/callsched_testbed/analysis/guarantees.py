"""Which of Erlebach and Jansen's ratios is proven for a given log and policy.

Every proof is about links, and never about their directions. So each holds on a duplex network too, where a
direction is a link of its own. Those for trees need calls that meet on a link to meet all the way up, which fails
where only some links are duplex.

`fair` changes its order as it goes, but leaves no call waiting that fits. So `ls` makes the same schedule from the
calls in the order of their starts, and Theorems 1 and 7, which take a list in any order, hold for it.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

from callsched_controller.scheduling.orders import DBLS, LLS
from callsched_controller.scheduling.policy import Policy
from callsched_protocol.times import Nanoseconds
from callsched_testbed.analysis.bounds import Bounds
from callsched_testbed.logs.log import Log


@dataclass(frozen=True, slots=True)
class Guarantee:
    """The makespan is at most `ratio` times the shortest, rounded up to a whole `step_ns` if there is one."""

    ratio: Fraction | None
    reason: str  # the theorem, or why none applies
    step_ns: Nanoseconds | None = None

    def longest_ns(self, shortest_ns: Nanoseconds) -> Nanoseconds | None:
        """The longest that the policy can take on a log whose shortest schedule takes `shortest_ns`."""
        step_ns = self.step_ns or 1
        return None if self.ratio is None else math.ceil(self.ratio * shortest_ns / step_ns) * step_ns


def guarantee_for(log: Log, bounds: Bounds, policy: Policy, max_wait_ns: Nanoseconds | None = None) -> Guarantee:
    if not log.calls:
        return Guarantee(None, "there are no calls")
    if max_wait_ns is not None:
        return Guarantee(None, "--max-wait holds back calls that fit")
    if bounds.has_steps:
        return Guarantee(None, "links in use have a timetable")
    if not log.network.is_star and len({load.is_duplex for load in bounds.loads}) > 1:
        return Guarantee(None, "only some of the links in use are duplex")
    if len({load.capacity for load in bounds.loads}) > 1:
        return Guarantee(None, "the links in use differ in capacity")
    first, network = log.calls[0], log.network
    is_one_batch = all(call.arrival_ns == first.arrival_ns for call in log.calls)
    if bounds.may_borrow:
        # Loans only shorten calls, and Theorem 7 takes any durations. But the shortest schedule may borrow too.
        is_covered = is_one_batch and network.is_star and not policy.by_levels
        return Guarantee(None, "calls borrow" + "; 5 over the shortest schedule at the floors (Theorem 7)" * is_covered)
    if policy.by_levels:
        return _by_levels(log, is_one_batch)
    if not is_one_batch:
        return Guarantee(None, "the calls do not all arrive at once")
    has_equal_durations = all(call.duration_ns == first.duration_ns for call in log.calls)
    is_in_policy_order = all(call.priority == first.priority for call in log.calls)
    if network.is_star:
        if not has_equal_durations:
            return Guarantee(Fraction(5), "Theorem 7")  # like Theorem 1, for a list in any order
        if policy is DBLS and is_in_policy_order:
            return Guarantee(Fraction(8, 3), "Theorem 6", first.duration_ns)
        return Guarantee(Fraction(39, 8), "Theorem 1", first.duration_ns)
    if policy is not LLS:
        return Guarantee(None, "the network is not a star")
    if not has_equal_durations:
        return Guarantee(None, "the durations differ")
    if not is_in_policy_order:
        return Guarantee(None, "priorities change the order of the list")
    return Guarantee(Fraction(6), "Theorem 9")


def _by_levels(log: Log, is_one_batch: bool) -> Guarantee:
    """Theorem 10 spends a ratio of 5 on each level that has calls; there are at most log2 n of them."""
    network = log.network
    levels = 1 if network.is_star else len({network.level(network.root(call.src, call.dst)) for call in log.calls})
    reason = f"Theorem 10, calls on {levels} level{'s' * (levels > 1)}"
    if is_one_batch:
        return Guarantee(Fraction(5 * levels), reason)
    return Guarantee(Fraction(10 * levels), f"{reason}, doubled for late arrivals")
