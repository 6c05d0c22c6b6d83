"""The calls and grants in our books whose holders have not spoken since we were last away.

If the journal is behind, some of them are long over. So one that is in use may be booked on top of them.
"""

from collections import Counter
from collections.abc import Iterable

from callsched_controller.engine.moves import Move
from callsched_controller.scheduling.claims import BOOKED, Account, Claim, Load
from callsched_controller.scheduling.ledger import Ledger
from callsched_protocol.amounts import LARGEST

_REFUSALS_REMEMBERED = 100_000


class Unconfirmed:
    def __init__(self, ledger: Ledger, move: Move) -> None:
        self.move = move
        self.claims: dict[Claim, None] = {}
        self.overbooked_count = 0  # claims in use that had no room beside the others in use
        self.last_overbooked = ("", "")  # its source and id
        self._ledger = ledger
        self._booked: Counter[Account] | None = None  # their bandwidth, added up when it is first needed
        self._contested: set[Account] = set()  # where something has been booked on top of them
        self._counted: set[tuple[str, str]] = set()

    def is_in_doubt(self, claim: Claim) -> bool:
        """Only our journal speaks for it, and that may be behind. So nobody is told that it is booked."""
        return self._ledger.is_frozen and claim in self.claims

    def reset(self, claims: Iterable[Claim]) -> None:
        self.claims, self._booked = dict.fromkeys(claims), None

    def add(self, claim: Claim) -> None:
        """For one that has just been booked, with or without room."""
        self.claims[claim] = None
        self._contested.update(load.account for load in claim.route.loads if self._room_on(load) < 0)
        self._count(claim, claim.bandwidth)

    def discard(self, claim: Claim) -> None:
        """Call it while the claim is still in the ledger."""
        if claim in self.claims:
            del self.claims[claim]
            self._count(claim, -claim.bandwidth)

    def make_way_for(self, claim: Claim) -> bool:
        """Whether a listed claim that is in use fits beside the confirmed ones. If so, the caller books it."""
        lacking = [load for load in claim.route.loads if self._room_on(load) < claim.bandwidth]
        if any(self._room_on(load) + self._booked_on(load.account) < claim.bandwidth for load in lacking):
            self.note_overbooked(claim)
            return False
        self._contested.update(load.account for load in lacking)
        return True

    def confirm(self, claim: Claim) -> bool:
        """Its holder has spoken. False if its room has gone to another that is in use, so that it must end."""
        if claim not in self.claims:
            return True
        self.discard(claim)
        if self._has_lost_its_room(claim):
            self.note_overbooked(claim)
            return False
        return True

    def settle(self) -> list[Claim]:
        """At the end of a recovery: those that must end, since nobody holds them and others use their room."""
        contested, self._contested = self._contested, set()
        self._counted.clear()
        booked = [claim for claim in self.claims if claim.stage is BOOKED] if contested else []
        return [
            claim
            for claim in booked
            if any(load.account in contested and self._room_on(load) < 0 for load in claim.route.loads)
        ]

    def note_overbooked(self, claim: Claim) -> None:
        key = (claim.src, claim.id)
        if key not in self._counted and len(self._counted) < _REFUSALS_REMEMBERED:
            self._counted.add(key)
            self.overbooked_count += 1
            self.last_overbooked = key

    def _has_lost_its_room(self, claim: Claim) -> bool:
        loads = claim.route.loads if self._contested and claim.stage is BOOKED else ()
        contested = (load for load in loads if load.account in self._contested)
        return any(self._room_on(load) + self._booked_on(load.account) < 0 for load in contested)

    def _room_on(self, load: Load) -> int:
        """For a claim that is in use. It may date from a wider hour, or from another tree."""
        if self.move.is_recent:
            return LARGEST
        return load.free + self._ledger.network.widest(load.link) - load.capacity

    def _booked_on(self, account: Account) -> int:
        if self._booked is None:
            self._booked = Counter()
            for claim in self.claims:
                self._count(claim, claim.bandwidth)
        return self._booked[account]

    def _count(self, claim: Claim, bandwidth: int) -> None:
        if self._booked is not None and claim.stage is BOOKED:
            for load in claim.route.loads:
                self._booked[load.account] += bandwidth
