"""Brings the loans on our links to what the division says: it lowers first, and raises only into what is back."""

from typing import NamedTuple

from callsched_controller.engine.clock import Clock, earliest
from callsched_controller.engine.elastic import Elastic
from callsched_controller.engine.loans.ebb import Ebb
from callsched_controller.engine.loans.gate import Gate
from callsched_controller.engine.loans.tabs import Tab, Tabs
from callsched_controller.scheduling.claims import Claim, Load, real_loads
from callsched_controller.scheduling.division import Division
from callsched_controller.scheduling.ledger import Ledger
from callsched_protocol.amounts import Amount
from callsched_protocol.times import SECOND, Nanoseconds

# On a busy network every change moves most rates a little. Such moves are told together, this often.
_SMALL_PERCENT = 2
_SWEEP_NS = 2 * SECOND // 5
# After a division, the next waits this long for each call in it, so that dividing takes a small part of our time.
_PAUSE_PER_CALL_NS = 120_000
_LONGEST_PAUSE_NS = SECOND * 3 // 20
_HASTE = 4  # the pause is shorter by this factor while a call waits for its room


class News(NamedTuple):
    tab: Tab
    serial: int | None  # of the ask that it answers
    offer: Amount | None


class Lender:
    def __init__(self, clock: Clock, ledger: Ledger) -> None:
        self.is_forbidden = False  # set from outside
        self.counted: dict[Load, Amount] = {}  # all that borrowers may believe, on the links that have any
        self.tabs = Tabs(clock, self._on_counted, ledger.services)
        self.gate = Gate(ledger, self.counted)
        self._clock = clock
        self._ledger = ledger
        self._division = Division(ledger)
        self._ebb = Ebb(clock, ledger)
        self.look_ahead = self._ebb.look_ahead
        self._loads: dict[Tab, list[Load]] = {}
        self._offers: dict[Tab, Amount | None] = {}  # as last told, to the borrowers that have other lenders too
        self._news: dict[Tab, int | None] = {}
        self._unsettled: dict[Tab, None] = {}  # not at their portion
        self._hungry: dict[Load, dict[Tab, None]] = {}  # far below it, for want of room on this link
        self._returned: dict[Load, None] = {}
        self._was_lending = True
        self._divided_ns: Nanoseconds = 0
        self._pause_ns: Nanoseconds = 0
        self._sweep_ns: Nanoseconds = 0

    def open(self, claim: Claim, terms: Elastic, *, inherits: bool, tells_offers: bool = False) -> None:
        """For a booked claim."""
        self._ebb.cover(terms.loan_ns, is_alone=not self.tabs)
        self._division.leave(claim)
        tab = self.tabs.open(claim, terms)
        self._loads[tab] = real_loads(claim)
        if tells_offers:
            self._offers[tab] = None
        if inherits:
            self.tabs.inherit(tab)

    def stop(self, claim: Claim) -> None:
        if tab := self.tabs.get(claim):
            self._division.leave(claim)
            self.tabs.grant(tab, 0)
            tab.wants = 0

    def close(self, claim: Claim) -> None:
        self.gate.discard(claim)
        if tab := self.tabs.get(claim):
            self._division.leave(claim)
            self.tabs.close(tab)
            self._leave_links(tab)
            for table in (self._offers, self._news, self._unsettled):
                table.pop(tab, None)

    def take_off(self, claim: Claim) -> None:
        """Its path is about to change. `put_back` counts its loan on the new one."""
        if tab := self.tabs.get(claim):
            self._division.leave(claim)
            self._on_counted(tab, -tab.counted)
            self._leave_links(tab)

    def put_back(self, claim: Claim) -> None:
        if tab := self.tabs.get(claim):
            self._loads[tab] = real_loads(claim)
            self._on_counted(tab, tab.counted)
            if not self._loads[tab]:
                self._grant(tab, 0)

    def follow_ceilings(self) -> None:
        for tab in self.tabs.values():
            if tab.wants:
                self._division.want(tab.claim, tab.useful_loan, tab.terms.priority)

    def begin_epoch(self, epoch: int) -> None:
        self.tabs.begin_epoch(epoch)
        for claim in self.tabs:
            self._division.leave(claim)

    def hear(self, tab: Tab, serial: int, epoch: int | None, seen: int, wants: Amount | None) -> None:
        self.tabs.hear(tab, epoch, seen, wants)
        self._division.want(tab.claim, tab.useful_loan, tab.terms.priority)
        self._news[tab] = serial

    def lent_on(self, load: Load) -> Amount:
        return min(self.counted.get(load, 0), max(load.free, 0))

    def next_deadline(self) -> Nanoseconds | None:
        return earliest(
            self.tabs.next_deadline(),
            self._ebb.due_ns if self.tabs else None,
            self._divide_ns if self._division.is_stale else None,
            self._sweep_ns if self._unsettled else None,
            self._clock.now if self.tabs and self._lends != self._was_lending else None,
        )

    def settle(self) -> list[News]:
        """After each reading of the list. Returns what borrowers must be told."""
        now = self._clock.now
        self.look_ahead()
        for tab in self.tabs.run_out():
            self._division.leave(tab.claim)
        if not self._unsettled:
            self._sweep_ns = now + _SWEEP_NS
        if self._division.is_stale and now >= self._divide_ns:
            portions = self._division.divide()
            self._divided_ns, self._pause_ns = now, min(len(portions) * _PAUSE_PER_CALL_NS, _LONGEST_PAUSE_NS)
            for portion in portions:
                self._review(self.tabs[portion.claim], is_exact=False)
        if self._lends != self._was_lending:
            self._was_lending, self._sweep_ns, self._unsettled = self._lends, now, dict.fromkeys(self.tabs.values())
        if now >= self._sweep_ns:
            self._sweep_ns = now + _SWEEP_NS
            for tab in list(self._unsettled):
                self._review(tab, is_exact=True)
        while self._returned:
            self._feed(self._returned.popitem()[0])
        news, self._news = self._news, {}
        return [News(tab, serial, self._offers.get(tab)) for tab, serial in news.items()]

    @property
    def _divide_ns(self) -> Nanoseconds:
        return self._divided_ns + (self._pause_ns // _HASTE if self.gate.claims else self._pause_ns)

    @property
    def _lends(self) -> bool:
        """While the ledger is frozen, calls that we do not know may be using what it leaves."""
        return not (self.is_forbidden or self._ledger.is_frozen)

    def _review(self, tab: Tab, *, is_exact: bool) -> None:
        portion = self._division.portions.get(tab.claim)
        target, offer = (portion.loan, portion.offer) if portion and self._lends else (0, 0)
        small = 0 if is_exact else (tab.claim.bandwidth + tab.loan) * _SMALL_PERCENT // 100
        if target < tab.loan:
            if tab.loan - target > small or any(self._spare(load) < 0 for load in self._loads[tab]):
                self._grant(tab, target)
        elif target - tab.loan > small:
            self._raise(tab, target, small)
        told = self._offers.get(tab, offer)
        if told != offer and (told is None or offer is None or abs(offer - told) > small or tab in self._news):
            told = self._offers[tab] = offer
            self._news.setdefault(tab)
        if tab.loan == target and told == offer:
            self._unsettled.pop(tab, None)
        else:
            self._unsettled[tab] = None

    def _raise(self, tab: Tab, target: Amount, small: Amount) -> None:
        tightest = min(self._loads[tab], key=self._spare)
        reachable = min(target, tab.counted + self._spare(tightest))
        if reachable - tab.loan > small:
            self._grant(tab, reachable)
        if reachable < target:
            self._hungry.setdefault(tightest, {})[tab] = None

    def _feed(self, load: Load) -> None:
        hungry = self._hungry.pop(load, {})
        while hungry and self._spare(load) > 0:
            self._review(hungry.popitem()[0], is_exact=False)
        if hungry:
            self._hungry[load] = hungry | self._hungry.get(load, {})

    def _grant(self, tab: Tab, loan: Amount) -> None:
        self.tabs.grant(tab, loan)
        self._news.setdefault(tab)

    def _spare(self, load: Load) -> Amount:
        return load.lendable - self.counted.get(load, 0)

    def _leave_links(self, tab: Tab) -> None:
        for load in self._loads.pop(tab):
            if load in self._hungry:
                self._hungry[load].pop(tab, None)
                if not self._hungry[load]:
                    del self._hungry[load]

    def _on_counted(self, tab: Tab, change: Amount) -> None:
        loads = self._loads[tab]
        for load in loads:
            if counted := self.counted.pop(load, 0) + change:
                self.counted[load] = counted
        if change < 0:
            self.gate.ease(loads)
            self._returned.update((load, None) for load in loads if load in self._hungry)
