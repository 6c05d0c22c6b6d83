"""Telling `on_rate` of each new rate, and the holder when that is in force."""

import asyncio
import inspect
from collections.abc import Callable

from callsched_agents.core.holder import Holder, not_followed
from callsched_agents.core.holding import ACTIVE, Holding
from callsched_agents.meter import floor_of
from callsched_protocol.amounts import Amount, to_number
from callsched_protocol.clock import steady_ns


class Follower:
    """One task makes all the calls, so never two at once. Rates that come and go during one are skipped."""

    def __init__(
        self, holder: Holder, holding: Holding, on_rate: Callable[[int | float], object], send_soon: Callable[[], None]
    ) -> None:
        self._holder, self._holding, self._on_rate, self._send_soon = holder, holding, on_rate, send_soon
        self._has_begun = asyncio.Event()
        self._has_news = asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    async def start(self) -> None:
        """Returns when the floor is in force, or the call is over."""
        self._task = asyncio.create_task(self._follow())
        self._task.add_done_callback(self._on_end)
        await self._has_begun.wait()

    def wake(self) -> None:
        """The loan has changed, or the call is over."""
        self._has_news.set()
        if self._holding.phase is not ACTIVE:
            self._has_begun.set()
            if self._task is not None and not self._task.cancelling():
                self._task.cancel()

    async def _follow(self) -> None:
        holding, borrowings = self._holding, self._holder.borrowings
        await self._tell(in_force := 0)
        self._has_begun.set()
        await asyncio.sleep(0)  # the block is entered at the floor
        while holding.phase is ACTIVE:
            if holding.loan_at(now := steady_ns()) == in_force:
                self._has_news.clear()
                await self._has_news.wait()
                continue
            in_force = borrowings.start_applying(now, holding)
            if holding.phase is ACTIVE:
                self._send_soon()  # which sets the alarm for a function that does not return
                await self._tell(in_force)
                borrowings.applied(steady_ns(), holding, in_force)
                self._send_soon()

    async def _tell(self, loan: Amount) -> None:
        result = self._on_rate(to_number(floor_of(self._holding) + loan))
        if inspect.isawaitable(result):
            await result

    def _on_end(self, task: asyncio.Task[None]) -> None:
        cause = None if task.cancelled() else task.exception()
        if self._holding.phase is ACTIVE:
            loss = not_followed("on_rate was cancelled" if cause is None else f"on_rate raised {cause!r}")
            loss.__cause__ = cause
            self._holder.fail(self._holding, loss)
