"""Booking for a controller of the whole network: every call goes straight to List-Scheduling."""

from collections.abc import Iterator
from typing import cast

from callsched_controller.engine.booking import Booking, RoundState
from callsched_controller.engine.calls import Call
from callsched_controller.engine.loans.desk import LoanDesk
from callsched_controller.engine.unconfirmed import Unconfirmed
from callsched_controller.network import Network
from callsched_controller.scheduling.guard import Guard
from callsched_controller.scheduling.ledger import Ledger
from callsched_controller.scheduling.list_scheduling import ListScheduler
from callsched_controller.scheduling.turns import Turns
from callsched_controller.settings import Settings
from callsched_protocol.times import Nanoseconds


class LocalBooking(Booking):
    def __init__(
        self, settings: Settings, ledger: Ledger, unconfirmed: Unconfirmed, turns: Turns, loans: LoanDesk
    ) -> None:
        guard = Guard(ledger, settings.max_wait_ns)
        super().__init__(ledger, unconfirmed, guard, loans)
        self._policy = settings.policy
        self._turns = turns
        self._scheduler = ListScheduler(ledger, turns, guard)

    def place_of(self, call: Call) -> int:
        return self._policy.place(self._ledger.network, *call.ends, call.bandwidth, call.priority, call.ticket)

    def add(self, call: Call) -> None:
        self._scheduler.add(call)

    def add_active(self, call: Call) -> None:
        self._scheduler.add_active(call)

    def remove(self, call: Call) -> None:
        self._scheduler.remove(call)

    def read_list(self, now: Nanoseconds) -> Iterator[Call]:
        return cast("Iterator[Call]", self._scheduler.admissions(now))

    def change_network(self, network: Network) -> None:
        super().change_network(network)
        self._turns.change_network(network)

    def round_state(self) -> RoundState:
        return RoundState(0, self._turns.level, self._turns.last_ticket, 0, [])

    def restore_round(self, state: RoundState) -> None:
        self._turns.level, self._turns.last_ticket = state.level, state.last_ticket

    def why_held_up(self, call: Call) -> str | None:
        return self._turns.why_not_yet(call) or super().why_held_up(call)
