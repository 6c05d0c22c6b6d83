"""How a call gets its links. `local` books them all here, and `cluster` reserves them at their owners."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from callsched_controller.engine.calls import Call
from callsched_controller.engine.loans.desk import LoanDesk
from callsched_controller.engine.unconfirmed import Unconfirmed
from callsched_controller.network import Link, Network
from callsched_controller.scheduling.claims import BOOKED, OUTSIDE
from callsched_controller.scheduling.guard import Guard
from callsched_controller.scheduling.ledger import Ledger
from callsched_controller.scheduling.turns import NO_LEVEL
from callsched_protocol.times import Nanoseconds


class Waits(NamedTuple):
    call: Call


class TooLarge(NamedTuple):
    call: Call
    link: Link


class Lost(NamedTuple):
    """An owner had forgotten its grant, and has no room for it now."""

    call: Call


class Forgotten(NamedTuple):
    """There is a call that our journal should know, and does not."""


# A call that has all its links, or another controller's word.
Verdict: TypeAlias = Call | Waits | TooLarge | Lost | Forgotten


class RoundState(NamedTuple):
    """How far `lsl` is, for the journal. Only several controllers number their rounds, and have a leader."""

    number: int
    level: int
    last_ticket: int
    leaders_number: int
    members: list[str]


class Booking(ABC):
    def __init__(self, ledger: Ledger, unconfirmed: Unconfirmed, guard: Guard, loans: LoanDesk) -> None:
        self.loans = loans
        self._ledger = ledger
        self._unconfirmed = unconfirmed
        self._guard = guard

    @abstractmethod
    def place_of(self, call: Call) -> int: ...

    @abstractmethod
    def add(self, call: Call) -> None:
        """It starts to wait."""

    @abstractmethod
    def add_active(self, call: Call) -> None:
        """The journal says that it has its links."""

    @abstractmethod
    def remove(self, call: Call) -> None:
        """It has ended, waiting or active."""

    @abstractmethod
    def read_list(self, now: Nanoseconds) -> Iterator[Verdict]:
        """Act on each verdict before taking the next."""

    def round_state(self) -> RoundState:
        return RoundState(0, NO_LEVEL, 0, 0, [])

    def restore_round(self, state: RoundState) -> None:  # noqa: B027 (a plain list has no rounds)
        pass

    def reclaim(self, call: Call) -> bool:
        """Its source holds it already, so it waits for no turn and no recovery. True if it has its links at once."""
        if call.stage is OUTSIDE:
            self._ledger.request(call)
        if call.stage is BOOKED or not self._unconfirmed.make_way_for(call):
            self._ledger.favour(call)
            return False
        self._ledger.impose(call)
        self._guard.remove(call)
        return True

    @property
    def is_frozen(self) -> bool:
        return self._ledger.is_frozen

    def freeze(self) -> None:
        """Admit only what is reclaimed, since there may be active calls that we do not know."""
        self._ledger.freeze(True)
        for call in [claim for claim in self.loans.lender.gate.claims if isinstance(claim, Call)]:
            self.loans.close(call)
            self._ledger.remove(call)
            self._ledger.request(call)
            self._guard.add(call)

    def thaw(self) -> None:
        self._ledger.freeze(False)

    def prepare_for_change(self) -> None:
        """Capacities are about to change, and calls to be taken off the list and put back."""
        self._guard.lift()

    def change_network(self, network: Network) -> None:
        """Only a controller of the whole network can be given another shape."""
        self._unconfirmed.reset(self._unconfirmed.claims)

    def holds_room(self, call: Call) -> bool:
        """Whether some links may be booked for a call that still waits."""
        return call.stage is BOOKED

    def is_reclaiming(self, call: Call) -> bool:
        """Whether other owners are being asked for a call that is in use, which must give nothing back."""
        return False

    def next_deadline(self) -> Nanoseconds | None:
        return self._guard.next_deadline()

    def is_known_to_wait(self, call: Call) -> bool:
        """False while a word from another controller, or from a borrower, may be about to admit it."""
        return call.stage is not BOOKED

    def silent_roots(self) -> set[str]:
        """Roots that have been asked for something, and do not answer."""
        return set()

    def full_links(self, call: Call) -> list[Link]:
        return self._ledger.full_links(call)

    def why_held_up(self, call: Call) -> str | None:
        """Any cause of a wait but full links, in words."""
        if self._waits_for_loans(call):
            return "its room is lent to elastic calls, and is being called back"
        if self._guard.holds_up(call):
            return "a link is held back for the call that has waited longest (--max-wait)"
        return None

    def _waits_for_loans(self, call: Call) -> bool:
        return call.stage is BOOKED
