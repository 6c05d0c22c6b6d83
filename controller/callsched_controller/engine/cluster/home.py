"""The home's side of a call that spans controllers: it reserves the path owner by owner, in one fixed order.

If an owner refuses, the call gives back all that it holds and waits there, so nothing is held while waiting.
"""

from collections import OrderedDict
from collections.abc import Collection
from typing import Literal, TypeAlias

from callsched_controller.engine.calls import WAITING, Call
from callsched_controller.engine.clock import Clock
from callsched_controller.engine.cluster.messages import Answer, Ask, Release
from callsched_controller.engine.cluster.messenger import REPEAT_NS, REPEATED_AT_ONCE, Messenger
from callsched_controller.engine.cluster.paths import Paths
from callsched_controller.engine.unconfirmed import Unconfirmed
from callsched_controller.network import Link
from callsched_controller.scheduling.ledger import Ledger
from callsched_protocol.times import Nanoseconds

Result: TypeAlias = Literal["complete", "waits", "too_large", "lost"]

_SETBACKS_BEFORE_INSISTING = 8
_MOST_DOUBLINGS = 6
_LENDER_IS_SILENT_NS = 3 * REPEAT_NS


class Reservation:
    __slots__ = (
        "asked_ns",
        "blocked_on",
        "call",
        "granted",
        "is_gated",
        "is_urgent",
        "lent_at",
        "owners",
        "round",
        "setbacks",
        "stamps",
        "timeouts",
        "waits_at",
    )

    def __init__(self, call: Call, owners: list[str]) -> None:
        self.call = call
        self.owners = owners
        self.stamps = [0] * len(owners)  # of the standing request to each owner; 0 where there is none
        self.granted = 0  # how many owners, from the first, have booked it
        self.waits_at: int | None = None  # unless it is asking the next owner, or has them all
        self.lent_at: tuple[int, ...] = ()  # those that have booked it, and are calling back loans for it
        self.blocked_on: tuple[Link, ...] = ()
        self.asked_ns: Nanoseconds = 0
        self.setbacks = 0
        self.timeouts = 0
        self.round = 0
        self.is_gated = False
        self.is_urgent = False

    @property
    def is_asking(self) -> bool:
        return self.waits_at is None and self.granted < len(self.owners)

    @property
    def is_complete(self) -> bool:
        return self.granted == len(self.owners) and not self.lent_at


