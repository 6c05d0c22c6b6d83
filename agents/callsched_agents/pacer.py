"""The waiting in `pace`, for tasks."""

import asyncio
from collections.abc import Callable

from callsched_agents.meter import Meter
from callsched_protocol.clock import steady_ns
from callsched_protocol.times import SECOND

_YIELD_NS = SECOND // 200


class Pacer:
    """Pieces go in the order in which they were asked for. `meter` raises once the call is over."""

    def __init__(self, meter: Callable[[], Meter]) -> None:
        self._meter = meter
        self._turn = asyncio.Lock()
        self._yields_ns = 0
        self._nap: asyncio.Future[None] | None = None

    async def pace(self, n_bytes: int) -> None:
        async with self._turn:
            if steady_ns() >= self._yields_ns:  # or a sender that never has to wait would keep its agent from renewing
                await asyncio.sleep(0)
                self._yields_ns = steady_ns() + _YIELD_NS
            meter = self._meter()
            try:
                while seconds := meter.take(n_bytes):
                    await self._sleep(seconds)
                    self._meter()
            except BaseException:
                meter.abandon()
                raise

    def wake(self) -> None:
        """The rate has changed, or the call is over."""
        if self._nap is not None and not self._nap.done():
            self._nap.set_result(None)

    async def _sleep(self, seconds: float) -> None:
        loop = asyncio.get_running_loop()
        self._nap = loop.create_future()
        timer = loop.call_later(seconds, self.wake)
        try:
            await self._nap
        finally:
            timer.cancel()
