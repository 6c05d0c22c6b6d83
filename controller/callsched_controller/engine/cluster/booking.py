"""Booking among several controllers: a path that is all ours goes to our ledger, and any other to its owners."""

from collections.abc import Iterator

from callsched_controller.engine.booking import Booking, Forgotten, Lost, TooLarge, Verdict, Waits
from callsched_controller.engine.calls import WAITING, Call, CallTable
from callsched_controller.engine.clock import Clock, earliest
from callsched_controller.engine.cluster.guard import ClusterGuard
from callsched_controller.engine.cluster.home import Home
from callsched_controller.engine.cluster.leg import Leg
from callsched_controller.engine.cluster.loans import ClusterLoanDesk
from callsched_controller.engine.cluster.messages import (
    Answer,
    Ask,
    LoanAnswer,
    LoanAsk,
    Message,
    Overdue,
    Release,
    RollCall,
    Statement,
)
from callsched_controller.engine.cluster.messenger import REPEAT_NS, Messenger
from callsched_controller.engine.cluster.owner import Owner
from callsched_controller.engine.cluster.paths import Paths
from callsched_controller.engine.cluster.peers import ClusterPeers
from callsched_controller.engine.cluster.relay import Relay
from callsched_controller.engine.cluster.roll_call import RollCalls
from callsched_controller.engine.leases import LeaseCeiling
from callsched_controller.engine.loans.lender import Lender
from callsched_controller.engine.unconfirmed import Unconfirmed
from callsched_controller.network import Link
from callsched_controller.scheduling.claims import OUTSIDE, Claim
from callsched_controller.scheduling.guard import Guarded
from callsched_controller.scheduling.ledger import Ledger
from callsched_controller.settings import Settings
from callsched_protocol.errors import quoted
from callsched_protocol.times import Nanoseconds


