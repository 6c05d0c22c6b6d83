"""The one state machine that decides every admission: live, in simulation, and in the fault tests.

It does no I/O and reads no clock. Each method takes the time and some input, applies it, reads the waiting list once,
and returns an `Outcome`. The caller journals the outcome's changes, and only then sends its messages.

A call lives at its source's *home*: the controller that knows its id, keeps its lease and tells both ends. `lifecycle`
is that life, `booking` gets a call its links, the ledger alone books them, and `loans` lends what that leaves.
"""

from collections.abc import Iterable
from dataclasses import replace

from callsched_controller.engine import rejections
from callsched_controller.engine.answers import Answers
from callsched_controller.engine.assembly import assemble, open_ledger
from callsched_controller.engine.beliefs import Beliefs
from callsched_controller.engine.booking import Forgotten, Lost, TooLarge, Waits
from callsched_controller.engine.calls import ACTIVE, Call, CallTable, State
from callsched_controller.engine.clock import EVER_NS, Clock, earliest
from callsched_controller.engine.hours import Hours
from callsched_controller.engine.intake import Intake
from callsched_controller.engine.leases import Leases
from callsched_controller.engine.lifecycle import Lifecycle
from callsched_controller.engine.moves import Move
from callsched_controller.engine.outcome import Outcome, PeerMessage
from callsched_controller.engine.recovery import Recovery
from callsched_controller.engine.refitting import Refitting
from callsched_controller.engine.rejected import Rejected
from callsched_controller.engine.setups import Setups
from callsched_controller.engine.unconfirmed import Unconfirmed
from callsched_controller.network import Network
from callsched_controller.settings import Settings
from callsched_protocol.events import Sync
from callsched_protocol.requests import Borrow, Renew, Request, Setup, Teardown
from callsched_protocol.times import Nanoseconds


