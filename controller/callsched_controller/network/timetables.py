"""What a link carries in each direction, at each second of the local week."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from callsched_protocol.amounts import Amount

DAY = 24 * 3600
WEEK = 7 * DAY
EVERY_DAY = tuple(range(7))
ENTRIES_PER_LINK = 100
ENTRIES = 100_000  # in a network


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
    there = [*(_first_stated(entry.capacity, capacity) for entry in line.timetable), capacity]
    stated_back = [*(entry.reverse_capacity for entry in line.timetable), None]
    back = [_first_stated(stated, reverse, forward) for stated, forward in zip(stated_back, there, strict=True)]
    edges, counting = _entries_that_count(line.timetable)
    return _week(edges, [there[at] for at in counting]), _week(edges, [back[at] for at in counting])


@lru_cache(maxsize=1024)
def hidden_entries(timetable: tuple[Entry, ...]) -> tuple[int, ...]:
    """The places of those that earlier ones cover entirely."""
    counting = set(_entries_that_count(timetable)[1])
    return tuple(at for at in range(len(timetable)) if at not in counting)


def _first_stated(*capacities: Amount | None) -> Amount:
    return next(capacity for capacity in capacities if capacity is not None)


def _entries_that_count(timetable: Sequence[Entry]) -> tuple[list[int], list[int]]:
    """Seconds of the week, and the place of the entry that counts from each on; with none, the place after the last."""
    edges = sorted({0, *(second % WEEK for entry in timetable for span in entry.spans() for second in span)})
    counting = [len(timetable)] * len(edges)
    for at in reversed(range(len(timetable))):
        for start, end in timetable[at].spans():
            for part in (start, end), (0, end - WEEK):
                first, after = bisect_left(edges, part[0]), bisect_left(edges, part[1])
                counting[first:after] = [at] * (after - first)
    return edges, counting


def _week(edges: Sequence[int], capacities: Sequence[Amount]) -> Week:
    changes = [at for at, capacity in enumerate(capacities) if capacity != capacities[at - 1]]
    if not changes:
        return Week((), (capacities[0],))
    return Week(tuple(edges[at] for at in changes), tuple(capacities[at] for at in changes))
