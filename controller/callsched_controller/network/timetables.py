"""What a link carries in each direction, at each second of the local week."""

from bisect import bisect_right
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from callsched_protocol.amounts import Amount

DAY = 24 * 3600
WEEK = 7 * DAY
EVERY_DAY = tuple(range(7))
ENTRIES_PER_LINK = 100


class Entry(NamedTuple):
    days: tuple[int, ...]  # on which it begins; Monday is 0
    start: int  # seconds after midnight
    end: int  # on the next day, unless it is after `start`
    capacity: Amount | None = None
    reverse_capacity: Amount | None = None

    def spans(self) -> Iterable[tuple[int, int]]:
        """From and to, in seconds of the week. The last may reach into the next week."""
        length = (self.end - self.start) % DAY or DAY
        return ((day * DAY + self.start, day * DAY + self.start + length) for day in self.days)


class Line(NamedTuple):
    """What a link from a to b has besides its capacity."""

    reverse_capacity: Amount | None = None  # from b to a
    timetable: tuple[Entry, ...] = ()

    @property
    def is_duplex(self) -> bool:
        return self.reverse_capacity is not None or any(entry.reverse_capacity is not None for entry in self.timetable)


class Week(NamedTuple):
    """One direction of one link."""

    steps: tuple[int, ...]  # the seconds of the week at which its capacity changes
    capacities: tuple[Amount, ...]  # from each step on; with no step, the only one

    def at(self, second: int) -> Amount:
        return self.capacities[bisect_right(self.steps, second) - 1]


@lru_cache(maxsize=1024)
def weeks_of(capacity: Amount, line: Line) -> tuple[Week, Week]:
    """From a to b, and from b to a."""
    reverse = line.reverse_capacity
    there = [(entry, _first_stated(entry.capacity, capacity)) for entry in line.timetable]
    back = [(entry, _first_stated(entry.reverse_capacity, reverse, forward)) for entry, forward in there]
    return _week(capacity, there), _week(_first_stated(reverse, capacity), back)


def _first_stated(*capacities: Amount | None) -> Amount:
    return next(capacity for capacity in capacities if capacity is not None)


def _week(own: Amount, entries: list[tuple[Entry, Amount]]) -> Week:
    spans = [(start, end, capacity) for entry, capacity in entries for start, end in entry.spans()]
    edges = sorted({second % WEEK for start, end, _ in spans for second in (start, end)})
    capacities = [
        next((capacity for start, end, capacity in spans if (edge - start) % WEEK < end - start), own) for edge in edges
    ]
    changes = [at for at, capacity in enumerate(capacities) if capacity != capacities[at - 1]]
    if not changes:
        return Week((), (capacities[0] if capacities else own,))
    return Week(tuple(edges[at] for at in changes), tuple(capacities[at] for at in changes))
