"""A token bucket, with no clock. Bytes are paid for before they are sent, so a lower rate inherits no debt."""

from callsched_protocol.times import SECOND, Nanoseconds

BURST_SECONDS = 1 / 20


class Bucket:
    """It serves one piece at a time: ask with `take` until that is let through, or `abandon` it."""

    __slots__ = ("_burst", "_filled_ns", "_level", "_owed", "_rate")

    def __init__(self, now: Nanoseconds, bytes_per_second: float) -> None:
        self._rate = bytes_per_second
        self._level = self._burst = bytes_per_second * BURST_SECONDS
        self._filled_ns = now
        self._owed: float = 0  # by the piece that waits, which may save up more than a burst

    def set_rate(self, since_ns: Nanoseconds, bytes_per_second: float) -> None:
        self._fill(since_ns)
        self._rate, self._burst = bytes_per_second, bytes_per_second * BURST_SECONDS
        self._spill()

    def take(self, now: Nanoseconds, size: float) -> float:
        """0 if the piece may go. Else the seconds after which to ask again."""
        self._fill(now)
        if size <= self._level:
            self._level -= size
            self._owed = 0
            return 0
        self._owed = size
        return (size - self._level) / self._rate

    def abandon(self) -> None:
        self._owed = 0

    def _fill(self, now: Nanoseconds) -> None:
        if now > self._filled_ns:
            self._level += (now - self._filled_ns) * self._rate / SECOND
            self._filled_ns = now
        # A sleep that was a little too long is made up for. Anything longer was a pause.
        if self._level > self._owed + self._burst:
            self._spill()

    def _spill(self) -> None:
        self._level = min(self._level, max(self._burst, self._owed))
