"""Loans among several controllers: as an owner we lend to homes, and as a home we pass on what owners lend.

An owner grants a floor at once, and says if its room is still lent. The home goes on to the next owner, so lowerings
along a path run side by side. A floor that is reserved for a waiting call is not lent.
"""

from collections.abc import Iterator

from callsched_controller.engine.calls import Call, CallTable
from callsched_controller.engine.clock import earliest
from callsched_controller.engine.cluster.leg import Leg
from callsched_controller.engine.cluster.messages import LoanAnswer, LoanAsk
from callsched_controller.engine.cluster.messenger import Messenger
from callsched_controller.engine.cluster.owner import Owner
from callsched_controller.engine.cluster.paths import Paths
from callsched_controller.engine.cluster.relay import Relay
from callsched_controller.engine.elastic import Elastic
from callsched_controller.engine.loans.desk import Lends, LoanDesk
from callsched_controller.engine.loans.lender import Lender, News
from callsched_controller.network import Network
from callsched_controller.scheduling.claims import BOOKED, Claim
from callsched_protocol.amounts import Amount
from callsched_protocol.requests import Borrow
from callsched_protocol.times import Nanoseconds


class ClusterLoanDesk(LoanDesk):
    def __init__(
        self,
        lender: Lender,
        relay: Relay,
        owner: Owner,
        calls: CallTable,
        network: Network,
        paths: Paths,
        messenger: Messenger,
    ) -> None:
        super().__init__(lender)
        self._relay = relay
        self._owner = owner
        self._calls = calls
        self._network = network
        self._paths = paths
        self._messenger = messenger

    @property
    def is_busy(self) -> bool:
        return bool(self._relay.tabs) or super().is_busy

    @property
    def has_more_to_read(self) -> bool:
        return bool(self._messenger.incoming)

    def stop(self, call: Call) -> None:
        if tab := self._relay.tabs.get(call):
            self._relay.stop(tab)
        super().stop(call)

    def close(self, call: Call) -> None:
        if tab := self._relay.tabs.get(call):
            self._relay.close(tab)
        super().close(call)

    def borrow(self, call: Call, borrow: Borrow) -> None:
        if tab := self._relay.tabs.get(call):
            self._relay.on_borrow(tab, borrow)
        super().borrow(call, borrow)

    def begin_epoch(self, epoch: int) -> None:
        self._relay.begin_epoch(epoch)
        super().begin_epoch(epoch)

    def follow_ceilings(self) -> None:
        self._relay.follow_ceilings()
        super().follow_ceilings()

    def loan_of(self, call: Call) -> Amount:
        tab = self._relay.tabs.get(call)
        return tab.loan if tab else super().loan_of(call)

    def next_deadline(self) -> Nanoseconds | None:
        return earliest(self._relay.tabs.next_deadline(), super().next_deadline())

    def move(self) -> Iterator[Call | Lends]:
        yield from super().move()
        yield from self._relay.settle()

    def on_ask(self, ask: LoanAsk) -> None:
        leg = self._owner.leg_named(ask.src, ask.id, ask.owner)
        if leg is not None and (tab := self.lender.tabs.get(leg)):
            self.lender.hear(tab, ask.serial, ask.epoch, ask.seen, ask.wants)

    def on_answer(self, answer: LoanAnswer) -> None:
        call = self._calls.get(answer.src, answer.id)
        if call is not None and (tab := self._relay.tabs.get(call)):
            self._relay.on_answer(tab, answer)

    def _open(self, call: Call, terms: Elastic, *, inherits: bool) -> None:
        if call.stage is BOOKED:
            super()._open(call, terms, inherits=inherits)
        else:
            self._relay.open(call, terms, self._paths.owners(*call.ends), inherits=inherits)

    def _pass_on(self, news: News) -> Iterator[Lends]:
        tab, leg = news.tab, news.tab.claim
        if not isinstance(leg, Leg):
            yield from super()._pass_on(news)
            return
        loan = (self.lender.tabs.epoch, tab.version, tab.loan, news.offer, tab.awaits_confirmation)
        self._messenger.send(self._network.home(leg.src), LoanAnswer(leg.src, leg.id, leg.owner, news.serial, *loan))

    def _let_through(self, claim: Claim) -> Iterator[Call]:
        if isinstance(claim, Leg):
            self._owner.on_room_back(claim)
        else:
            yield from super()._let_through(claim)
