"""What the local clock shows at a given time, on days of 23 and 25 hours too. It is told the time, and reads none."""

from bisect import bisect_right
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from fractions import Fraction
from math import ceil, floor
from typing import NamedTuple

from callsched_controller.network.timetables import DAY, WEEK
from callsched_protocol.times import SECOND, Nanoseconds

DAY_NAMES = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_WEEKDAY_OF_EPOCH = 3
# Python's dates end with the year 9999. Beyond, a zone keeps its last offset.
_EARLIEST, _LATEST = -(6 * 10**10), 25 * 10**10


class Dial(NamedTuple):
    """How a caller's time relates to Unix time: at its `zero_ns` that is `unix_ns`, and runs `speed` times as fast."""

    unix_ns: Nanoseconds = 0
    zero_ns: Nanoseconds = 0
    speed: Fraction | int = 1

    def to_unix(self, time_ns: Nanoseconds) -> Nanoseconds:
        return self.unix_ns + floor((time_ns - self.zero_ns) * self.speed)

    def from_unix(self, unix_ns: Nanoseconds) -> Nanoseconds:
        """The first time at which it is reached."""
        return self.zero_ns + ceil(Fraction(unix_ns - self.unix_ns) / self.speed)


class Calendar(NamedTuple):
    zone: tzinfo = UTC
    dial: Dial = Dial()

    def second_of_week(self, time_ns: Nanoseconds) -> int:
        return self._shown_at(self.dial.to_unix(time_ns) // SECOND)

    def next_of(self, steps: Sequence[int], time_ns: Nanoseconds) -> Nanoseconds:
        """When the clock next reaches one of these sorted seconds of the week, or is put forward or back."""
        now = self.dial.to_unix(time_ns) // SECOND
        shown = self._shown_at(now)
        ahead = bisect_right(steps, shown)
        step = now + (steps[ahead] if ahead < len(steps) else steps[0] + WEEK) - shown
        return self.dial.from_unix(self._first_shift(now, step) * SECOND)

    def local(self, time_ns: Nanoseconds) -> datetime:
        return self._local(self.dial.to_unix(time_ns) // SECOND)

    def text(self, time_ns: Nanoseconds) -> str:
        """For a time within a week, such as `Mon 18:00 Europe/Berlin`."""
        local = self.local(time_ns)
        seconds = f":{local.second:02}" if local.second else ""
        return f"{DAY_NAMES[local.weekday()]} {local.hour:02}:{local.minute:02}{seconds} {self.zone}"

    def _local(self, second: int) -> datetime:
        return (_EPOCH + timedelta(seconds=min(max(second, _EARLIEST), _LATEST))).astimezone(self.zone)

    def _offset_at(self, second: int) -> int:
        return int((self._local(second).utcoffset() or timedelta()).total_seconds())

    def _shown_at(self, second: int) -> int:
        return (second + self._offset_at(second) + _WEEKDAY_OF_EPOCH * DAY) % WEEK

    def _first_shift(self, after: int, until: int) -> int:
        """The first second with another offset, or else `until`. No zone shifts twice within a day."""
        offset = self._offset_at(after)
        for start in range(after, until, DAY):
            seconds = range(start, min(start + DAY, until) + 1)
            if self._offset_at(seconds[-1]) != offset:
                return seconds[bisect_right(seconds, False, key=lambda second: self._offset_at(second) != offset)]
        return until
