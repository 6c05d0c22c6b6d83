"""Which setups become calls: those that the network can carry, within the controller's limits."""

from callsched_controller.engine import rejections
from callsched_controller.engine.answers import Answers
from callsched_controller.engine.calls import WAITING, Call, CallTable
from callsched_controller.engine.clock import Clock
from callsched_controller.engine.elastic import Elastic
from callsched_controller.engine.hints import Hints
from callsched_controller.engine.lifecycle import Lifecycle
from callsched_controller.engine.moves import Move
from callsched_controller.engine.sizing import Room
from callsched_controller.network import Link, Network
from callsched_controller.scheduling.claims import BOOKED
from callsched_controller.scheduling.ledger import Ledger
from callsched_controller.settings import Settings
from callsched_protocol.amounts import Share
from callsched_protocol.requests import Setup
from callsched_protocol.times import from_seconds


class Intake:
    def __init__(
        self,
        settings: Settings,
        clock: Clock,
        calls: CallTable,
        ledger: Ledger,
        move: Move,
        lifecycle: Lifecycle,
        answers: Answers,
    ) -> None:
        self.is_overloaded = False
        self.arrivals: list[Call] = []  # of this step
        self._settings = settings
        self._clock = clock
        self._calls = calls
        self._ledger = ledger
        self._move = move
        self._lifecycle = lifecycle
        self._answers = answers
        self._hints = Hints(clock)
        self.change_network(settings.network)

    def change_network(self, network: Network) -> None:
        self._smallest_capacity = min(network.capacities)

    def open(self, src: str, setup: Setup) -> Call | None:
        """None if it is rejected, or cannot be placed yet."""
        settings, network, dst = self._settings, self._ledger.network, setup.dst
        is_from_earlier_tree, via = setup.active and self._move.is_recent, None
        if src == dst or src not in network or dst not in network:
            if src == dst or not is_from_earlier_tree:
                self._answers.reject(rejections.bad_ends(network, src, setup, self._hints))
                return None
            if (via := self._move.ends_of(network, src, dst)) is None:
                return None  # another controller may yet tell us where the removed node was
        bandwidth, ceiling, is_deferred = setup.bandwidth, setup.ceiling, False
        if isinstance(ceiling, int) and isinstance(bandwidth, int) and ceiling < bandwidth:
            self._answers.reject(rejections.low_ceiling(src, setup, bandwidth, ceiling))
            return None
        if isinstance(bandwidth, Share) or bandwidth > self._smallest_capacity:
            room = Room.between(network, via or (src, dst))
            bandwidth = room.size_of(bandwidth, is_in_use=setup.active)
            if room.is_never_enough_for(setup.bandwidth) and not is_from_earlier_tree:
                self._answers.reject(rejections.too_large(network, room, src, setup, bandwidth))
                return None
            is_deferred = bandwidth > room.now
        is_full = self._calls.waiting_count + self._calls.active_count >= settings.live_limit
        if is_full or (self.is_overloaded and not setup.active):
            self._answers.reject(rejections.busy(settings, src, setup, bandwidth, is_full=is_full))
            return None
        lease_ns = settings.lease_ns if setup.lease is None else from_seconds(setup.lease)
        call = Call(src, setup, bandwidth, lease_ns, self._clock.new_stamp(), self._clock.now)
        call.via, call.deferred_ns = via, call.arrived_ns if is_deferred else None
        if ceiling is not None:
            # No longer than its lease, so that a recovery which outlasts the leases outlasts the loans too.
            loan_ns = min(settings.loan_ns, lease_ns or settings.loan_ns)
            call.elastic = Elastic(bandwidth, loan_ns, setup.priority, ceiling)
            Room.between(network, call.ends).work_out_ceiling(call)
        self.arrivals.append(call)
        self._lifecycle.begin(call, setup.token)
        return call

    def turn_away_overflow(self) -> bool:
        """The limits apply after the reading, so that a call which fits at once is never refused for a full list."""
        settings, calls = self._settings, self._calls
        before = calls.waiting_count
        if before > min(settings.waiting_limit, settings.waiting_limit_per_node):
            unbooked = [call for call in reversed(self.arrivals) if call.stage is not BOOKED]
            for call in unbooked:
                is_greedy = calls.waiting_by_source.get(call.src, 0) > settings.waiting_limit_per_node
                if call.state is WAITING and is_greedy:
                    self._lifecycle.reject(call, rejections.queue_full(settings, call, is_own_fault=True))
            for call in unbooked:
                if call.state is WAITING and calls.waiting_count > settings.waiting_limit:
                    self._lifecycle.reject(call, rejections.queue_full(settings, call, is_own_fault=False))
        return calls.waiting_count < before

    def reject_as_too_large(self, call: Call, link: Link) -> None:
        """On the word of the link's owner."""
        self._lifecycle.reject(
            call, rejections.too_large_for(self._ledger.network, link, call.src, call, call.bandwidth)
        )
