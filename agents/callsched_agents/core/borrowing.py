"""One elastic call's loan, as its source sees it."""

from typing import TYPE_CHECKING

from callsched_protocol.amounts import Amount
from callsched_protocol.borrower import Borrower
from callsched_protocol.times import SECOND, Nanoseconds, from_seconds

if TYPE_CHECKING:
    from callsched_protocol.loans import Loan

# The holder gives up this far into a lease or a loan. The rest is for stopping its traffic, and for clocks that drift.
TRUSTED_PERCENT = 85
# A follower that needs time is sent back to the floor earlier, so that it is there by then.
_EARLY_PERCENT = 55
_ASKS_PER_LOAN = 5
_LONGEST_INTERVAL_NS = 2 * SECOND


class Borrowing:
    def __init__(self, ceiling: str, *, follows_later: bool = False) -> None:
        """With `follows_later`, a rate is in force only once `Borrowings.applied` has said so."""
        self.ceiling = ceiling  # as the user wrote it
        self.follows_later = follows_later
        self.borrower = Borrower()
        self.wants: Amount | None = None  # None: up to the ceiling
        self.in_use: Amount = 0  # with `follows_later`: the highest loan that may be in force
        self.announced: Amount = 0  # the loan when its owner was last told of a change
        self.asked_ns: Nanoseconds = 0
        self._time_ns: Nanoseconds = 0
        self._backed_until_ns: Nanoseconds = 0
        self._applying_until_ns: Nanoseconds = 0
        self._believed: tuple[Amount, Nanoseconds] = (0, 0)  # and until when; one value, since other threads read it

    @property
    def lapses_ns(self) -> Nanoseconds:
        percent = _EARLY_PERCENT if self.follows_later else TRUSTED_PERCENT
        return self.borrower.since_ns + self._time_ns * percent // 100

    @property
    def must_follow_ns(self) -> Nanoseconds | None:
        """When the loan in use runs out. Unless it is renewed or a lower one is in force by then, the call is lost."""
        return self._backed_until_ns if self.in_use else None

    @property
    def spare_ns(self) -> Nanoseconds:
        """From `must_follow_ns` until the loan's room may be used again."""
        return self._time_ns * (100 - TRUSTED_PERCENT) // 100

    def loan_at(self, now: Nanoseconds) -> Amount:
        loan, lapses_ns = self._believed
        return loan if now < lapses_ns else 0

    def interval_ns(self, lease_ns: Nanoseconds) -> Nanoseconds:
        """From its last ask to the next."""
        interval_ns = min((self._time_ns or lease_ns) // _ASKS_PER_LOAN, _LONGEST_INTERVAL_NS)
        return interval_ns if self.borrower.unanswered_since_ns is None else interval_ns // 2

    def hear(self, loan: "Loan") -> bool:
        """True if a confirmation is owed at once."""
        if self.borrower.hear(loan.serial, loan.epoch, loan.version, loan.loan, is_awaited=loan.confirm):
            self._time_ns = from_seconds(loan.time)
        self._believed = self.borrower.loan, self.lapses_ns
        return self._use(self.in_use)

    def start_applying(self, now: Nanoseconds) -> Amount:
        loan, self._applying_until_ns = self.loan_at(now), self._trusted_until_ns
        self.announced = loan
        self._use(max(loan, self.in_use))
        return loan

    def applied(self, loan: Amount) -> bool:
        """True if a confirmation is owed at once."""
        self._backed_until_ns = max(self._backed_until_ns, self._applying_until_ns)  # it may have been lowered since
        return self._use(loan)

    @property
    def _trusted_until_ns(self) -> Nanoseconds:
        return self.borrower.since_ns + self._time_ns * TRUSTED_PERCENT // 100

    def _use(self, in_use: Amount) -> bool:
        if in_use <= self.borrower.loan:
            self._backed_until_ns = self._trusted_until_ns
        self.in_use = in_use  # only now, or another thread could see a loan in use that nothing backs
        return self.borrower.confirm(in_use)
