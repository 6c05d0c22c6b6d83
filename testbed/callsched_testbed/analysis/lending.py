"""A simulation's active calls: their loans, which move at once, and the ends that follow from them.

An end is rounded up to the nanosecond. Each start or end divides anew all loans that it can reach, so many borrowers at
once are slow.
"""

from collections.abc import Callable, Iterator
from heapq import heapify, heappop, heappush
from typing import NamedTuple

from callsched_controller.scheduling.claims import Claim
from callsched_controller.scheduling.division import Division
from callsched_controller.scheduling.ledger import Ledger
from callsched_protocol.amounts import Amount
from callsched_protocol.times import Nanoseconds
from callsched_testbed.analysis.transfer import Transfer
from callsched_testbed.logs.log import LoggedCall, RateChange

_ENDS_PER_CALL = 4  # a rate that changes leaves its old end in the heap


class _Active(NamedTuple):
    call: LoggedCall
    claim: Claim
    transfer: Transfer


class Lending:
    """Calls are known by their position in the log, which is also the id of their claim."""

    def __init__(self, ledger: Ledger, on_rate: Callable[[RateChange], object] | None) -> None:
        self._ledger = ledger
        self._in_force = ledger.network
        self._division = Division(ledger)
        self._on_rate = on_rate
        self._active: dict[int, _Active] = {}
        self._ends: list[tuple[Nanoseconds, int]] = []  # a heap
        self._untold: dict[int, _Active] = {}

    def start(self, now_ns: Nanoseconds, position: int, call: LoggedCall, claim: Claim) -> None:
        active = self._active[position] = self._untold[position] = _Active(call, claim, Transfer(call, now_ns))
        heappush(self._ends, (active.transfer.end_ns, position))
        self._ask_for_loan(active)

    def next_end(self) -> Nanoseconds | None:
        while self._ends:
            end_ns, position = self._ends[0]
            if position in self._active and self._active[position].transfer.end_ns == end_ns:
                return end_ns
            heappop(self._ends)
        return None

    def end_those_done(self, now_ns: Nanoseconds) -> Iterator[int]:
        """Once the engine's clock is at this time. Their floors are still booked."""
        while self.next_end() == now_ns:
            _, position = heappop(self._ends)
            active = self._active.pop(position)
            self._count_as_service(active, active.call.bandwidth)
            self._division.leave(active.claim)
            yield position

    def divide(self, now_ns: Nanoseconds) -> None:
        """Once all that starts or ends at this instant has done so."""
        if self._in_force is not self._ledger.network:
            self._in_force = self._ledger.network
            for active in self._active.values():
                self._ask_for_loan(active)
        for portion in self._division.divide() if self._division.is_stale else ():
            active = self._active[position := int(portion.claim.id)]
            if (rate := active.call.bandwidth + portion.loan) != active.transfer.rate:
                self._count_as_service(active, rate)
                active.transfer.change_rate(now_ns, rate)
                heappush(self._ends, (active.transfer.end_ns, position))
                self._untold[position] = active
        if len(self._ends) > _ENDS_PER_CALL * len(self._active):
            self._ends = [(active.transfer.end_ns, position) for position, active in self._active.items()]
            heapify(self._ends)
        if self._on_rate is not None:
            for _, (call, _, transfer) in sorted(self._untold.items()):
                self._on_rate(RateChange(now_ns, call.src, call.id, transfer.rate))
        self._untold.clear()

    def _count_as_service(self, active: _Active, new_rate: Amount) -> None:
        if self._ledger.services is not None and new_rate != active.transfer.rate:
            self._ledger.services.add_rate(active.claim, new_rate - active.transfer.rate)

    def _ask_for_loan(self, active: _Active) -> None:
        call, claim, _ = active
        if call.ceiling is not None:
            wanted = self._ledger.network.ceiling(call.src, call.dst, call.bandwidth, call.ceiling) - call.bandwidth
            if wanted or claim in self._division.portions:
                self._division.want(claim, wanted, call.priority)
