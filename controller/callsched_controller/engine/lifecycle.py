"""A call's life. Every change of its state is made here.

setup ──> WAITING ──every link booked──> ACTIVE ──ended by another party──> CLOSING
             │                              │                                  │
             └──────────────────────────────┴──── teardown, or lease over ─────┴──> ENDED
"""

from collections.abc import Iterable

from callsched_controller.engine.answers import Answers
from callsched_controller.engine.booking import Booking
from callsched_controller.engine.calls import CLOSING, ENDED, WAITING, Call, CallTable, State
from callsched_controller.engine.clock import Clock
from callsched_controller.engine.leases import Leases
from callsched_controller.engine.unconfirmed import Unconfirmed
from callsched_controller.scheduling.claims import Ends
from callsched_protocol.amounts import Amount
from callsched_protocol.events import EndReason, Event
from callsched_protocol.times import SECOND, Nanoseconds


class Lifecycle:
    def __init__(
        self,
        clock: Clock,
        calls: CallTable,
        leases: Leases,
        unconfirmed: Unconfirmed,
        booking: Booking,
        answers: Answers,
    ) -> None:
        self._clock = clock
        self._calls = calls
        self._leases = leases
        self._unconfirmed = unconfirmed
        self._booking = booking
        self._loans = booking.loans
        self._answers = answers

    def begin(self, call: Call, token: str | None) -> None:
        self._enrol(call)
        self._answers.on_arrived(call, token)
        if call.deferred_ns is None:
            self._booking.add(call)

    def restore(self, stored: Iterable[tuple[Call, State]]) -> None:
        """Take up a journal's calls, given in the order of their tickets."""
        waiting, ended = [], []
        for call, state in stored:
            if state is ENDED:
                self._calls.add(call)
                self._calls.end(call)
                ended.append(call)
                continue
            self._enrol(call)
            if state is WAITING:
                waiting.append(call)
            else:
                self._calls.activate(call)
                call.state = state
                self._booking.add_active(call)
                self._loans.open(call, inherits=True)
        for call in sorted(ended, key=lambda call: call.ended_ns or 0):
            self._remember(call)
        for call in waiting:
            if call.deferred_ns is None:
                self._booking.add(call)

    def admit(self, call: Call) -> None:
        if self._unconfirmed.claims:
            self._unconfirmed.claims.pop(call, None)
        self._calls.activate(call)
        call.admitted_ns = self._clock.now
        if call.elastic is not None:
            self._loans.open(call, inherits=self._booking.is_frozen)
        self._answers.on_admitted(call)

    def defer(self, call: Call, bandwidth: Amount) -> None:
        """The capacities in force are too small for a waiting call."""
        if call.deferred_ns is None:
            self._unlist(call)
            call.deferred_ns = self._clock.now
            self.note_change(call)
        call.bandwidth = bandwidth

    def list_anew(self, call: Call, bandwidth: Amount) -> None:
        """A waiting call keeps its place, and the wait that has been counted for it."""
        if call.deferred_ns is None:
            self._unlist(call)
        else:
            call.waits_from_ns += max(self._clock.now - call.deferred_ns, 0)
            call.deferred_ns, call.round_ticket = None, self._clock.new_stamp()
            self.note_change(call)
            self.remind(call)
        call.bandwidth = bandwidth
        call.place = self._booking.place_of(call)
        self._booking.add(call)

    def take_off(self, call: Call, via: Ends | None) -> None:
        """The tree is about to change under it."""
        if call.state is WAITING:
            self._unlist(call)
        else:
            self._loans.lender.take_off(call)
            self._booking.remove(call)
        if via != call.via:
            call.via = via
            self.note_change(call)

    def put_back(self, call: Call) -> None:
        call.place = self._booking.place_of(call)
        if call.state is not WAITING:
            self._booking.add_active(call)
            self._loans.lender.put_back(call)
        elif call.deferred_ns is None:
            self._booking.add(call)

    def note_change(self, call: Call) -> None:
        self._answers.on_changed(call)

    def remind(self, call: Call) -> None:
        """It waits for another reason than its source was told."""
        self._answers.on_repeated(call, None)

    def renew(self, call: Call) -> None:
        """Its holder has spoken."""
        self._leases.renew(call, self._clock.now)
        if self._unconfirmed.claims and not self._unconfirmed.confirm(call):
            self.lose(call)

    def lengthen_lease(self, call: Call, lease_ns: Nanoseconds) -> None:
        if lease_ns > call.lease_ns > 0:
            self._leases.ceiling.replace(call.lease_ns, lease_ns)
            call.lease_ns = lease_ns
            self._answers.on_changed(call)

    def tear_down(self, src: str, call_id: str, holder: str | None, outcome: str | None = None) -> None:
        """The source has the last word on the outcome, unless the call has ended with one."""
        call = self._calls.get(src, call_id)
        if call is not None and call.is_held_by(holder):
            if outcome is not None and (call.state is not ENDED or call.outcome is None):
                call.outcome = outcome
                self.note_change(call)
            self.end(call, "teardown")

    def hang_up(self, src: str, call_id: str, dst: str, outcome: str | None) -> None:
        call = self._calls.get(src, call_id)
        if call is not None and call.dst == dst:
            if call.reason is None:
                call.outcome = outcome
            self.end(call, "teardown", has_source_stopped=False)

    def lose(self, call: Call) -> None:
        """Its room has gone to another call, or its holder has stayed silent through a recovery."""
        self.end(call, "expired", has_source_stopped=self._unconfirmed.is_in_doubt(call))

    def end(self, call: Call, reason: EndReason, *, has_source_stopped: bool = True) -> None:
        if call.state is ENDED:
            return
        self._answers.on_changed(call)
        if call.reason is None:
            call.reason, call.ended_ns = reason, self._clock.now
            if call.elastic is not None:
                self._loans.stop(call)
            self._answers.on_released(call)
        if not has_source_stopped and call.confirms and call.state is not WAITING:
            call.state = CLOSING
            return
        self._remove(call)
        self._remember(call)

    def reject(self, call: Call, rejection: Event) -> None:
        """A waiting call that is rejected is forgotten, so that its source may try again."""
        self._remove(call)
        self._calls.forget(call)
        self._answers.on_forgotten(call)
        rejection.arrival = call.arrived_ns / SECOND
        self._answers.reject(rejection)

    def forget_ended(self, call: Call) -> None:
        self._calls.forget_ended(call)
        self._answers.on_forgotten(call)

    def _enrol(self, call: Call) -> None:
        call.place = self._booking.place_of(call)
        self._calls.add(call)
        self._leases.ceiling.count(call.lease_ns, 1)

    def _unlist(self, call: Call) -> None:
        self._loans.close(call)
        self._booking.remove(call)

    def _remove(self, call: Call) -> None:
        if self._unconfirmed.claims:
            self._unconfirmed.discard(call)
        if call.elastic is not None or call.state is WAITING:
            self._loans.close(call)
        self._booking.remove(call)
        self._leases.ceiling.count(call.lease_ns, -1)
        self._leases.drop(call)
        self._calls.end(call)

    def _remember(self, call: Call) -> None:
        """Keep an ended call, so that a late duplicate cannot start it again."""
        if forgotten := self._calls.remember(call):
            self._answers.on_forgotten(forgotten)
