"""What each elastic call should borrow. The ledger books floors, and this divides what it leaves."""

from collections.abc import Iterable
from functools import partial

from callsched_controller.scheduling.by_weight import fill_by_weight
from callsched_controller.scheduling.claims import Claim, Load
from callsched_controller.scheduling.ledger import Ledger
from callsched_controller.scheduling.max_min import Portion, fill_alike, share_out
from callsched_protocol.amounts import Amount


class Division:
    def __init__(self, ledger: Ledger) -> None:
        self.portions: dict[Claim, Portion] = {}
        self._ledger = ledger
        self._users: dict[Load, dict[Portion, None]] = {}
        self._touched: dict[Load, None] = {}

    @property
    def is_stale(self) -> bool:
        return bool(self._touched)

    def want(self, claim: Claim, amount: Amount, priority: int) -> None:
        """A booked claim could use this much beyond its floor."""
        portion = self.portions.get(claim)
        if portion is None:
            if not self.portions:
                self._ledger.observers.append(self._touch)
            portion = self.portions[claim] = Portion(claim, priority)
            for load in portion.loads:
                self._users.setdefault(load, {})[portion] = None
        elif portion.wants == amount:
            return
        portion.wants = amount
        self._touch(portion.loads)

    def leave(self, claim: Claim) -> None:
        portion = self.portions.pop(claim, None)
        if portion is None:
            return
        for load in portion.loads:
            del self._users[load][portion]
            if not self._users[load]:
                del self._users[load]
                self._touched.pop(load, None)
        self._touch(portion.loads)
        if not self.portions:
            self._ledger.observers.remove(self._touch)

    def divide(self) -> list[Portion]:
        """Work out again every portion that a change can have reached, and return those."""
        reached, self._touched = self._touched, {}
        loads = list(reached)
        portions: dict[Portion, None] = {}
        for load in loads:
            for portion in self._users[load]:
                if portion not in portions:
                    portions[portion] = None
                    for other in portion.loads:
                        if other not in reached:
                            reached[other] = None
                            loads.append(other)
        is_fair = self._ledger.services is not None
        share_out(portions, loads, partial(fill_by_weight, self._ledger.network.weight) if is_fair else fill_alike)
        return list(portions)

    def _touch(self, loads: Iterable[Load]) -> None:
        for load in loads:
            if load in self._users:
                self._touched[load] = None
