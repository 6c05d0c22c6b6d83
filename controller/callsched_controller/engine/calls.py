"""The calls that a controller keeps, live and lately ended."""

from collections import deque
from collections.abc import Iterator
from enum import StrEnum
from typing import Literal

from callsched_controller.engine.elastic import Elastic
from callsched_controller.scheduling.claims import OUTSIDE, Claim
from callsched_protocol.amounts import Amount, Share
from callsched_protocol.events import EndReason, EventType
from callsched_protocol.requests import Setup
from callsched_protocol.times import Nanoseconds


class State(StrEnum):
    WAITING = "waiting"
    ACTIVE = "active"
    CLOSING = "closing"  # ended by another party, and booked until its source confirms that it has stopped
    ENDED = "ended"


WAITING, ACTIVE, CLOSING, ENDED = State

_EVENT_OF_STATE: dict[State, EventType] = {
    WAITING: "queued",
    ACTIVE: "admitted",
    CLOSING: "released",
    ENDED: "released",
}


class Call(Claim):
    """A call whose links are all booked by its own controller is its own claim in the ledger."""

    __slots__ = (
        "admitted_ns",
        "arrived_ns",
        "confirms",
        "deferred_ns",
        "elastic",
        "ended_ns",
        "expires_ns",
        "holder",
        "lease_ns",
        "outcome",
        "reason",
        "share",
        "state",
    )

    def __init__(
        self, src: str, setup: Setup, bandwidth: Amount, lease_ns: Nanoseconds, ticket: int, now: Nanoseconds
    ) -> None:
        self.src = src
        self.id = setup.id
        self.dst = setup.dst
        self.via = None
        self.bandwidth = bandwidth
        self.share = setup.bandwidth if isinstance(setup.bandwidth, Share) else None
        self.elastic: Elastic | None = None
        self.priority = setup.priority
        self.group = setup.group or src
        self.outcome: str | None = None
        self.confirms = setup.confirms
        self.holder: str | Literal[False] | None = setup.holder  # False: from a journal that kept no holders
        self.lease_ns = lease_ns
        self.ticket = self.round_ticket = ticket  # also its key in the journal
        self.stage = OUTSIDE
        self.state = WAITING
        self.reason: EndReason | None = None
        self.arrived_ns = self.waits_from_ns = now
        self.deferred_ns: Nanoseconds | None = None  # since when the capacities in force are too small for it
        self.admitted_ns: Nanoseconds | None = None
        self.ended_ns: Nanoseconds | None = None
        self.expires_ns = 0

    @property
    def event_type(self) -> EventType:
        """The event that tells of its present state."""
        return _EVENT_OF_STATE[self.state]

    def is_held_by(self, holder: str | None) -> bool:
        """A request that names no holder speaks for any."""
        return holder == self.holder or holder is None or self.holder is False

    def is_repeated_by(self, setup: Setup) -> bool:
        return self.has_terms_of(setup) and self.is_held_by(setup.holder)

    def has_terms_of(self, setup: Setup) -> bool:
        same_bandwidth = setup.bandwidth == self.bandwidth or setup.bandwidth == self.share
        # A released controller journals no ceiling or group, and the holder of such a call goes on naming one.
        same_ceiling = self.elastic is None or setup.ceiling in (None, self.elastic.asked, self.elastic.highest)
        same_group = setup.group in (None, self.group) or self.group == self.src
        return (
            same_bandwidth and same_ceiling and same_group and setup.dst == self.dst and setup.priority == self.priority
        )


class CallTable:
    """Finds calls by source and id, and keeps count. A name with no call left takes no memory."""

    def __init__(self, remembered: int) -> None:
        self.waiting_count = 0
        self.active_count = 0
        self.waiting_by_source: dict[str, int] = {}
        self._by_source: dict[str, dict[str, Call]] = {}
        self._active_by_destination: dict[str, dict[Call, None]] = {}
        self._ended: deque[Call] = deque()
        self._remembered = remembered

    def get(self, src: str, call_id: str) -> Call | None:
        calls = self._by_source.get(src)
        return calls.get(call_id) if calls else None

    def live(self) -> Iterator[Call]:
        return (call for calls in self._by_source.values() for call in calls.values() if call.state is not ENDED)

    def ended(self) -> Iterator[Call]:
        return iter(self._ended)

    def last_ended(self, count: int) -> list[Call]:
        """The latest first."""
        return [call for _, call in zip(range(count), reversed(self._ended), strict=False)]

    def active_to(self, dst: str) -> Iterator[Call]:
        return iter(self._active_by_destination.get(dst, ()))

    def add(self, call: Call) -> None:
        """Every call starts out waiting."""
        if call.src not in self._by_source:
            self._by_source[call.src] = {}
        self._by_source[call.src][call.id] = call
        self.waiting_count += 1
        self.waiting_by_source[call.src] = self.waiting_by_source.get(call.src, 0) + 1

    def activate(self, call: Call) -> None:
        self._stop_waiting(call)
        call.state = ACTIVE
        self.active_count += 1
        if call.dst not in self._active_by_destination:
            self._active_by_destination[call.dst] = {}
        self._active_by_destination[call.dst][call] = None

    def end(self, call: Call) -> None:
        if call.state is WAITING:
            self._stop_waiting(call)
        else:
            self.active_count -= 1
            incoming = self._active_by_destination[call.dst]
            del incoming[call]
            if not incoming:
                del self._active_by_destination[call.dst]
        call.state = ENDED

    def remember(self, call: Call) -> Call | None:
        """Returns the ended call that this one pushes out of memory, if any."""
        self._ended.append(call)
        if len(self._ended) <= self._remembered:
            return None
        oldest = self._ended.popleft()
        self.forget(oldest)
        return oldest

    def forget_ended(self, call: Call) -> None:
        self._ended.remove(call)
        self.forget(call)

    def forget(self, call: Call) -> None:
        calls = self._by_source[call.src]
        del calls[call.id]
        if not calls:
            del self._by_source[call.src]

    def _stop_waiting(self, call: Call) -> None:
        self.waiting_count -= 1
        left = self.waiting_by_source.pop(call.src) - 1
        if left:
            self.waiting_by_source[call.src] = left
