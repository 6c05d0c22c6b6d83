"""The latest rejections, for an operator's history. They are kept apart, so that a flood pushes no ended call out."""

from collections import OrderedDict
from collections.abc import Iterator
from typing import NamedTuple

from callsched_controller.engine.clock import Clock
from callsched_protocol import limits
from callsched_protocol.events import Event
from callsched_protocol.times import Nanoseconds


class Rejection(NamedTuple):
    event: Event
    time_ns: Nanoseconds
    journal_key: int


class Rejected:
    def __init__(self, clock: Clock, remembered: int) -> None:
        self.limit = min(remembered, limits.REMEMBERED_REJECTIONS)
        self._clock = clock
        self._latest: OrderedDict[object, Rejection] = OrderedDict()

    def __len__(self) -> int:
        return len(self._latest)

    def __iter__(self) -> Iterator[Rejection]:
        return iter(self._latest.values())

    def __reversed__(self) -> Iterator[Rejection]:
        return reversed(self._latest.values())

    def note(self, events: list[Event]) -> dict[int, Rejection | None]:
        """Returns what to journal. What names no call is left out, and a repeat replaces the one before it."""
        changes: dict[int, Rejection | None] = {}
        for event in events[-self.limit :] if self.limit else ():
            if event.id is not None and len(event.src) <= limits.NAME_LENGTH:
                rejection = Rejection(event, self._clock.now, self._clock.new_stamp())
                changes |= dict.fromkeys(self.keep(rejection)) | {rejection.journal_key: rejection}
        return changes

    def keep(self, rejection: Rejection) -> list[int]:
        """Returns the journal's keys of those that it pushes out."""
        event, latest = rejection.event, self._latest
        gone = [latest.pop(key)] if (key := (event.src, event.id, event.reason)) in latest else []
        latest[key] = rejection
        if len(latest) > self.limit:
            gone.append(latest.popitem(last=False)[1])
        return [each.journal_key for each in gone]