class Home:
    def __init__(
        self, clock: Clock, ledger: Ledger, unconfirmed: Unconfirmed, paths: Paths, messenger: Messenger
    ) -> None:
        self.silent_roots: set[str] = set()  # asked, and not heard from since
        self._clock = clock
        self._ledger = ledger
        self._unconfirmed = unconfirmed
        self._paths = paths
        self._messenger = messenger
        self._reservations: OrderedDict[Call, Reservation] = OrderedDict()  # the longest unrepeated first
        self._heard_ns: dict[str, Nanoseconds] = {}

    def __len__(self) -> int:
        return len(self._reservations)

    def of(self, call: Call) -> Reservation | None:
        return self._reservations.get(call)

    def begin(self, call: Call, *, in_round: int = 0, is_gated: bool = False, is_urgent: bool = False) -> None:
        """Start to reserve a call's path, or let a gated reservation through."""
        reservation = self._reservations.get(call)
        if reservation is None:
            reservation = self._reservations[call] = Reservation(call, self._paths.owners(*call.ends))
        elif not (reservation.is_gated or (is_urgent and not reservation.is_urgent)):
            return
        reservation.round, reservation.is_gated, reservation.is_urgent = in_round, is_gated, is_urgent
        self._start(reservation)

    def restore_granted(self, call: Call) -> None:
        reservation = self._reservations[call] = Reservation(call, self._paths.owners(*call.ends))
        reservation.granted = len(reservation.owners)
        for leg in range(reservation.granted):
            self._ask(reservation, leg)

    def end(self, call: Call) -> None:
        reservation = self._reservations.pop(call, None)
        if reservation is not None:
            self._give_back(reservation, keeping=None)

    def forget_unfinished(self) -> None:
        """As a restart would, and without giving anything back: a rival may have admitted these calls meanwhile."""
        for call, reservation in list(self._reservations.items()):
            if call.state is WAITING and not reservation.is_urgent:
                del self._reservations[call]

    def held_at(self, roots: Collection[str]) -> list[Ask]:
        """For a statement. What is being asked of these owners is asked anew, so that no older answer counts."""
        held = []
        for reservation in self._reservations.values():
            for leg, owner in enumerate(reservation.owners):
                if owner in roots and leg < reservation.granted:
                    held.append(self._ask_for(reservation, leg))
                elif owner in roots and reservation.is_asking and leg == reservation.granted:
                    self._ask(reservation, leg)
        return held

    def on_answer(self, answer: Answer, call: Call | None) -> Result | None:
        self._heard_ns[answer.owner] = self._clock.now
        self.silent_roots.discard(answer.owner)
        reservation = None if call is None else self._reservations.get(call)
        leg = reservation.owners.index(answer.owner) if reservation and answer.owner in reservation.owners else None
        if reservation is None or leg is None or not reservation.stamps[leg]:
            # While recovering, an unknown grant may belong to an active call that its source has yet to tell us of.
            if answer.state not in ("too_large", "lost") and not self._ledger.is_frozen:
                self._messenger.send(answer.owner, Release(answer.src, answer.id, answer.owner, answer.stamp))
            return None
        if answer.stamp > reservation.stamps[leg]:  # from before a journal was lost
            self._clock.outrun(answer.stamp)
            self._ask(reservation, leg)
            return None
        return self._advance(reservation, leg, answer) if answer.stamp == reservation.stamps[leg] else None

    def repeat(self) -> None:
        """Say again whatever has stood for a while, and stop waiting for owners that do not answer."""
        for _ in range(min(len(self._reservations), REPEATED_AT_ONCE)):
            call, reservation = next(iter(self._reservations.items()))
            self._reservations.move_to_end(call)
            age_ns = self._clock.now - reservation.asked_ns
            if age_ns < REPEAT_NS:
                continue
            leg = reservation.granted if reservation.is_asking else reservation.waits_at
            if leg is not None and age_ns >= REPEAT_NS << min(reservation.timeouts, _MOST_DOUBLINGS):
                self._check_on_owner(reservation, leg)
            self._check_on_lenders(reservation)
            for leg, stamp in enumerate(reservation.stamps):
                if stamp:
                    self._send_ask(reservation, leg)

    def _advance(self, reservation: Reservation, leg: int, answer: Answer) -> Result | None:
        if answer.state == "lost":
            if reservation.call.state is not WAITING:
                return "lost"
            self._give_back(reservation, keeping=None)
            self._go_on(reservation)
            return None
        if leg < reservation.granted:
            if leg not in reservation.lent_at or answer.state != "granted" or answer.is_lent:
                return None
            reservation.lent_at = tuple(other for other in reservation.lent_at if other != leg)
            return "complete" if reservation.is_complete else None
        if answer.state == "too_large":
            return "too_large"
        if answer.state == "refused":
            if reservation.is_asking and leg == reservation.granted:
                self._wait_at(reservation, leg)
            if leg != reservation.waits_at:
                return None
            reservation.blocked_on = answer.links
            return "waits"
        if leg == reservation.waits_at:
            reservation.is_gated = False
        elif leg != reservation.granted or not reservation.is_asking:
            return None
        elif answer.state == "granted":
            reservation.granted += 1
            if answer.is_lent and not reservation.is_urgent:
                reservation.lent_at += (leg,)
            if reservation.granted == len(reservation.owners):
                return "complete" if reservation.is_complete else None
        self._go_on(reservation)
        return None

    def _start(self, reservation: Reservation) -> None:
        self._go_on(reservation)

    def _go_on(self, reservation: Reservation) -> None:
        silent = [leg for leg, owner in enumerate(reservation.owners) if owner in self.silent_roots]
        if silent and not self._keeps_what_it_holds(reservation):
            self._wait_at(reservation, silent[0])
            self._ask(reservation, silent[0])
        else:
            reservation.waits_at = None
            self._ask(reservation, reservation.granted)

    def _check_on_owner(self, reservation: Reservation, leg: int) -> None:
        owner = reservation.owners[leg]
        if self._heard_ns.get(owner, -1) < reservation.asked_ns:
            self.silent_roots.add(owner)
            if reservation.is_asking and not self._keeps_what_it_holds(reservation):
                reservation.timeouts += 1
                self._go_on(reservation)

    def _check_on_lenders(self, reservation: Reservation) -> None:
        for owner in [reservation.owners[leg] for leg in reservation.lent_at]:
            if self._clock.now - self._heard_ns[owner] > _LENDER_IS_SILENT_NS:
                self.silent_roots.add(owner)
                if not self._keeps_what_it_holds(reservation):
                    self._go_on(reservation)
                return

    def _keeps_what_it_holds(self, reservation: Reservation) -> bool:
        return reservation.is_urgent

    def _insists(self, reservation: Reservation) -> bool:
        return reservation.setbacks >= _SETBACKS_BEFORE_INSISTING

    def _wait_at(self, reservation: Reservation, leg: int) -> None:
        reservation.waits_at = leg
        reservation.blocked_on = ()
        if not self._keeps_what_it_holds(reservation):
            reservation.setbacks += 1
            self._give_back(reservation, keeping=leg)

    def _give_back(self, reservation: Reservation, keeping: int | None) -> None:
        call = reservation.call
        reservation.granted, reservation.lent_at = 0, ()
        for leg, owner in enumerate(reservation.owners):
            if reservation.stamps[leg] and leg != keeping:
                self._messenger.send(owner, Release(call.src, call.id, owner, reservation.stamps[leg]))
                reservation.stamps[leg] = 0

    def _ask(self, reservation: Reservation, leg: int) -> None:
        reservation.stamps[leg] = self._clock.new_stamp()
        reservation.asked_ns = self._clock.now
        self._send_ask(reservation, leg)

    def _send_ask(self, reservation: Reservation, leg: int) -> None:
        self._messenger.send(reservation.owners[leg], self._ask_for(reservation, leg))

    def _ask_for(self, reservation: Reservation, leg: int) -> Ask:
        call, owner = reservation.call, reservation.owners[leg]
        is_next = reservation.is_asking and leg == reservation.granted
        repeats_to_keep = 4 + 2 * len(self._reservations) // REPEATED_AT_ONCE
        return Ask(
            call.src,
            call.id,
            owner,
            reservation.stamps[leg],
            "held" if leg < reservation.granted else "take" if is_next else "wait",
            call.dst,
            call.bandwidth,
            call.priority,
            call.ticket,
            call.lease_ns,
            keep_ms=repeats_to_keep * REPEAT_NS // 10**6,
            insists=self._insists(reservation),
            is_urgent=reservation.is_urgent,
            is_unconfirmed=self._unconfirmed.is_in_doubt(call),
            round=reservation.round if leg == 0 else 0,
            is_gated=reservation.is_gated,
            ceiling=call.elastic.highest if call.elastic else None,
            loan_ns=call.elastic.loan_ns if call.elastic else 0,
            awaits_room=leg in reservation.lent_at,
            via=call.via,
            group=None if call.group == call.src else call.group,
        )


class PlannedHome(Home):
    """Under `lsl` the root has decided that a call fits, so it keeps what it holds and waits out a late release."""

    def _start(self, reservation: Reservation) -> None:
        if reservation.is_urgent:
            self._go_on(reservation)
        else:
            reservation.waits_at = 0
            self._ask(reservation, 0)

    def _keeps_what_it_holds(self, reservation: Reservation) -> bool:
        return True

    def _insists(self, reservation: Reservation) -> bool:
        return False
