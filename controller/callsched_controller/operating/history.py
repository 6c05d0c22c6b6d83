"""The ended and the rejected calls that an engine remembers, a page at a time. Nothing is kept between pages."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from fractions import Fraction
from operator import attrgetter
from typing import TypeVar

from callsched_controller.engine import Engine
from callsched_controller.engine.calls import Call
from callsched_controller.engine.rejected import Rejection
from callsched_protocol import limits
from callsched_protocol.amounts import UNIT
from callsched_protocol.operators.messages import (
    OPERATOR_ANSWER,
    WORDS_LENGTH,
    Cursor,
    HistoryPage,
    HistoryRequest,
    Memory,
    PastCall,
)
from callsched_protocol.times import from_seconds

Entry = TypeVar("Entry", Call, Rejection)

# Either keeps a page to a few milliseconds, during which no call is admitted.
_CALLS_PER_PAGE = 500
_LOOKS_PER_PAGE = 20_000


def history_page(engine: Engine, request: HistoryRequest, *, is_for_node: bool = False) -> bytes:
    """First the ended calls, then the rejected, each oldest first. Those that come meanwhile may be left out."""
    ended, rejected = list(engine.calls.ended()), list(engine.rejected)
    page = HistoryPage(
        request.token,
        request.controller,
        [],
        Memory(ended[0].ended_ns if ended else None, len(ended) >= engine.settings.remembered),
        Memory(rejected[0].time_ns if rejected else None, len(rejected) >= engine.rejected.limit),
    )
    cursor, most = request.after or Cursor("ended", 0, 0, len(ended)), _CALLS_PER_PAGE
    while True:
        if cursor.among == "ended":
            start = _index_after(ended, cursor)
            page.calls, page.next = _stretch(ended, start, cursor, most, lambda call: _ended(call, request))
            if page.next is None and rejected:
                page.next = Cursor("rejected", 0, 0, len(rejected))
        else:
            start = bisect_right(rejected, cursor.key, key=attrgetter("journal_key"))
            page.calls, page.next = _stretch(
                rejected, start, cursor, most, lambda each: _rejected(each, request, is_for_node)
            )
        payload = OPERATOR_ANSWER.dump_json(page, exclude_none=True)
        if len(payload) <= limits.PAYLOAD_BYTES_SENT or len(page.calls) <= 1:
            return payload
        most = max(len(page.calls) * limits.PAYLOAD_BYTES_SENT * 7 // (len(payload) * 8), 1)


def _index_after(ended: list[Call], cursor: Cursor) -> int:
    """A call only ever moves to the front, as older ones are forgotten. If it has gone, so have those."""
    earlier = range(min(cursor.index, len(ended)), 0, -1)
    return next((index for index in earlier if ended[index - 1].ticket == cursor.key), 0)


def _stretch(
    entries: Sequence[Entry], start: int, cursor: Cursor, most: int, chosen: Callable[[Entry], PastCall | None]
) -> tuple[list[PastCall], Cursor | None]:
    calls, index, end = [], start, min(start + cursor.left, len(entries))
    for entry in entries[start : min(end, start + _LOOKS_PER_PAGE)]:
        index += 1
        if (call := chosen(entry)) is not None:
            calls.append(call)
            if len(calls) == most:
                break
    if index >= end:
        return calls, None
    last = entries[index - 1]
    return calls, Cursor(cursor.among, last.ticket if isinstance(last, Call) else last.journal_key, index, end - index)


def _is_asked_for(request: HistoryRequest, src: str, dst: str | None, group: str, end_ns: int) -> bool:
    return end_ns >= request.since_ns and request.node in (None, src, dst) and request.group in (None, group)


def _ended(call: Call, request: HistoryRequest) -> PastCall | None:
    end_ns = call.ended_ns or 0
    if call.reason is None or not _is_asked_for(request, call.src, call.dst, call.group, end_ns):
        return None
    past = PastCall(call.id, call.src, call.reason, call.arrived_ns, end_ns, call.dst, call.bandwidth, call.admitted_ns)
    past.group, past.outcome = None if call.group == call.src else call.group, call.outcome
    if call.elastic is not None:
        past.ceiling = call.elastic.ceiling
        if call.admitted_ns is not None:
            past.duration_ns = max(end_ns - call.admitted_ns + call.elastic.borrowed // call.bandwidth, 0)
    return past


def _rejected(rejection: Rejection, request: HistoryRequest, is_for_node: bool) -> PastCall | None:
    event, end_ns = rejection.event, rejection.time_ns
    group = event.group or event.src
    if not (event.id and event.src and event.reason and _is_asked_for(request, event.src, event.dst, group, end_ns)):
        return None
    arrival_ns = end_ns if event.arrival is None else min(from_seconds(event.arrival), end_ns)
    past = PastCall(event.id, event.src, event.reason, arrival_ns, end_ns, event.dst)
    past.bandwidth = None if event.bandwidth is None else int(Fraction(event.exact_bandwidth) * UNIT)
    past.group = None if group == event.src else group
    # It was written for the source, and may tell of another of its calls.
    if event.detail and (event.src == request.node or not is_for_node):
        past.detail = event.detail[:WORDS_LENGTH]
    return past
