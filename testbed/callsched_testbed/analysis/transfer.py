"""What a call has left to send, while its rate changes."""

from callsched_protocol.amounts import Amount
from callsched_protocol.times import Nanoseconds
from callsched_testbed.logs.log import LoggedCall


class Transfer:
    """It starts at the call's floor."""

    __slots__ = ("_left", "_since_ns", "end_ns", "rate")

    def __init__(self, call: LoggedCall, start_ns: Nanoseconds) -> None:
        self.rate = call.bandwidth
        self.end_ns = start_ns + call.duration_ns  # if the rate stays; rounded up
        self._left = call.bandwidth * call.duration_ns
        self._since_ns = start_ns

    def left_at(self, now_ns: Nanoseconds) -> int:
        """As an amount times nanoseconds."""
        return max(self._left - self.rate * (now_ns - self._since_ns), 0)

    def change_rate(self, now_ns: Nanoseconds, rate: Amount) -> None:
        self._left, self._since_ns, self.rate = self.left_at(now_ns), now_ns, rate
        if self._left:
            self.end_ns = now_ns - (-self._left // rate)
