"""A home lends to a source only what every owner of the path has lent to the home.

It tells each owner the least that the others offer, so that none keeps room which the call cannot use. The loans are
max-min fair once that has settled.

It answers its source only when every owner has answered a request sent after the source's, and confirms a lowering to
an owner only when the source can no longer believe more.
"""

from collections import deque
from collections.abc import Iterator

from callsched_controller.engine.calls import Call
from callsched_controller.engine.clock import Clock
from callsched_controller.engine.cluster.messages import LoanAnswer, LoanAsk
from callsched_controller.engine.cluster.messenger import Messenger
from callsched_controller.engine.elastic import Elastic
from callsched_controller.engine.loans.desk import Lends, tell_source
from callsched_controller.engine.loans.tabs import Tab, Tabs
from callsched_protocol.amounts import Amount
from callsched_protocol.borrower import Borrower
from callsched_protocol.requests import Borrow

_ASKS_AWAITED = 64


class Debt(Borrower):
    """What one owner has lent for one call."""

    __slots__ = ("offer", "wants")

    def __init__(self) -> None:
        super().__init__()
        self.offer: Amount | None = None
        self.wants: Amount = 0  # as last told


class Relayed:
    __slots__ = ("asks", "debts", "is_asked")

    def __init__(self, owners: list[str]) -> None:
        self.debts = {owner: Debt() for owner in owners}
        self.asks: deque[tuple[int, int]] = deque(maxlen=_ASKS_AWAITED)  # the source's serials, each with our next
        self.is_asked = False


class Relay:
    def __init__(self, clock: Clock, messenger: Messenger) -> None:
        self.tabs = Tabs(clock, lambda tab, _: self._touched.setdefault(tab))
        self._clock = clock
        self._messenger = messenger
        self._relayed: dict[Tab, Relayed] = {}
        self._touched: dict[Tab, None] = {}
        self._serial = 0

    def open(self, call: Call, terms: Elastic, owners: list[str], *, inherits: bool) -> None:
        tab = self.tabs.open(call, terms)
        self._relayed[tab] = Relayed(owners)
        if inherits:
            self.tabs.inherit(tab)

    def stop(self, tab: Tab) -> None:
        self.tabs.grant(tab, 0)
        tab.wants = 0

    def close(self, tab: Tab) -> None:
        self.tabs.close(tab)
        del self._relayed[tab]
        self._touched.pop(tab, None)

    def begin_epoch(self, epoch: int) -> None:
        """An epoch is a count of microseconds, so no answer to a predecessor can be taken for one to us."""
        self._serial = max(self._serial, epoch)
        self.tabs.begin_epoch(epoch)
        self._relayed = {tab: Relayed(list(relayed.debts)) for tab, relayed in self._relayed.items()}

    def follow_ceilings(self) -> None:
        self._touched.update(dict.fromkeys(self.tabs.values()))

    def on_borrow(self, tab: Tab, borrow: Borrow) -> None:
        self.tabs.hear(tab, borrow.epoch, borrow.seen, borrow.wants)
        relayed = self._relayed[tab]
        relayed.asks.append((borrow.serial, self._serial + 1))
        relayed.is_asked = True
        self._touched[tab] = None

    def on_answer(self, tab: Tab, answer: LoanAnswer) -> None:
        debt = self._relayed[tab].debts.get(answer.owner)
        if debt is not None:
            if debt.hear(answer.serial, answer.epoch, answer.version, answer.loan, is_awaited=answer.is_awaited):
                debt.offer = answer.offer
            self._touched[tab] = None

    def settle(self) -> Iterator[Lends]:
        self._touched.update(dict.fromkeys(self.tabs.run_out()))
        for tab in list(self._touched):
            relayed = self._relayed[tab]
            loan = min(
                tab.useful_loan, *(0 if self._is_silent(tab, debt) else debt.loan for debt in relayed.debts.values())
            )
            is_news = loan != tab.loan
            if is_news:
                self.tabs.grant(tab, loan)
            serial = self._answered_by_all(relayed)
            if is_news or serial is not None:
                yield tell_source(self.tabs, tab, serial)
            self._ask_owners(tab, relayed)
        self._touched.clear()

    def _answered_by_all(self, relayed: Relayed) -> int | None:
        """The source counts its loan from when it asked. So every owner must have heard from us since."""
        answered, serial = min(debt.answered for debt in relayed.debts.values()), None
        while relayed.asks and relayed.asks[0][1] <= answered:
            serial = relayed.asks.popleft()[0]
        return serial

    def _ask_owners(self, tab: Tab, relayed: Relayed) -> None:
        call, debts = tab.claim, relayed.debts
        offers = {owner: 0 if self._is_silent(tab, debt) else debt.offer for owner, debt in debts.items()}
        for owner, debt in debts.items():
            wants = min(
                [tab.useful_loan, *(offer for other, offer in offers.items() if other != owner and offer is not None)]
            )
            if debt.confirm(tab.counted) or relayed.is_asked or wants != debt.wants:
                self._serial += 1
                debt.wants = wants
                debt.on_sent(self._clock.now, self._serial)
                self._messenger.send(owner, LoanAsk(call.src, call.id, owner, self._serial, *debt.seen, wants))
        relayed.is_asked = False

    def _is_silent(self, tab: Tab, debt: Debt) -> bool:
        since_ns = debt.unanswered_since_ns
        return since_ns is not None and self._clock.now - since_ns > tab.terms.loan_ns
