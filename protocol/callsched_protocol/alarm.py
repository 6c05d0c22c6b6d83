"""A timer for loops that name a new deadline on every turn."""

import asyncio
from collections.abc import Callable


class Alarm:
    """It may ring early, never late. Leaving an earlier timer in place is far cheaper than setting a new one."""

    def __init__(self, ring: Callable[[], object]) -> None:
        self._ring = ring
        self._timer: asyncio.TimerHandle | None = None

    def ring_within(self, seconds: float) -> None:
        loop = asyncio.get_running_loop()
        when = loop.time() + seconds
        if self._timer is None or when < self._timer.when() - 0.001:
            self.cancel()
            self._timer = loop.call_at(when, self._on_time)

    def cancel(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def _on_time(self) -> None:
        self._timer = None
        self._ring()
