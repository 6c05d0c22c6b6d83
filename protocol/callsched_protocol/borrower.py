"""Which loan a borrower may believe, whatever is lost, late or repeated. No I/O and no clock.

A call's source is a borrower towards its home, and among several controllers the home is one towards each owner.
"""

from callsched_protocol.amounts import Amount
from callsched_protocol.times import Nanoseconds

_ASKS_AWAITED = 64


class Borrower:
    __slots__ = ("_is_awaited", "_sent", "answered", "epoch", "loan", "seen", "since_ns", "version")

    def __init__(self) -> None:
        self.loan: Amount = 0
        self.epoch: int | None = None
        self.version = 0
        self.answered = -1  # the latest serial to be answered
        self.since_ns: Nanoseconds = 0  # when that was sent: the loan's time runs from then
        self.seen: tuple[int | None, int] = (None, 0)  # the epoch and version that each ask confirms
        self._sent: dict[int, Nanoseconds] = {}
        self._is_awaited = False

    @property
    def unanswered_since_ns(self) -> Nanoseconds | None:
        return next(iter(self._sent.values()), None)

    def on_sent(self, now: Nanoseconds, serial: int) -> None:
        if len(self._sent) >= _ASKS_AWAITED:
            del self._sent[list(self._sent)[_ASKS_AWAITED // 2]]  # the oldest may be answered first, or never
        self._sent[serial] = now

    def hear(self, serial: int | None, epoch: int, version: int, loan: Amount, *, is_awaited: bool) -> bool:
        """Whether it names the loan that now counts. Only the answer to a later ask can show a new epoch."""
        if serial is not None and serial in self._sent:
            self.answered, self.since_ns = serial, self._sent[serial]
            self._sent = {later: sent_ns for later, sent_ns in self._sent.items() if later > serial}
            if epoch != self.epoch:
                self.epoch, self.version = epoch, version
        if epoch != self.epoch or version < self.version:
            return False
        self.version, self.loan, self._is_awaited = version, loan, is_awaited
        return True

    def confirm(self, in_use: Amount) -> bool:
        """Note the loan as kept to, if it is. True if the lender waits to hear so."""
        if in_use > self.loan or self.seen == (self.epoch, self.version):
            return False
        self.seen = (self.epoch, self.version)
        return self._is_awaited
