"""Which capacities are in force. They are derived from the time that the engine is told, so none is journalled."""

from callsched_controller.engine.clock import Clock
from callsched_controller.network import Network
from callsched_controller.network.calendar import Dial
from callsched_controller.network.outlook import next_step
from callsched_controller.scheduling.ledger import Ledger
from callsched_protocol.times import Nanoseconds

_NEVER: Nanoseconds = 2**200
_AT_ONCE = -_NEVER


class Hours:
    def __init__(self, network: Network, clock: Clock, ledger: Ledger) -> None:
        self.due_ns = _AT_ONCE if network.has_timetable else _NEVER  # when they next change
        self.since_ns: Nanoseconds = 0  # when they were put in force
        self.dial = network.calendar.dial
        self._network = network
        self._clock = clock
        self._ledger = ledger

    def set_dial(self, dial: Dial) -> None:
        """The wall clock has been set."""
        self.dial = dial
        if self._network.has_timetable:
            self.due_ns = _AT_ONCE

    def change_network(self, network: Network) -> None:
        self._network = network
        self.put_in_force()

    def put_in_force(self) -> None:
        network = self._network.with_dial(self.dial)
        step_ns = next_step(network, self._clock.now)
        self.since_ns, self.due_ns = self._clock.now, _NEVER if step_ns is None else step_ns
        self._ledger.change_capacities(network.at(self._clock.now))
