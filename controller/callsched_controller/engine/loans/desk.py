"""Loans as a call's home sees them. This one lends its own links; `cluster.loans` also borrows from other owners."""

from collections.abc import Iterator
from typing import NamedTuple, cast

from callsched_controller.engine.calls import Call
from callsched_controller.engine.elastic import Elastic
from callsched_controller.engine.loans.lender import Lender, News
from callsched_controller.engine.loans.tabs import Tab, Tabs
from callsched_controller.scheduling.claims import BOOKED, Claim
from callsched_protocol.amounts import Amount, may_rise_above
from callsched_protocol.loans import Loan
from callsched_protocol.requests import Borrow
from callsched_protocol.times import SECOND, Nanoseconds


class Lends(NamedTuple):
    node: str
    loan: Loan


class LoanDesk:
    def __init__(self, lender: Lender) -> None:
        self.lender = lender

    @property
    def is_busy(self) -> bool:
        return bool(self.lender.tabs or self.lender.gate.claims)

    @property
    def has_more_to_read(self) -> bool:
        return False

    def holds_back(self, call: Call) -> bool:
        """For a call that has all its links. If its room is lent, `move` yields it when that is back."""
        return call.stage is BOOKED and self.lender.gate.holds_back(call)

    def open(self, call: Call, *, inherits: bool) -> None:
        """It has become active."""
        if call.elastic is not None and may_rise_above(call.elastic.asked, call.bandwidth):
            self._open(call, call.elastic, inherits=inherits)

    def stop(self, call: Call) -> None:
        """It has been ended, and gets no more. What it has is counted until it is closed."""
        self.lender.stop(call)

    def close(self, call: Call) -> None:
        self.lender.close(call)

    def borrow(self, call: Call, borrow: Borrow) -> None:
        if tab := self.lender.tabs.get(call):
            self.lender.hear(tab, borrow.serial, borrow.epoch, borrow.seen, borrow.wants)

    def begin_epoch(self, epoch: int) -> None:
        self.lender.begin_epoch(epoch)

    def follow_ceilings(self) -> None:
        """They have been worked out anew, and paths may have changed."""
        self.lender.follow_ceilings()

    def loan_of(self, call: Call) -> Amount:
        tab = self.lender.tabs.get(call)
        return tab.loan if tab else 0

    def next_deadline(self) -> Nanoseconds | None:
        return self.lender.next_deadline()

    def move(self) -> Iterator[Call | Lends]:
        """After a reading of the list: what sources must be told, and the calls whose room is back."""
        for news in self.lender.settle():
            yield from self._pass_on(news)
        for claim in self.lender.gate.take_cleared():
            yield from self._let_through(claim)

    def _open(self, call: Call, terms: Elastic, *, inherits: bool) -> None:
        self.lender.open(call, terms, inherits=inherits)

    def _pass_on(self, news: News) -> Iterator[Lends]:
        yield tell_source(self.lender.tabs, news.tab, news.serial)

    def _let_through(self, claim: Claim) -> Iterator[Call]:
        yield cast("Call", claim)


def tell_source(tabs: Tabs, tab: Tab, serial: int | None) -> Lends:
    call, seconds = cast("Call", tab.claim), tab.terms.loan_ns / SECOND
    holder = None if call.holder is False else call.holder
    loan = Loan(call.id, holder, serial, tabs.epoch, tab.version, tab.loan, seconds, tab.awaits_confirmation)
    return Lends(call.src, loan)
