"""What every schedule of a log must take, whatever the policy.

After each arrival must follow: that call's duration, at its ceiling if it has one; any link's load from the calls that
arrive then or later; and the durations of those that take over half a link. Timetables add the wait for a call's hour,
and what a link can carry. With neither loans nor timetables, the bound is rounded up to the largest time that divides
all durations and all gaps between arrivals.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from operator import attrgetter

from callsched_controller.network import Link, Network
from callsched_controller.network.outlook import next_room
from callsched_protocol.amounts import Amount
from callsched_protocol.times import Nanoseconds
from callsched_testbed.analysis.supply import earliest_done
from callsched_testbed.logs.log import Log, LoggedCall

_PATHS_KEPT = 2**15


@dataclass(slots=True)
class LinkLoad:
    link: Link
    capacity: Amount  # the highest of the week
    calls: int = 0
    volume: int = 0  # the sum of bandwidth times duration
    exclusive_ns: Nanoseconds = 0  # the least times of the calls above half the capacity: no two of them overlap
    is_duplex: bool = False
    mean_capacity: Amount | None = None  # of a link with a timetable, while a schedule lasts

    @property
    def load_ns(self) -> Nanoseconds:
        """How long the link would take for its calls if it were always full."""
        return -(-self.volume // self.capacity) if self.capacity else 0

    @property
    def busy_ns(self) -> Nanoseconds:
        """The same, at its mean capacity."""
        return -(-self.volume // self.mean_capacity) if self.mean_capacity else self.load_ns


@dataclass(frozen=True, slots=True)
class Bounds:
    makespan_ns: Nanoseconds  # no schedule is shorter
    loads: list[LinkLoad]  # of the links that calls use, busiest first
    may_borrow: bool = False  # some call has a ceiling above its floor
    has_steps: bool = False  # some link in use has a timetable


def bounds_of(log: Log) -> Bounds:
    """No schedule ends before a call's arrival plus its time at its highest rate, nor before a moment plus the
    time that some link needs for the calls that arrive from then on.

    That holds under timetables if each link counts at its widest, and each share at its smallest.
    """
    if not log.calls:
        return Bounds(0, [])
    network = log.network
    least = [call.at_least(network) for call in log.calls] if log.has_shares else log.calls
    latest_first = sorted(least, key=attrgetter("arrival_ns"), reverse=True)
    origin_ns = latest_first[-1].arrival_ns
    loads: dict[Link, LinkLoad] = {}
    bound_ns, may_borrow = 0, False

    @lru_cache(maxsize=_PATHS_KEPT)
    def loads_between(src: str, dst: str) -> list[LinkLoad]:
        return [loads.get(link) or loads.setdefault(link, _no_load(network, link)) for link in network.path(src, dst)]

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
    if has_steps := not network.weeks.keys().isdisjoint(loads):
        bound_ns = max(bound_ns, _end_under_timetables(log, least) - origin_ns)
    # A call that borrows may end at any time, and one that waits for its hour may start at any.
    step_ns = 1 if may_borrow or has_steps else time_step(log)
    busiest_first = sorted(loads.values(), key=lambda load: (-load.load_ns, load.link))
    return Bounds(-(-bound_ns // step_ns) * step_ns, busiest_first, may_borrow, has_steps)


def _no_load(network: Network, link: Link) -> LinkLoad:
    return LinkLoad(link, network.widest(link), is_duplex=network.is_duplex(link))


@dataclass(slots=True)
class _Backlog:
    """The calls of one link with a timetable, from some arrival on."""

    mean_capacity: Amount
    volume: int = 0
    drain_ns: Nanoseconds = 0
    # Any arrival gives a bound. The timetable is followed from the one that looks worst at the mean capacity.
    worst: tuple[Nanoseconds, Nanoseconds, int, Nanoseconds] = (0, 0, 0, 0)

    def add_earlier(self, arrival_ns: Nanoseconds, volume: int, longest_ns: Nanoseconds) -> None:
        self.volume += volume
        self.drain_ns = max(self.drain_ns, longest_ns)
        guess_ns = arrival_ns + self.volume // self.mean_capacity
        self.worst = max(self.worst, (guess_ns, arrival_ns, self.volume, self.drain_ns))


def _end_under_timetables(log: Log, least: list[LoggedCall]) -> Nanoseconds:
    """A call waits for the first hour in which it fits, and a link carries only what its timetable allows."""
    network, end_ns = log.network, 0
    backlogs: dict[Link, _Backlog] = {}
    for call, smallest in sorted(zip(log.calls, least, strict=True), key=lambda pair: -pair[0].arrival_ns):
        path = network.path(call.src, call.dst)
        if not call.duration_ns or not (changing := [link for link in path if link in network.weeks]):
            continue
        start_ns = next_room(network, path, smallest.bandwidth, call.arrival_ns)
        end_ns = max(end_ns, (call.arrival_ns if start_ns is None else start_ns) + smallest.shortest_ns(network))
        for link in changing:
            if link not in backlogs:
                capacities = network.weeks[link].capacities
                backlogs[link] = _Backlog(-(-sum(capacities) // len(capacities)))
            volume = smallest.bandwidth * smallest.duration_ns
            backlogs[link].add_earlier(call.arrival_ns, volume, call.longest_ns(network))
    return max([end_ns, *(earliest_done(network, link, *backlog.worst[1:]) for link, backlog in backlogs.items())])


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
