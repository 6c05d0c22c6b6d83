"""When each call's lease runs out."""

from heapq import heappop, heappush

from callsched_controller.calls import Call
from callsched_protocol.times import Nanoseconds

# A lease is rounded up by at most 1/256 of its length, so that calls share slots and a renewal costs next to nothing.
_PRECISION_BITS = 9


class Leases:
    def __init__(self) -> None:
        self.longest_ns: Nanoseconds = 0
        self._slots: dict[Nanoseconds, dict[Call, None]] = {}
        self._times: list[Nanoseconds] = []  # a heap of the slots' keys

    def renew(self, call: Call, now: Nanoseconds) -> None:
        lease_ns = call.lease_ns
        if not lease_ns:
            return
        shift = max(lease_ns.bit_length() - _PRECISION_BITS, 0)
        expires_ns = (((now + lease_ns) >> shift) + 1) << shift
        if expires_ns <= call.expires_ns:
            return
        self.drop(call)
        if expires_ns not in self._slots:
            self._slots[expires_ns] = {}
            heappush(self._times, expires_ns)
        self._slots[expires_ns][call] = None
        call.expires_ns = expires_ns
        if lease_ns > self.longest_ns:
            self.longest_ns = lease_ns

    def drop(self, call: Call) -> None:
        if call.expires_ns:
            del self._slots[call.expires_ns][call]
            call.expires_ns = 0

    def next_expiry(self) -> Nanoseconds | None:
        while self._times and not self._slots[self._times[0]]:
            del self._slots[heappop(self._times)]
        return self._times[0] if self._times else None

    def take_expired(self, now: Nanoseconds) -> list[Call]:
        expired: list[Call] = []
        while self._times and self._times[0] <= now:
            expired += self._slots.pop(heappop(self._times))
        for call in expired:
            call.expires_ns = 0
        return expired
