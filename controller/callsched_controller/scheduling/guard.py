"""`--max-wait`: once the longest-waiting call is overdue, its links are closed to every other call."""

from collections import OrderedDict
from collections.abc import Iterable
from operator import attrgetter
from typing import NamedTuple

from callsched_controller.scheduling.claims import Account, Claim
from callsched_controller.scheduling.ledger import Ledger
from callsched_protocol.times import Nanoseconds

_SENIORITY = attrgetter("waits_from_ns", "ticket")


class Guarded(NamedTuple):
    ticket: int
    src: str
    id: str
    dst: str


class Guard:
    def __init__(self, ledger: Ledger, max_wait_ns: Nanoseconds | None) -> None:
        self._ledger = ledger
        self._max_wait_ns = max_wait_ns
        # Under `lsl` only calls whose turn it is count: holding links for a later level would stall this one for ever.
        self._waiting: OrderedDict[Claim, None] = OrderedDict()
        self._is_sorted = True
        self._overdue: Guarded | None = None
        self._guarded: Guarded | None = None
        self._favoured: dict[Claim, None] = {}

    def add(self, call: Claim) -> None:
        if self._max_wait_ns is None or call.via or call in self._waiting:
            return
        if self._waiting and _SENIORITY(call) < _SENIORITY(next(reversed(self._waiting))):
            self._is_sorted = False
        self._waiting[call] = None

    def remove(self, call: Claim) -> None:
        if self._waiting:
            self._waiting.pop(call, None)

    def next_deadline(self) -> Nanoseconds | None:
        return self._due_ns() if self._waiting and self._overdue is None else None

    def update(self, now: Nanoseconds) -> None:
        if self._waiting or self._overdue:
            self._overdue = self._overdue_at(now)
            self._guard(self._overdue)

    def lift(self) -> None:
        """Before calls are taken off the list and put back. The next `update` guards again."""
        self._guard(None)

    def holds_up(self, call: Claim) -> bool:
        guarded, path = self._guarded, self._ledger.network.path
        if guarded is None or (guarded.src, guarded.id) == (call.src, call.id):
            return False
        return not set(path(*call.ends)).isdisjoint(path(guarded.src, guarded.dst))

    def _longest_waiting(self) -> Claim:
        if not self._is_sorted:
            self._is_sorted = True
            self._waiting = OrderedDict.fromkeys(sorted(self._waiting, key=_SENIORITY))
        return next(iter(self._waiting))

    def _due_ns(self) -> Nanoseconds:
        return self._longest_waiting().waits_from_ns + (self._max_wait_ns or 0)

    def _overdue_at(self, now: Nanoseconds) -> Guarded | None:
        if not self._waiting or now < self._due_ns():
            return None
        call = self._longest_waiting()
        return Guarded(call.round_ticket, call.src, call.id, call.dst)

    def _guard(self, overdue: Guarded | None) -> None:
        guarded = None if self._ledger.is_frozen else overdue  # a favoured claim would pass frozen links too
        if guarded == self._guarded:
            return
        while self._favoured:
            self._ledger.unfavour(self._favoured.popitem()[0])
        self._guarded = guarded
        self._ledger.guard(self._accounts_of(guarded) if guarded else ())
        for claim in self._claims_of(guarded) if guarded else ():
            self._favour(claim)

    def _favour(self, claim: Claim) -> None:
        self._favoured[claim] = None
        self._ledger.favour(claim)

    def _accounts_of(self, guarded: Guarded) -> Iterable[Account]:
        return self._ledger.network.path(guarded.src, guarded.dst)

    def _claims_of(self, guarded: Guarded) -> Iterable[Claim]:
        return [self._longest_waiting()]
