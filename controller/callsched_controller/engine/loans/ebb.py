"""Room that a timetable is about to take away is not lent. So by the step, even a dead borrower's loan has run out."""

from callsched_controller.engine.clock import Clock
from callsched_controller.network import Network
from callsched_controller.network.outlook import lowest_between, next_step
from callsched_controller.scheduling.ledger import Ledger
from callsched_protocol.times import SECOND, Nanoseconds

_DRIFT_PERCENT = 5
_REACTION_NS = SECOND // 4  # a division may be put off for less than this


class Ebb:
    def __init__(self, clock: Clock, ledger: Ledger) -> None:
        self.due_ns: Nanoseconds | None = None  # when the next step comes into view
        self._clock = clock
        self._ledger = ledger
        self._lead_ns: Nanoseconds = 0
        self._seen: Network | None = None

    def cover(self, loan_ns: Nanoseconds, *, is_alone: bool) -> None:
        lead_ns = loan_ns * (100 + _DRIFT_PERCENT) // 100 + _REACTION_NS
        if lead_ns > self._lead_ns or (is_alone and lead_ns != self._lead_ns):
            self._lead_ns, self._seen = lead_ns, None

    def look_ahead(self) -> None:
        network, now = self._ledger.network, self._clock.now
        if network is self._seen and (self.due_ns is None or now < self.due_ns):
            return
        step_ns = next_step(network, now + self._lead_ns)
        self._seen, self.due_ns = network, None if step_ns is None else step_ns - self._lead_ns
        if network.has_timetable:
            self._ledger.expect(lowest_between(network, now, now + self._lead_ns))
