"""Makes a replay's controllers follow the timetables on the log's clock.

They are told as they start at which moment that clock will begin to run, so the moment must lie after their start.
"""

import asyncio
import time
from fractions import Fraction

from callsched_controller.network.calendar import Dial
from callsched_protocol.times import SECOND, Nanoseconds
from callsched_testbed.logs.log import Log
from callsched_testbed.replay.pace import LogClock

_LEAD_NS = 2 * SECOND
_LEAD_EACH_NS = SECOND


class Missed(Exception):
    """The controllers and agents were not ready in time, and must start again."""


class Appointment:
    def __init__(self, log: Log, speed: float, controllers: int) -> None:
        self._first_ns = log.network.calendar.dial.to_unix(log.first_arrival_ns)
        self._speed = Fraction(speed)
        self._lead_ns = _LEAD_NS + _LEAD_EACH_NS * controllers
        self._begins_ns = 0

    def make(self) -> Dial:
        """For controllers that start now."""
        self._begins_ns = time.time_ns() + self._lead_ns
        return Dial(self._first_ns, self._begins_ns, self._speed)

    async def keep(self) -> Nanoseconds:
        """Waits for the moment, and returns its Unix time. The next one, after a miss, leaves more time."""
        early_ns = self._begins_ns - time.time_ns()
        if early_ns < 0:
            self._lead_ns = (self._lead_ns - early_ns) * 3 // 2
            raise Missed
        await asyncio.sleep(early_ns / SECOND)
        return self._begins_ns


def wall_dial(clock: LogClock) -> Dial:
    """Where the log's times fell in the timetables of controllers that follow the wall clock."""
    return Dial(clock.begins_ns, clock.start_ns, 1 / Fraction(clock.speed))
