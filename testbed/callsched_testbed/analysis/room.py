"""Whether the floors leave a link room for what a schedule's calls must have borrowed, when no rates are known.

Lending always to the call that ends first succeeds if any way does. It ignores ceilings and the other links, so what
it refuses is surely wrong, and what it lets pass may still be.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from heapq import heappop, heappush, heapreplace
from itertools import pairwise
from operator import attrgetter

from callsched_controller.network import Link, Network
from callsched_protocol.times import Nanoseconds, seconds_text
from callsched_testbed.analysis.supply import stretches
from callsched_testbed.analysis.violations import Violation, named, named_link
from callsched_testbed.logs.log import ScheduledCall


def amounts_beyond_room(schedule: Sequence[ScheduledCall], network: Network) -> Iterator[Violation]:
    """The first for each link. The floors must fit."""
    if not any(call.elastic for call in schedule):
        return
    crossing: defaultdict[Link, list[ScheduledCall]] = defaultdict(list)
    for call in schedule:
        for link in network.path(call.src, call.dst) if call.end_ns > call.start_ns else ():
            crossing[link].append(call)
    for link, calls in crossing.items():
        if late := _first_unserved(calls, network, link):
            message = (
                f"{named_link(link, network)} is overbooked by {seconds_text(late.end_ns)} s, when {named(late)} ends: "
                "it cannot have carried all that its calls have sent by then"
            )
            yield Violation("overbooked", message, link, late.end_ns)


def _first_unserved(calls: Sequence[ScheduledCall], network: Network, link: Link) -> ScheduledCall | None:
    floor_steps: Counter[Nanoseconds] = Counter()
    for call in calls:
        floor_steps[call.start_ns] += call.bandwidth
        floor_steps[call.end_ns] -= call.bandwidth
    borrowers = sorted((call for call in calls if _borrowed(call) > 0), key=attrgetter("start_ns"))
    owed: list[tuple[Nanoseconds, int, int]] = []  # a heap: a borrower's end, its number, and what it still needs
    booked = started = 0
    for now_ns, next_ns in pairwise(sorted(floor_steps)):
        booked += floor_steps[now_ns]
        while started < len(borrowers) and borrowers[started].start_ns == now_ns:
            heappush(owed, (borrowers[started].end_ns, started, _borrowed(borrowers[started])))
            started += 1
        supply = stretches(network, link, now_ns, next_ns) if owed else ()
        room = sum(max(capacity - booked, 0) * (end - start) for start, end, capacity in supply)
        while owed and owed[0][2] <= room:
            room -= heappop(owed)[2]
        if owed:
            end_ns, number, needed = owed[0]
            if end_ns <= next_ns:
                return borrowers[number]
            heapreplace(owed, (end_ns, number, needed - room))
    return None


def _borrowed(call: ScheduledCall) -> int:
    """At least: its duration may have been rounded up."""
    return call.bandwidth * (call.duration_ns - 1 - (call.end_ns - call.start_ns))
