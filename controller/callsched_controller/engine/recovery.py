"""When the engine admits no new call: during a roll call, and while it learns or waits out calls that it may not know.

docs/safety.md has the rule, and why it is enough.
"""

from collections.abc import Container

from callsched_controller.engine.booking import Booking
from callsched_controller.engine.calls import WAITING, Call, CallTable
from callsched_controller.engine.clock import EVER_NS, Clock
from callsched_controller.engine.leases import Leases
from callsched_controller.engine.lifecycle import Lifecycle
from callsched_controller.engine.peers import Peers
from callsched_controller.engine.unconfirmed import Unconfirmed
from callsched_protocol.requests import Renew
from callsched_protocol.times import Nanoseconds


class Recovery:
    def __init__(
        self,
        clock: Clock,
        calls: CallTable,
        leases: Leases,
        unconfirmed: Unconfirmed,
        booking: Booking,
        peers: Peers,
        lifecycle: Lifecycle,
    ) -> None:
        self.length_ns: Nanoseconds = 0  # of the present recovery; 0 if there is none
        self.own_epochs: Container[int] = ()  # in which our journal was the one in use
        self.forgotten_count = 0  # how often a witness has shown a call that neither journal nor broker told of
        self.is_in_doubt = unconfirmed.is_in_doubt
        self._clock = clock
        self._calls = calls
        self._leases = leases
        self._unconfirmed = unconfirmed
        self._booking = booking
        self._peers = peers
        self._lifecycle = lifecycle
        self._ends_ns: Nanoseconds = 0  # 0 until it has begun
        self._reclaimed: list[Call] = []  # booked out of turn in this step, and not yet admitted
        self._disputed: list[Call] = []  # active to their holders, and waiting to us
        self._is_calling_roll = False
        self._heeds_witnesses = False  # once for each roll call, so that no node can pause everybody again and again

    @property
    def admits_no_new_calls(self) -> bool:
        return self._booking.is_frozen

    @property
    def ends_ns(self) -> Nanoseconds | None:
        """None if there is no recovery, or it waits for another controller's word."""
        if not self.length_ns or self._peers.missing_roots():
            return None
        return max(self._ends_ns, self._peers.sure_ns())

    @property
    def has_begun(self) -> bool:
        return bool(self._ends_ns)

    def overdue_roots(self) -> list[str]:
        """Those for whose word alone the recovery still waits."""
        is_time_up = self.length_ns and self._clock.now >= self._ends_ns
        return sorted(self._peers.missing_roots()) if is_time_up else []

    def close(self) -> None:
        if not self.admits_no_new_calls:
            self._booking.freeze()

    def resume(self, missed_ns: Nanoseconds, doubt_ns: Nanoseconds, calls_roll: bool) -> None:
        if not self._ends_ns:  # the journal's unfinished recovery begins again
            doubt_ns = max(doubt_ns, self.length_ns)
        self.make_up_for(EVER_NS if doubt_ns else missed_ns)
        if doubt_ns or not self.length_ns:
            self._unconfirmed.reset([*self._calls.live(), *self._peers.grants()])
        if doubt_ns:
            self._begin(doubt_ns)
        self._is_calling_roll, self._heeds_witnesses = calls_roll, True
        self._open_or_close()
        self._peers.call_roll()

    def end_roll_call(self) -> None:
        self._is_calling_roll = False
        self._open_or_close()
        if self.length_ns:
            self._remind_those_who_wait()

    def make_up_for(self, missed_ns: Nanoseconds) -> None:
        """Time in which we could confirm no renewal counts neither for a lease nor for a recovery.

        After `EVER_NS`, both begin afresh.
        """
        now = self._clock.now
        if missed_ns < EVER_NS:
            self._leases.postpone_all(missed_ns)
        else:
            for call in self._calls.live():
                self._leases.renew(call, now)
        if self._ends_ns:
            self._ends_ns = min(self._ends_ns + missed_ns, now + self.length_ns)

    def end_if_over(self, heard_ns: Nanoseconds) -> None:
        if (ends_ns := self.ends_ns) is None or ends_ns > heard_ns:
            return
        # Leases are rounded up, and a call that only the journal speaks for must not be admitted in between.
        for call in [claim for claim in self._unconfirmed.claims if isinstance(claim, Call)]:
            if self._leases.is_nearly_over(call, heard_ns):
                self._lifecycle.lose(call)
        self.length_ns = self._ends_ns = 0
        self._open_or_close()
        self._remind_those_who_wait()

    def on_forgotten_call(self) -> None:
        """A holder or another controller knows a call that we do not. So there may be more."""
        if self._heeds_witnesses and not self.length_ns:
            self._heeds_witnesses = False
            self.forgotten_count += 1
            self._begin(self._leases.ceiling.at(self._clock.now))
            self._open_or_close()
            if not self._is_calling_roll:
                self._remind_those_who_wait()

    def on_lost_grant(self, call: Call) -> None:
        if not (self.length_ns and self.is_in_doubt(call)):  # else our journal is behind, and the call long over
            self._unconfirmed.note_overbooked(call)
        self._lifecycle.lose(call)

    def reclaim(self, call: Call) -> None:
        """Its holder says that a waiting call is active. Outside a recovery, it takes its turn like a new call."""
        if not self.length_ns:
            self._disputed.append(call)
            return
        if call.deferred_ns is not None:
            self._lifecycle.list_anew(call, call.bandwidth)
        if self._booking.reclaim(call):
            self._reclaimed.append(call)

    def admit_reclaimed(self) -> None:
        """Before the reading."""
        for call in self._reclaimed:
            if call.state is WAITING:
                self._lifecycle.admit(call)
        self._reclaimed.clear()

    def count_disputed(self) -> None:
        """After the reading."""
        while self._disputed:
            call = self._disputed.pop()
            if call.state is WAITING and (call.deferred_ns is not None or self._booking.is_known_to_wait(call)):
                self._unconfirmed.note_overbooked(call)

    def on_refused_renewal(self, src: str, renew: Renew) -> None:
        if not self._heeds_witnesses:
            return
        active = (self._calls.get(src, call_id) for call_id in renew.active)
        is_from_elsewhere = renew.epoch is not None and renew.epoch not in self.own_epochs
        if any(call is None or call.state is WAITING for call in active) or (
            is_from_elsewhere and any(self._calls.get(src, call_id) is None for call_id in renew.waiting)
        ):
            self.on_forgotten_call()

    def _remind_those_who_wait(self) -> None:
        for call in self._calls.live():
            if call.state is WAITING:
                self._lifecycle.remind(call)

    def _begin(self, length_ns: Nanoseconds) -> None:
        self._ends_ns = max(self._ends_ns, self._clock.now + length_ns)
        self._peers.be_unsure_until(self._ends_ns)
        self.length_ns = max(self.length_ns, length_ns)

    def _open_or_close(self) -> None:
        if self._is_calling_roll or self.length_ns:
            self.close()
            return
        for claim in self._unconfirmed.settle():
            if isinstance(claim, Call):
                self._lifecycle.lose(claim)
            else:
                self._peers.drop(claim)
        self._unconfirmed.move.end()
        if self.admits_no_new_calls:
            self._booking.thaw()
