"""Claims that are booked, but whose room is still lent. Nobody is told that they are active."""

from collections import OrderedDict
from collections.abc import Iterable, Mapping

from callsched_controller.scheduling.claims import Claim, Load
from callsched_controller.scheduling.ledger import Ledger
from callsched_protocol.amounts import Amount


class Gate:
    def __init__(self, ledger: Ledger, counted: Mapping[Load, Amount]) -> None:
        # Each claim's links that are not back yet, with the floors booked on them when it came.
        # Floors that come later do not count against it, or a stream of them could hold it up for ever.
        self.claims: dict[Claim, list[tuple[Load, Amount]]] = {}
        self._ledger = ledger
        self._counted = counted
        self._queues: dict[Load, OrderedDict[Claim, None]] = {}
        self._eased: dict[Load, None] = {}

    def holds_back(self, claim: Claim) -> bool:
        """If it does, `take_cleared` gives the claim back when its room is."""
        if claim in self.claims:
            return True
        lent = [(load, load.used) for load in claim.route.loads if self._is_lent(load, load.used)]
        if lent:
            if not self.claims:
                self._ledger.observers.append(self.ease)
            self.claims[claim] = lent
            self._join_queue(claim, lent[-1][0])
        return bool(lent)

    def discard(self, claim: Claim) -> None:
        if claim not in self.claims:
            return
        if lent := self.claims.pop(claim):
            self._leave_queue(claim, lent[-1][0])
        if not self.claims:
            self._ledger.observers.remove(self.ease)

    def ease(self, loads: Iterable[Load]) -> None:
        """Less may be lent, or booked, on these."""
        for load in loads:
            if load in self._queues:
                self._eased[load] = None

    def take_cleared(self) -> list[Claim]:
        cleared = []
        while self._eased:
            load, _ = self._eased.popitem()
            while load in self._queues:
                claim = next(iter(self._queues[load]))
                lent = self.claims[claim]
                if self._is_lent(*lent[-1]):
                    break
                self._leave_queue(claim, load)
                while lent and not self._is_lent(*lent[-1]):
                    lent.pop()
                if lent:
                    self._join_queue(claim, lent[-1][0])
                else:
                    self.discard(claim)
                    cleared.append(claim)
        return sorted(cleared, key=lambda claim: claim.place)

    def _is_lent(self, load: Load, floors: Amount) -> bool:
        return load in self._counted and self._counted[load] + min(floors, load.used) > load.capacity - load.ebb

    def _join_queue(self, claim: Claim, load: Load) -> None:
        self._queues.setdefault(load, OrderedDict())[claim] = None

    def _leave_queue(self, claim: Claim, load: Load) -> None:
        del self._queues[load][claim]
        if not self._queues[load]:
            del self._queues[load]
