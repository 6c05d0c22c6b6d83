"""`--max-wait` across controllers: each announces its own overdue call, and all guard the earliest.

A call that is being reserved at that moment may still pass.
"""

from collections.abc import Callable, Iterable

from callsched_controller.engine.clock import Clock
from callsched_controller.engine.cluster.messages import Overdue
from callsched_controller.engine.cluster.messenger import REPEAT_NS, Messenger
from callsched_controller.engine.cluster.paths import Paths
from callsched_controller.scheduling.claims import Account, Claim
from callsched_controller.scheduling.guard import Guard, Guarded
from callsched_controller.scheduling.ledger import Ledger
from callsched_protocol.times import Nanoseconds

# A silent controller's overdue call holds links back no longer than this.
_KEEP_NS = 4 * REPEAT_NS


class ClusterGuard(Guard):
    def __init__(
        self,
        ledger: Ledger,
        max_wait_ns: Nanoseconds | None,
        clock: Clock,
        paths: Paths,
        messenger: Messenger,
        find_claims: Callable[[Guarded], Iterable[Claim]],
    ) -> None:
        super().__init__(ledger, max_wait_ns)
        self._clock = clock
        self._paths = paths
        self._messenger = messenger
        self._find_claims = find_claims
        self._others: dict[str, tuple[Overdue, Nanoseconds]] = {}  # by sender, with the time it was heard

    @property
    def has_news_to_repeat(self) -> bool:
        return self._overdue is not None or bool(self._others)

    def on_overdue(self, overdue: Overdue) -> None:
        known = self._others.get(overdue.sender)
        if overdue.sender != self._messenger.first_root and (known is None or known[0].stamp < overdue.stamp):
            self._others[overdue.sender] = (overdue, self._clock.now)

    def on_claim(self, claim: Claim) -> None:
        if self._guarded is not None and (claim.src, claim.id) == (self._guarded.src, self._guarded.id):
            self._favour(claim)

    def update(self, now: Nanoseconds) -> None:
        if (own := self._overdue_at(now)) != self._overdue:
            self._overdue = own
            self._announce()
        others = [Guarded(*overdue.call) for overdue, _ in self._others.values() if overdue.call]
        self._guard(min(others + ([own] if own else []), default=None))

    def repeat(self) -> None:
        now = self._clock.now
        self._others = {sender: heard for sender, heard in self._others.items() if now - heard[1] < _KEEP_NS}
        if self._overdue is not None:
            self._announce()

    def _announce(self) -> None:
        self._messenger.send(None, Overdue(self._messenger.first_root, self._clock.new_stamp(), self._overdue))

    def _accounts_of(self, guarded: Guarded) -> Iterable[Account]:
        return self._paths.deciding_accounts(guarded.src, guarded.dst)

    def _claims_of(self, guarded: Guarded) -> Iterable[Claim]:
        return self._find_claims(guarded)
