"""The time that the engine was last told, and the stamps that it draws from that."""

from callsched_protocol.times import Nanoseconds

EVER_NS: Nanoseconds = 2**62

_STAMPS_PER_RESERVE = 1_000_000
_CENTURY_US = 100 * 365 * 24 * 3600 * 10**6


class Clock:
    def __init__(self) -> None:
        self.now: Nanoseconds = 0
        self.stamp_ceiling = 0  # journalled, so that stamps keep growing after a crash whatever the time is then
        self._stamp = 0

    def new_stamp(self) -> int:
        """A number above all before it, and near the time in microseconds, so that controllers can compare theirs."""
        clock = self.now // 1000
        self._stamp = stamp = clock if clock > self._stamp else self._stamp + 1
        if stamp > self.stamp_ceiling:
            self.stamp_ceiling = stamp + _STAMPS_PER_RESERVE
        return stamp

    def is_plausible(self, stamp: int) -> bool:
        """Outrunning a stamp from the far future would push ours out of the range that others accept."""
        return stamp < self.now // 1000 + _CENTURY_US

    def outrun(self, stamp: int) -> None:
        """Make every later stamp larger than this one."""
        self._stamp = max(self._stamp, stamp)


def earliest(*deadlines: Nanoseconds | None) -> Nanoseconds | None:
    first = None
    for deadline in deadlines:
        if deadline is not None and (first is None or deadline < first):
            first = deadline
    return first
