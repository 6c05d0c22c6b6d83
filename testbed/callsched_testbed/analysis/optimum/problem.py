"""A log in the small whole numbers that a solver takes, and the way back to exact times."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from heapq import heappop, heappush

from callsched_controller.network import Link
from callsched_controller.network.outlook import capacity_at, next_room, next_step
from callsched_protocol.amounts import Amount
from callsched_protocol.times import Nanoseconds
from callsched_testbed.analysis.bounds import time_step
from callsched_testbed.logs.log import Log

LARGEST_PRODUCT = 2**60  # the solver multiplies times by amounts in 64 bits
MOST_TICKS = 2**46  # 19 hours of nanoseconds
CAPACITIES = (3_603_600, 277_200, 3_600)  # what a link may be scaled to: numbers that the usual fractions divide


@dataclass(frozen=True, slots=True)
class Resource:
    """A link whose calls cannot all be active at once. Calls go by their position in the log."""

    capacity: int
    demands: Mapping[int, int]
    exclusive: Sequence[int]  # the calls above half the capacity, before any rounding
    is_exact: bool


@dataclass(frozen=True, slots=True)
class Problem:
    """Times are ticks since the first arrival, rounded down where they have to be."""

    origin_ns: Nanoseconds
    tick_ns: Nanoseconds
    arrivals: Sequence[int]
    durations: Sequence[int]
    resources: Sequence[Resource]
    has_exact_times: bool

    @property
    def has_exact_amounts(self) -> bool:
        return all(resource.is_exact for resource in self.resources)

    def ticks(self, times_ns: Iterable[Nanoseconds]) -> list[int]:
        return [(time_ns - self.origin_ns) // self.tick_ns for time_ns in times_ns]


def problem_of(log: Log, horizon_ns: Nanoseconds, *, round_up: bool) -> Problem:
    """With amounts rounded down, every schedule of the log is a solution, so the solver's bound is proven for the
    log. With amounts rounded up, every solution respects the log's capacities.

    Timetables are left out: each link counts at its widest, and each share at its smallest. The bound stays proven.
    """
    log = replace(log, calls=[call.at_least(log.network) for call in log.calls])
    step_ns = time_step(log)
    tick_ns = step_ns * (1 + horizon_ns // step_ns // MOST_TICKS)
    largest = next(capacity for capacity in CAPACITIES if capacity * (horizon_ns // tick_ns) <= LARGEST_PRODUCT)
    origin_ns = min(call.arrival_ns for call in log.calls)
    crossing: defaultdict[Link, list[int]] = defaultdict(list)
    for position, call in enumerate(log.calls):
        for link in log.network.path(call.src, call.dst):
            crossing[link].append(position)
    narrowest: dict[tuple[int, ...], Amount] = {}  # of links with the same calls, only this one matters
    for link, positions in crossing.items():
        capacity = log.network.widest(link)
        narrowest[tuple(positions)] = min(capacity, narrowest.get(tuple(positions), capacity))
    resources = []
    for calls, capacity in narrowest.items():
        demands = {position: log.calls[position].bandwidth for position in calls if log.calls[position].duration_ns}
        if sum(demands.values()) > capacity:
            resources.append(_resource(capacity, demands, largest, round_up))
    return Problem(
        origin_ns,
        tick_ns,
        [(call.arrival_ns - origin_ns) // tick_ns for call in log.calls],
        [call.duration_ns // tick_ns for call in log.calls],
        resources,
        has_exact_times=tick_ns == step_ns,
    )


def _resource(capacity: Amount, demands: Mapping[int, Amount], largest: int, round_up: bool) -> Resource:
    exclusive = [position for position, demand in demands.items() if 2 * demand > capacity]
    unit = math.gcd(*demands.values())
    if capacity // unit <= largest:
        return Resource(capacity // unit, {call: demand // unit for call, demand in demands.items()}, exclusive, True)
    slack = capacity - 1 if round_up else 0
    rounded = {call: (demand * largest + slack) // capacity for call, demand in demands.items()}
    return Resource(largest, rounded, exclusive, False)


def exact_starts(log: Log, solution: Sequence[int]) -> list[Nanoseconds]:
    """Start the calls in the solution's order on every link, each as early as the log's own numbers allow.

    The result is feasible whatever the solution is, under timetables too. If that was feasible as well, no call starts
    later than in it.
    """
    network = log.network
    starts_ns = [call.arrival_ns for call in log.calls]
    last_start_ns: dict[Link, Nanoseconds] = {}
    booked: defaultdict[Link, list[tuple[Nanoseconds, Amount]]] = defaultdict(list)  # heaps, by end
    used: defaultdict[Link, Amount] = defaultdict(int)
    for position in sorted(range(len(solution)), key=solution.__getitem__):
        asking = log.calls[position]
        path = network.path(asking.src, asking.dst)
        start_ns = asking.arrival_ns
        if not asking.duration_ns:  # it takes no room, but needs an hour in which it would fit
            starts_ns[position] = next_room(network, path, asking.at_least(network).bandwidth, start_ns) or start_ns
            continue
        start_ns = max(start_ns, *(last_start_ns.get(link, start_ns) for link in path))
        while True:
            for link in path:
                while booked[link] and booked[link][0][0] <= start_ns:
                    used[link] -= heappop(booked[link])[1]
            call = asking.admitted_at(network, start_ns)
            if call.bandwidth and all(
                used[link] + call.bandwidth <= capacity_at(network, link, start_ns) for link in path
            ):
                break
            chances = [next_step(network, start_ns, path), *(booked[link][0][0] for link in path if booked[link])]
            start_ns = min(chance for chance in chances if chance is not None)
        for link in path:
            last_start_ns[link] = start_ns
            used[link] += call.bandwidth
            heappush(booked[link], (start_ns + call.duration_ns, call.bandwidth))
        starts_ns[position] = start_ns
    return starts_ns
