"""The source's side of the exchange for loans, with no I/O and no clock: it asks, confirms, and falls back in time."""

from collections.abc import Callable, Iterable
from itertools import count
from typing import TYPE_CHECKING, Any

from callsched_agents.core.borrowing import Borrowing
from callsched_agents.core.holding import ACTIVE, NEVER, Holding
from callsched_protocol.amounts import Amount, exact_text
from callsched_protocol.times import Nanoseconds

if TYPE_CHECKING:
    from callsched_protocol.loans import Loan


class Borrowings:
    """A holding's `on_change` is called whenever its loan changes."""

    def __init__(self, tag: str, check: Callable[[Nanoseconds, Holding], None]) -> None:
        self.due_ns = NEVER
        self._tag = tag
        self._check = check
        self._serials = count(1)
        self._active: dict[str, tuple[Holding, Borrowing]] = {}
        self._outgoing: dict[str, None] = {}

    @property
    def has_requests(self) -> bool:
        return bool(self._outgoing)

    @property
    def has_calls(self) -> bool:
        return bool(self._active)

    def begin(self, holding: Holding, borrowing: Borrowing) -> None:
        self._active[holding.id] = holding, borrowing
        self._outgoing[holding.id] = None

    def end(self, holding: Holding) -> None:
        if self._active.pop(holding.id, None):
            self._outgoing.pop(holding.id, None)

    def ask_all_again(self) -> None:
        self._outgoing = dict.fromkeys(self._active)

    def want(self, holding: Holding, wants: Amount | None) -> None:
        """Borrow no more than this; with None, up to the ceiling."""
        borrowing = holding.borrowing
        if borrowing is not None and borrowing.wants != wants:
            borrowing.wants = wants
            self._ask(holding)

    def start_applying(self, now: Nanoseconds, holding: Holding) -> Amount:
        """The loan for a follower to put in force. It counts as in use from now on, and so does the one before it."""
        borrowing = holding.borrowing
        if borrowing is None:
            return 0
        self._check(now, holding)
        if holding.phase is not ACTIVE:
            return 0
        loan = borrowing.start_applying(now)
        self._look_ahead(holding, borrowing)
        return loan

    def applied(self, now: Nanoseconds, holding: Holding, loan: Amount) -> None:
        """What `start_applying` returned is in force."""
        self._check(now, holding)
        if holding.borrowing is not None and holding.phase is ACTIVE:
            if holding.borrowing.applied(loan):
                self._ask(holding)
            self._look_ahead(holding, holding.borrowing)

    def on_loans(self, now: Nanoseconds, loans: Iterable["Loan"]) -> None:
        for loan in loans:
            if loan.holder == self._tag and loan.id in self._active:
                holding, borrowing = self._active[loan.id]
                self._check(now, holding)
                if borrowing.hear(loan):
                    self._ask(holding)
                self._announce(now, holding, borrowing)

    def take_requests(self, now: Nanoseconds) -> list[dict[str, Any]]:
        if now >= self.due_ns:
            self._review(now)
        outgoing, self._outgoing = self._outgoing, {}
        return [self._borrow(now, *self._active[call_id]) for call_id in outgoing]

    def _review(self, now: Nanoseconds) -> None:
        self.due_ns = NEVER
        for holding, borrowing in list(self._active.values()):
            self._check(now, holding)
            if now >= borrowing.asked_ns + borrowing.interval_ns(holding.lease_ns) * 3 // 4:  # along with others
                self._ask(holding)
            self._announce(now, holding, borrowing)

    def _announce(self, now: Nanoseconds, holding: Holding, borrowing: Borrowing) -> None:
        if holding.phase is not ACTIVE:
            return
        before, borrowing.announced = borrowing.announced, borrowing.loan_at(now)
        self._look_ahead(holding, borrowing)
        if borrowing.announced != before:
            holding.on_change()

    def _look_ahead(self, holding: Holding, borrowing: Borrowing) -> None:
        if holding.id not in self._active:
            return
        is_to_be_asked = holding.id in self._outgoing
        self.due_ns = min(
            self.due_ns,
            NEVER if is_to_be_asked else borrowing.asked_ns + borrowing.interval_ns(holding.lease_ns),
            borrowing.lapses_ns if borrowing.announced else NEVER,
            borrowing.must_follow_ns or NEVER,
        )

    def _ask(self, holding: Holding) -> None:
        if holding.phase is ACTIVE and holding.id in self._active:
            self._outgoing[holding.id] = None

    def _borrow(self, now: Nanoseconds, holding: Holding, borrowing: Borrowing) -> dict[str, Any]:
        serial, (epoch, seen) = next(self._serials), borrowing.borrower.seen
        borrowing.asked_ns = now
        self._look_ahead(holding, borrowing)  # before it counts as unanswered, which would halve every interval
        borrowing.borrower.on_sent(now, serial)
        wants = {} if borrowing.wants is None else {"wants": exact_text(borrowing.wants)}
        asked = {"type": "borrow", "id": holding.id, "holder": self._tag, "serial": serial}
        return {**asked, "epoch": epoch, "seen": seen, **wants}
