"""The log's clock, and how well a replay keeps up with it.

A replay that falls behind holds arrivals back, so that it does not swamp the controllers. Late loans do not count
against keeping up.
"""

import asyncio
import time
from collections import Counter

from callsched_protocol.times import SECOND, Nanoseconds

TOLERATED_DISTORTION = 0.1

_UNANSWERED_CALLS = 4000
_UNANSWERED_SOURCES = 200  # each costs messages of its own


class LogClock:
    """It shows the log's own times, and runs `speed` times as fast as a real one."""

    def __init__(self, start_ns: Nanoseconds, speed: float, begins_ns: Nanoseconds | None = None) -> None:
        """It shows `start_ns` at the Unix time `begins_ns`; by default now."""
        self.start_ns = start_ns
        self.speed = speed
        steady_ns, unix_ns = time.perf_counter_ns(), time.time_ns()
        self.begins_ns = unix_ns if begins_ns is None else begins_ns
        self._real_start_ns = steady_ns + self.begins_ns - unix_ns

    def now(self) -> Nanoseconds:
        return self.start_ns + int((time.perf_counter_ns() - self._real_start_ns) * self.speed)

    def seconds_until(self, time_ns: Nanoseconds) -> float:
        """Real ones."""
        return (time_ns - self.now()) / self.speed / SECOND

    async def sleep_until(self, time_ns: Nanoseconds) -> None:
        """Never returns early, which a timer may."""
        while (seconds := self.seconds_until(time_ns)) > 0:  # noqa: ASYNC110 (not polling)
            await asyncio.sleep(seconds)


class Window:
    """Holds arrivals back while many calls are unanswered. Sent anyway, they would delay teardowns and renewals."""

    def __init__(self) -> None:
        self._calls = 0
        self._by_source: Counter[str] = Counter()
        self._has_room = asyncio.Event()

    async def enter(self, src: str) -> None:
        if self._fullness >= 1:
            self._has_room.clear()
            await self._has_room.wait()
        self._calls += 1
        self._by_source[src] += 1

    def leave(self, src: str) -> None:
        self._calls -= 1
        self._by_source[src] -= 1
        if not self._by_source[src]:
            del self._by_source[src]
        if self._fullness <= 0.5:  # so that what was held back leaves in batches
            self._has_room.set()

    @property
    def _fullness(self) -> float:
        return max(self._calls / _UNANSWERED_CALLS, len(self._by_source) / _UNANSWERED_SOURCES)


class Pace:
    """Adds up the delays that the log does not ask for. All times are on the log's clock, so speed magnifies them."""

    def __init__(self) -> None:
        self._calls = 0
        self._unanswered_ns = 0  # from a call's arrival to its first answer
        self._quickest_answer_ns: Nanoseconds | None = None
        self._present_ns = 0  # from its arrival to its end
        self._durations_ns = 0
        self._overstays_ns = 0

    def add(self, unanswered_ns: int, waited_ns: int, duration_ns: int, active_ns: int) -> None:
        self._calls += 1
        self._unanswered_ns += unanswered_ns
        self._quickest_answer_ns = min(unanswered_ns, self._quickest_answer_ns or unanswered_ns)
        self._present_ns += waited_ns + active_ns
        self._durations_ns += duration_ns
        self._overstays_ns += active_ns - duration_ns

    @property
    def distortion(self) -> float:
        """The larger of two shares: by how much delays lengthen the calls' stay, and their hold on the links."""
        # A link also stays booked while an admission and a teardown travel, which is no quicker than any answer.
        held_idle_ns = self._overstays_ns + self._calls * (self._quickest_answer_ns or 0)
        return max(
            self._unanswered_ns / max(self._present_ns - self._unanswered_ns, 1),
            held_idle_ns / max(self._durations_ns, 1),
        )

    @property
    def has_kept_up(self) -> bool:
        return self.distortion <= TOLERATED_DISTORTION
