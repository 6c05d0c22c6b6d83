"""The highest loan that each borrower may still believe. A lender counts that, and not what it last granted."""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

from callsched_controller.engine.clock import Clock
from callsched_controller.engine.elastic import Elastic
from callsched_controller.scheduling.claims import Claim
from callsched_controller.scheduling.services import Services
from callsched_protocol.amounts import Amount
from callsched_protocol.times import Nanoseconds

_LOWERINGS_KEPT_APART = 16


class Lowered(NamedTuple):
    """A higher loan that is believed until `version` is confirmed, or until it runs out."""

    loan: Amount
    version: int
    expires_ns: Nanoseconds


class Tab:
    __slots__ = ("claim", "counted", "expires_ns", "granted_ns", "loan", "lowered", "terms", "version", "wants")

    def __init__(self, claim: Claim, terms: Elastic, version: int) -> None:
        self.claim = claim
        self.terms = terms
        self.loan: Amount = 0
        self.version = version
        self.granted_ns: Nanoseconds = 0
        self.expires_ns: Nanoseconds = 0  # 0 while its borrower does not ask
        self.wants: Amount = 0
        self.lowered: list[Lowered] = []  # the highest first, which is also the oldest
        self.counted: Amount = 0

    @property
    def largest_loan(self) -> Amount:
        return self.terms.highest - self.claim.bandwidth

    @property
    def useful_loan(self) -> Amount:
        return min(self.wants, self.terms.ceiling - self.claim.bandwidth)

    @property
    def awaits_confirmation(self) -> bool:
        return self.counted > self.loan

    @property
    def next_expiry_ns(self) -> Nanoseconds:
        return self.lowered[0].expires_ns if self.lowered else self.expires_ns


class Tabs(dict[Claim, Tab]):
    def __init__(
        self, clock: Clock, on_counted: Callable[[Tab, Amount], None], services: Services | None = None
    ) -> None:
        """`on_counted` is told by how much a tab's count has changed."""
        self.epoch = 0
        self._clock = clock
        self._on_counted = on_counted
        self._services = services
        self._versions = count(1)
        self._timers: list[tuple[Nanoseconds, int, Tab]] = []  # a heap
        self._timer_of: dict[Tab, Nanoseconds] = {}

    def open(self, claim: Claim, terms: Elastic) -> Tab:
        tab = self.get(claim) or self.setdefault(claim, Tab(claim, terms, next(self._versions)))
        tab.terms = terms
        return tab

    def inherit(self, tab: Tab) -> None:
        """Its borrower may have a loan that we know nothing of."""
        self.grant(tab, 0)
        self._note_lowered(tab, max(tab.largest_loan, tab.counted), self._clock.now + tab.terms.loan_ns)
        tab.expires_ns = tab.wants = 0
        self._recount(tab)

    def close(self, tab: Tab) -> None:
        self.grant(tab, 0)
        tab.lowered.clear()
        self._recount(tab)
        self._timer_of.pop(tab, None)
        del self[tab.claim]
        if len(self._timers) > 4 * len(self) + 64:
            self._timers = sorted(timer for timer in self._timers if self._timer_of.get(timer[2]) == timer[0])

    def begin_epoch(self, epoch: int) -> None:
        """Another controller may have lent meanwhile."""
        self.epoch = epoch
        for tab in self.values():
            self.inherit(tab)

    def hear(self, tab: Tab, epoch: int | None, seen: int, wants: Amount | None) -> None:
        """Its borrower asks, which renews the present loan and no earlier one."""
        while tab.lowered and epoch == self.epoch and tab.lowered[0].version <= seen <= tab.version:
            del tab.lowered[0]
        tab.expires_ns = max(tab.expires_ns, self._clock.now + tab.terms.loan_ns)
        tab.wants = tab.largest_loan if wants is None else min(wants, tab.largest_loan)
        self._recount(tab)

    def grant(self, tab: Tab, loan: Amount) -> None:
        tab.terms.borrowed += tab.loan * (self._clock.now - tab.granted_ns)
        before, tab.loan, tab.granted_ns, tab.version = tab.loan, loan, self._clock.now, next(self._versions)
        if self._services is not None and loan != before:
            self._services.add_rate(tab.claim, loan - before)
        if loan < before:
            self._note_lowered(tab, before, tab.expires_ns)
        self._recount(tab)

    def next_deadline(self) -> Nanoseconds | None:
        return self._timers[0][0] if self._timers else None

    def run_out(self) -> list[Tab]:
        """Forget what is over by now. Returns the tabs whose borrowers have stopped asking."""
        now, lapsed = self._clock.now, []
        while self._timers and self._timers[0][0] <= now:
            due_ns, _, tab = heappop(self._timers)
            if self._timer_of.get(tab) != due_ns:
                continue
            del self._timer_of[tab]
            if 0 < tab.expires_ns <= now:
                self.grant(tab, 0)
                tab.expires_ns = tab.wants = 0
                lapsed.append(tab)
            tab.lowered = [lowered for lowered in tab.lowered if lowered.expires_ns > now]
            self._recount(tab)
        return lapsed

    def _note_lowered(self, tab: Tab, loan: Amount, expires_ns: Nanoseconds) -> None:
        while tab.lowered and (tab.lowered[-1].loan <= loan or len(tab.lowered) >= _LOWERINGS_KEPT_APART):
            merged = tab.lowered.pop()
            loan, expires_ns = max(loan, merged.loan), max(expires_ns, merged.expires_ns)
        tab.lowered.append(Lowered(loan, tab.version, expires_ns))

    def _recount(self, tab: Tab) -> None:
        before, tab.counted = tab.counted, max(tab.loan, tab.lowered[0].loan if tab.lowered else 0)
        due_ns = tab.next_expiry_ns
        if due_ns and due_ns < self._timer_of.get(tab, due_ns + 1):
            self._timer_of[tab] = due_ns
            heappush(self._timers, (due_ns, next(self._versions), tab))
        if tab.counted != before:
            self._on_counted(tab, tab.counted - before)
