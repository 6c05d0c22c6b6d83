"""The controllers' pages of history as one list. No I/O, and no clock."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, get_args

from callsched_protocol.amounts import to_number
from callsched_protocol.events import RejectReason
from callsched_protocol.operators.messages import HistoryPage, Memory, PastCall
from callsched_protocol.times import SECOND, Nanoseconds

_REJECT_REASONS = frozenset(get_args(RejectReason))


class History:
    def __init__(self, *, has_controllers: bool = True) -> None:
        self.has_controllers = has_controllers  # one has answered the census, if nothing else
        self.finished: set[str] = set()  # the controllers whose last page has come
        self.gaps: list[str] = []  # what is missing, in words
        self._ended: dict[str, Memory] = {}  # by controller
        self._rejected: dict[str, Memory] = {}
        self._namesakes: defaultdict[tuple[object, ...], list[PastCall]] = defaultdict(list)

    @property
    def is_answered(self) -> bool:
        return bool(self._ended)

    def add(self, page: HistoryPage) -> None:
        self._ended.setdefault(page.controller, page.ended)
        self._rejected.setdefault(page.controller, page.rejected)
        if page.next is None:
            self.finished.add(page.controller)
        for call in page.calls:
            namesakes = self._namesakes[call.src, call.id, call.dst, is_rejected(call) and call.reason]
            for number, other in enumerate(namesakes):
                if call.arrival_ns <= other.end_ns and other.arrival_ns <= call.end_ns:
                    namesakes[number] = _as_one(call, other)
                    break
            else:
                namesakes.append(call)

    def calls(self) -> list[PastCall]:
        """In the order in which they ended."""
        every = (call for namesakes in self._namesakes.values() for call in namesakes)
        return sorted(every, key=lambda call: (call.end_ns, call.arrival_ns))

    @property
    def reach(self) -> Memory:
        """Since when no ended call has been forgotten; or, if none ever was, the oldest call of either kind."""
        ended = _common(self._ended.values())
        return ended if ended.is_full else Memory(_oldest([ended, *self._rejected.values()]))

    @property
    def rejections_reach_ns(self) -> Nanoseconds | None:
        """Only if older rejections have been forgotten."""
        rejected = _common(self._rejected.values())
        return rejected.oldest_ns if rejected.is_full else None

    def as_json(self) -> dict[str, Any]:
        """`callsched history --help` describes the fields."""
        return {
            "partial": bool(self.gaps),
            "warnings": self.gaps,
            "reaches_back": _seconds(self.reach.oldest_ns),
            "forgotten": self.reach.is_full,
            "rejections_reach_back": _seconds(self.rejections_reach_ns or self.reach.oldest_ns),
            "calls": [_call(call) for call in self.calls()],
        }


def is_rejected(call: PastCall) -> bool:
    return call.reason in _REJECT_REASONS


def _as_one(call: PastCall, other: PastCall) -> PastCall:
    """One id cannot serve two calls at a time. Its former home knows how it began, and its new home how it ended."""
    first, last = sorted((call, other), key=lambda each: (each.end_ns, each.outcome is not None))
    starts = [each.start_ns for each in (call, other) if each.start_ns is not None]
    arrival_ns, outcome = min(call.arrival_ns, other.arrival_ns), last.outcome or first.outcome
    return replace(last, arrival_ns=arrival_ns, start_ns=min(starts, default=None), outcome=outcome)


def _common(memories: Iterable[Memory]) -> Memory:
    memories = list(memories)
    full = [each.oldest_ns for each in memories if each.is_full and each.oldest_ns is not None]
    return Memory(max(full), is_full=True) if full else Memory(_oldest(memories))


def _oldest(memories: Iterable[Memory]) -> Nanoseconds | None:
    return min((each.oldest_ns for each in memories if each.oldest_ns is not None), default=None)


def _seconds(time_ns: Nanoseconds | None) -> float | None:
    return None if time_ns is None else time_ns / SECOND


def _call(call: PastCall) -> dict[str, Any]:
    if_any = {"ceiling": call.ceiling and to_number(call.ceiling), "detail": call.detail}
    return {
        "id": call.id,
        "src": call.src,
        "dst": call.dst,
        "bandwidth": call.bandwidth and to_number(call.bandwidth),
        "group": call.group or call.src,
        "reason": call.reason,
        "outcome": call.outcome,
        "arrival": _seconds(call.arrival_ns),
        "start": _seconds(call.start_ns),
        "end": _seconds(call.end_ns),
    } | {name: value for name, value in if_any.items() if value is not None}