class ClusterBooking(Booking):
    _PATHS = Paths
    _HOME = Home
    _guard: ClusterGuard
    loans: ClusterLoanDesk

    def __init__(
        self,
        settings: Settings,
        clock: Clock,
        calls: CallTable,
        ledger: Ledger,
        unconfirmed: Unconfirmed,
        ceiling: LeaseCeiling,
    ) -> None:
        self._calls = calls
        self._paths = paths = self._PATHS(settings.network, settings.policy)
        self._messenger = messenger = Messenger(settings.roots, settings.first_root)
        self._home = self._HOME(clock, ledger, unconfirmed, paths, messenger)
        lender = Lender(clock, ledger)
        self._owner = Owner(clock, ledger, unconfirmed, ceiling, paths, messenger, lender)
        self._roll_calls = RollCalls(clock, messenger)
        self._repeat_ns: Nanoseconds = 0
        self.peers = ClusterPeers(settings, clock, paths, messenger, self._owner, self._roll_calls)
        guard = ClusterGuard(ledger, settings.max_wait_ns, clock, paths, messenger, self._claims_of)
        loans = ClusterLoanDesk(lender, Relay(clock, messenger), self._owner, calls, settings.network, paths, messenger)
        super().__init__(ledger, unconfirmed, guard, loans)

    def place_of(self, call: Call) -> int:
        return self._paths.place(*call.ends, call.bandwidth, call.priority, call.ticket)

    def add(self, call: Call) -> None:
        self._pursue(call)

    def add_active(self, call: Call) -> None:
        if self._is_local(call):
            self._ledger.impose(call)
        else:
            self._unconfirmed.claims[call] = None
            self._home.restore_granted(call)

    def reclaim(self, call: Call) -> bool:
        if self._is_local(call):
            return super().reclaim(call)
        self._home.begin(call, is_urgent=True)
        return False

    def remove(self, call: Call) -> None:
        self._ledger.remove(call)
        self._home.end(call)
        self._guard.remove(call)

    def freeze(self) -> None:
        super().freeze()
        self._home.forget_unfinished()
        self._owner.withdraw_offers()

    def thaw(self) -> None:
        super().thaw()
        for call in sorted(self._calls.live(), key=lambda call: call.ticket):
            self._pursue(call)

    def read_list(self, now: Nanoseconds) -> Iterator[Verdict]:
        if now >= self._repeat_ns:
            self._repeat_ns = now + REPEAT_NS
            self._repeat()
        incoming = self._messenger.incoming
        while True:
            while incoming:
                yield from self._read_message(incoming.popleft())
            self._guard.update(now)
            while claim := self._ledger.book_first_that_fits():
                if isinstance(claim, Leg):
                    self._owner.on_booked(claim)
                elif isinstance(claim, Call):
                    yield claim
                    self._guard.remove(claim)
                    self._guard.update(now)
            self._owner.after_reading()
            if not incoming:
                return

    def next_deadline(self) -> Nanoseconds | None:
        return earliest(super().next_deadline(), self._repeat_ns if self._has_something_to_repeat() else None)

    def prepare_for_change(self) -> None:
        super().prepare_for_change()
        self._owner.withdraw_offers()

    def holds_room(self, call: Call) -> bool:
        reservation = self._home.of(call)
        return bool(reservation.granted or reservation.is_asking) if reservation else super().holds_room(call)

    def is_reclaiming(self, call: Call) -> bool:
        reservation = self._home.of(call)
        return reservation is not None and reservation.is_urgent

    def is_known_to_wait(self, call: Call) -> bool:
        reservation = self._home.of(call)
        return not (reservation.is_asking or reservation.lent_at) if reservation else super().is_known_to_wait(call)

    def silent_roots(self) -> set[str]:
        return self._home.silent_roots

    def full_links(self, call: Call) -> list[Link]:
        reservation = self._home.of(call)
        return list(reservation.blocked_on) if reservation else super().full_links(call)

    def why_held_up(self, call: Call) -> str | None:
        if silent := self._silent_roots_needed_by(call):
            return f"no controller answers for the root {quoted(min(silent))}"
        return self._why_not_its_turn(call) or super().why_held_up(call)

    def _waits_for_loans(self, call: Call) -> bool:
        reservation = self._home.of(call)
        return bool(reservation.lent_at) if reservation else super()._waits_for_loans(call)

    def _silent_roots_needed_by(self, call: Call) -> set[str]:
        reservation = self._home.of(call)
        return self._home.silent_roots.intersection(reservation.owners if reservation else ())

    def _why_not_its_turn(self, call: Call) -> str | None:
        return None

    def _is_local(self, call: Call) -> bool:
        return self._messenger.roots.issuperset(self._paths.owners(*call.ends))

    def _pursue(self, call: Call) -> None:
        """Take a waiting call as far as it may go now."""
        if call.state is not WAITING or call.deferred_ns is not None:
            return
        if self._is_local(call):
            if call.stage is OUTSIDE:
                self._ledger.request(call)
        elif self._ledger.is_frozen:
            return  # asking and giving back could free a grant of an active call that we do not know yet
        else:
            self._home.begin(call)
        self._guard.add(call)

    def _read_message(self, message: Message) -> Iterator[Verdict]:
        match message:
            case Ask():
                if leg := self._owner.on_ask(message):
                    self._guard.on_claim(leg)
            case Release():
                self._owner.on_release(message)
            case Answer():
                yield from self._read_answer(message, self._calls.get(message.src, message.id))
            case LoanAsk():
                self.loans.on_ask(message)
            case LoanAnswer():
                self.loans.on_answer(message)
            case Overdue():
                self._guard.on_overdue(message)
            case RollCall() if self._roll_calls.is_owed(message):
                roots = frozenset(message.roots)
                self._roll_calls.state(message, self._home.held_at(roots), self._owner.granted_to(roots))
            case Statement() if self._roll_calls.on_statement(message):
                yield from self._read_statement(message)

    def _read_statement(self, statement: Statement) -> Iterator[Verdict]:
        lacks_grant = any(not (ask.is_unconfirmed or self._owner.knows_of(ask)) for ask in statement.held)
        if lacks_grant or any(self._calls.get(src, call_id) is None for src, call_id in statement.granted):
            yield Forgotten()
        for ask in statement.held:
            self._owner.on_ask(ask)

    def _read_answer(self, answer: Answer, call: Call | None) -> Iterator[Verdict]:
        result = self._home.on_answer(answer, call)
        if call is None:
            return
        if result == "complete":
            self._guard.remove(call)
            yield call
        elif result == "too_large":
            path = self._ledger.network.path(*call.ends)
            yield TooLarge(call, next((link for link in path if link in answer.links), path[0]))
        elif result == "waits" and self._why_not_its_turn(call) is None:
            yield Waits(call)
        elif result == "lost":
            yield Lost(call)

    def _has_something_to_repeat(self) -> bool:
        return bool(self._owner.legs or self._home or self._ledger.is_frozen or self._guard.has_news_to_repeat)

    def _repeat(self) -> None:
        self._home.repeat()
        self._owner.repeat()
        self._guard.repeat()
        self._roll_calls.repeat(is_recovering=self._ledger.is_frozen)

    def _claims_of(self, guarded: Guarded) -> list[Claim]:
        call = self._calls.get(guarded.src, guarded.id)
        return [*([call] if call else []), *self._owner.of_call(guarded.src, guarded.id, guarded.dst)]