class Engine:
    def __init__(self, settings: Settings, answering: type[Answers] = Answers) -> None:
        self.settings = settings
        self.epoch = 0  # new whenever the controller takes up its roots
        self.clock = clock = Clock()
        self.calls = calls = CallTable(settings.remembered)
        self.leases = leases = Leases(settings.lease_ns)
        self.ledger = open_ledger(settings, clock)
        self.rejected = Rejected(clock, settings.remembered)
        self.hours = Hours(settings.network, clock, self.ledger)
        self.move = Move()
        self.unconfirmed = unconfirmed = Unconfirmed(self.ledger, self.move)
        self.booking, self.peers = booking, peers = assemble(
            settings, clock, calls, self.ledger, unconfirmed, leases.ceiling
        )
        self.loans = booking.loans
        self._answers = answers = answering(booking.is_known_to_wait, unconfirmed.is_in_doubt)
        self._lifecycle = lifecycle = Lifecycle(clock, calls, leases, unconfirmed, booking, answers)
        self.recovery = Recovery(clock, calls, leases, unconfirmed, booking, peers, lifecycle)
        self.refitting = Refitting(calls, self.ledger, self.hours, booking, lifecycle)
        self._intake = Intake(settings, clock, calls, self.ledger, self.move, lifecycle, answers)
        self._setups = Setups(calls, self._intake, lifecycle, self.recovery, answers)
        self._beliefs = Beliefs(settings, calls, lifecycle, self.recovery, answers)

    @property
    def waiting_count(self) -> int:
        return self.calls.waiting_count

    @property
    def active_count(self) -> int:
        return self.calls.active_count

    @property
    def is_overloaded(self) -> bool:
        """Set from outside: new calls are refused until the controller has caught up."""
        return self._intake.is_overloaded

    @is_overloaded.setter
    def is_overloaded(self, is_overloaded: bool) -> None:
        self._intake.is_overloaded = is_overloaded

    @property
    def recovery_ns(self) -> Nanoseconds:
        """How long the present recovery lasts, if there is one."""
        return self.recovery.length_ns

    @property
    def lease_ceiling_ns(self) -> Nanoseconds:
        """For how long a call that we have admitted, or have yet to learn of, may stay active without us."""
        return max(self.leases.ceiling.at(self.clock.now), self.recovery_ns)

    def step(self, now: Nanoseconds, requests: Iterable[tuple[str, Request]] = ()) -> Outcome:
        """Apply the requests, each with its sender, in order; then admit every waiting call that fits."""
        self._set_time(now)
        for sender, request in requests:
            if isinstance(request, Setup):
                self._setups.take(sender, request)
            elif isinstance(request, Teardown):
                self._tear_down(sender, request)
            elif isinstance(request, Renew):
                self._beliefs.renew(sender, request)
            elif isinstance(request, Borrow):
                self._borrow(sender, request)
            else:
                self._answers.reject(rejections.invalid(sender, request))
        return self._settle()

    def receive(self, now: Nanoseconds, messages: Iterable[PeerMessage]) -> Outcome:
        """Take in what another controller says."""
        self._set_time(now)
        for hang_up in self.peers.receive(messages):
            self._lifecycle.hang_up(*hang_up)
        return self._settle()

    def next_deadline(self) -> Nanoseconds | None:
        """When `step` must run again even if no request comes."""
        is_timed = self.ledger.network.weeks and (self.ledger.loads or self.calls.waiting_count)
        return earliest(
            self.booking.next_deadline(),
            self._answers.next_deadline(),
            self.loans.next_deadline() if self.loans.is_busy else None,
            max(self.hours.due_ns, self.clock.now) if is_timed else None,
        )

    def next_expiry(self) -> Nanoseconds | None:
        """When `expire` has something to do."""
        return earliest(self.leases.next_expiry(), self.recovery.ends_ns)

    def expire(self, now: Nanoseconds, heard_ns: Nanoseconds) -> Outcome:
        """End the leases, and the recovery, that were over by `heard_ns`: up to then every renewal has reached us."""
        self._set_time(now)
        for call in self.leases.take_expired(heard_ns):
            self._lifecycle.end(call, "expired")
        self.recovery.end_if_over(heard_ns)
        return self._settle()

    def cancel(self, now: Nanoseconds, src: str, call_id: str, *, force: bool = False) -> Outcome:
        """An operator ends a call. With `force`, its links are freed without waiting for its source to stop."""
        self._set_time(now)
        if call := self.calls.get(src, call_id):
            self._lifecycle.end(call, "cancelled", has_source_stopped=force)
        return self._settle()

    def cancel_group(self, now: Nanoseconds, group: str, *, force: bool = False) -> Outcome:
        """In one step, so that the end of one of its calls admits no other."""
        self._set_time(now)
        for call in [call for call in self.calls.live() if call.group == group]:
            self._lifecycle.end(call, "cancelled", has_source_stopped=force)
        return self._settle()

    def sync(self, now: Nanoseconds, node: str, sync: Sync) -> Outcome:
        """Tell a destination what it has missed."""
        self._set_time(now)
        self._beliefs.sync(node, sync)
        return self._settle()

    def change_network(self, now: Nanoseconds, network: Network) -> Outcome:
        """Active calls go on, and a waiting one that can never fit is rejected. Among several, the shape must stay."""
        self.clock.now, old = now, self.settings.network
        only_roots = () if self.settings.is_central else self.settings.only_roots
        self.settings = self._beliefs.settings = replace(self.settings, network=network, only_roots=only_roots)
        if network.shape_digest != old.shape_digest:
            self.move.is_recent, self.move.known = self.booking.is_frozen, self.move.known.after(old, network, ())
        self._intake.change_network(network)
        self.refitting.change_network(old, network)
        self.peers.refuse_what_can_never_fit()
        return self._settle()

    change_capacities = change_network  # its name in version 0.1

    def resume(
        self,
        now: Nanoseconds,
        *,
        missed_ns: Nanoseconds = EVER_NS,
        recovery_ns: Nanoseconds = 0,
        calls_roll: bool = False,
    ) -> Outcome:
        """Start, or go on after being away for `missed_ns`, in which another controller may have served.

        With `recovery_ns`, calls may be active that the journal does not know. For that long, only those are admitted.
        With `calls_roll`, the same holds until `end_roll_call`, so that their holders have time to speak.
        """
        self.clock.now = now
        self.refitting.take_stock()  # the journal may be of a time with other capacities
        self.loans.begin_epoch(self.epoch)
        self.recovery.resume(missed_ns, recovery_ns, calls_roll)
        return self._settle()

    def end_roll_call(self, now: Nanoseconds) -> Outcome:
        self._set_time(now)
        self.recovery.end_roll_call()
        return self._settle()

    def make_up_for(self, now: Nanoseconds, missed_ns: Nanoseconds) -> None:
        """We have kept our place, but could confirm no renewal for this long."""
        self.clock.now = now
        self.recovery.make_up_for(missed_ns)

    def restore(self, stored: Iterable[tuple[Call, State]]) -> None:
        """Until `resume` has settled whether the journal is current, nothing is asked for and nothing vouched for."""
        self.recovery.close()
        self._lifecycle.restore(stored)

    def _set_time(self, now: Nanoseconds) -> None:
        self.clock.now = now
        if now >= self.hours.due_ns:
            self.refitting.follow_timetable()

    def _tear_down(self, sender: str, teardown: Teardown) -> None:
        if teardown.src is None or teardown.src == sender:
            self._lifecycle.tear_down(sender, teardown.id, teardown.holder, teardown.outcome)
        elif self.settings.is_home_of(teardown.src):
            self._lifecycle.hang_up(teardown.src, teardown.id, sender, teardown.outcome)
        else:
            self.peers.pass_on_hang_up(teardown.src, teardown.id, sender, teardown.outcome)

    def _borrow(self, sender: str, borrow: Borrow) -> None:
        call = self.calls.get(sender, borrow.id)
        if call is not None and call.state is ACTIVE and call.is_held_by(borrow.holder):
            self.loans.borrow(call, borrow)

    def _settle(self) -> Outcome:
        arrivals = self._intake.arrivals
        self.recovery.admit_reclaimed()
        self._read_list()
        if arrivals and self._intake.turn_away_overflow():
            self._read_list()
        self.recovery.count_disputed()
        outcome = self._answers.finish(self.clock.now, arrivals)
        self.peers.hand_over(outcome)
        if outcome.rejected and not self.is_overloaded:
            outcome.changes.update(self.rejected.note(outcome.rejected))
        arrivals.clear()
        self._beliefs.corrected.clear()
        return outcome

    def _read_list(self) -> None:
        if self.loans.lender.tabs:
            self.loans.lender.look_ahead()
        self._act_on_verdicts()
        while self.loans.is_busy:
            for move in self.loans.move():
                if isinstance(move, Call):
                    self._lifecycle.admit(move)
                else:
                    self._answers.tell_of_loan(*move)
            if not self.loans.has_more_to_read:
                return
            self._act_on_verdicts()

    def _act_on_verdicts(self) -> None:
        lent = self.loans.lender.counted
        for verdict in self.booking.read_list(self.clock.now):
            match verdict:
                case Call():
                    # What is booked while the ledger is frozen is in use already.
                    if not lent or self.booking.is_frozen or not self.loans.holds_back(verdict):
                        self._lifecycle.admit(verdict)
                case Waits(call):
                    self._answers.on_waiting(call)
                case TooLarge(call, link):
                    self._intake.reject_as_too_large(call, link)
                case Lost(call):
                    self.recovery.on_lost_grant(call)
                case Forgotten():
                    self.recovery.on_forgotten_call()
