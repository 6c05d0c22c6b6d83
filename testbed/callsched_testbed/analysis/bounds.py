"""What every schedule of a log must take, whatever the policy."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from operator import attrgetter

from callsched_controller.network import Link
from callsched_protocol.amounts import Amount
from callsched_protocol.times import Nanoseconds
from callsched_testbed.logs.log import Log

_PATHS_KEPT = 2**15


@dataclass(slots=True)
class LinkLoad:
    link: Link
    capacity: Amount
    calls: int = 0
    volume: int = 0  # the sum of bandwidth times duration
    exclusive_ns: Nanoseconds = 0  # the least times of the calls above half the capacity: no two of them overlap

    @property
    def load_ns(self) -> Nanoseconds:
        """How long the link would take for its calls if it were always full."""
        return -(-self.volume // self.capacity)


@dataclass(frozen=True, slots=True)
class Bounds:
    makespan_ns: Nanoseconds  # no schedule is shorter
    loads: list[LinkLoad]  # of the links that calls use, busiest first
    may_borrow: bool = False  # some call has a ceiling above its floor


def bounds_of(log: Log) -> Bounds:
    """No schedule ends before a call's arrival plus its time at its highest rate, nor before a moment plus the
    time that some link needs for the calls that arrive from then on."""
    if not log.calls:
        return Bounds(0, [])
    latest_first = sorted(log.calls, key=attrgetter("arrival_ns"), reverse=True)
    origin_ns = latest_first[-1].arrival_ns
    loads: dict[Link, LinkLoad] = {}
    bound_ns, may_borrow = 0, False

    @lru_cache(maxsize=_PATHS_KEPT)
    def loads_between(src: str, dst: str) -> list[LinkLoad]:
        path, capacity = log.network.path(src, dst), log.network.capacity
        return [loads.get(link) or loads.setdefault(link, LinkLoad(link, capacity(link))) for link in path]

    for arrival_ns, calls in groupby(latest_first, key=attrgetter("arrival_ns")):
        needed_ns, grown = 0, set()
        for call in calls:
            duration_ns = call.duration_ns
            volume, doubled = call.bandwidth * duration_ns, 2 * call.bandwidth
            if call.ceiling is not None and call.highest_rate(log.network) > call.bandwidth:
                duration_ns, may_borrow = call.shortest_ns(log.network), True
            needed_ns = max(needed_ns, duration_ns)
            for load in loads_between(call.src, call.dst):
                load.calls += 1
                load.volume += volume
                if doubled > load.capacity:
                    load.exclusive_ns += duration_ns
                grown.add(load.link)
        for link in grown:
            needed_ns = max(needed_ns, loads[link].load_ns, loads[link].exclusive_ns)
        bound_ns = max(bound_ns, arrival_ns - origin_ns + needed_ns)
    step_ns = 1 if may_borrow else time_step(log)  # a call that borrows may end at any time
    busiest_first = sorted(loads.values(), key=lambda load: (-load.load_ns, load.link))
    return Bounds(-(-bound_ns // step_ns) * step_ns, busiest_first, may_borrow)


def time_step(log: Log) -> Nanoseconds:
    """The longest time that divides all durations and all gaps between arrivals.

    Some shortest schedule starts each call at an arrival or at another's end, so it takes a whole number of steps.
    """
    step_ns = 0
    for call in log.calls:
        step_ns = math.gcd(step_ns, call.duration_ns, call.arrival_ns - log.calls[0].arrival_ns)
        if step_ns == 1:
            break
    return step_ns or 1
