"""The agent for code without asyncio. It runs an `Agent` in a thread of its own, which renews the leases."""

import asyncio
import concurrent.futures
import contextlib
import threading
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from types import TracebackType
from typing import Any, Self, TypeVar

from callsched_agents.agent import Agent
from callsched_agents.call import Call, OnLost, checked_on_lost
from callsched_agents.core.holder import LOSSES
from callsched_agents.core.holding import TRUSTED_PERCENT
from callsched_agents.errors import CallLost
from callsched_protocol.amounts import AmountLike
from callsched_protocol.broker import Broker
from callsched_protocol.events import Event
from callsched_protocol.running import new_event_loop

Result = TypeVar("Result")


class BlockingAgent:
    """Takes the arguments of `Agent`. Any number of threads may use it at once."""

    def __init__(
        self, node: str, broker: str | Broker | None = None, *, prefix: str | None = None, connect_timeout: float = 3
    ) -> None:
        self._agent = Agent(node, broker, prefix=prefix, connect_timeout=connect_timeout)
        self.node = node
        self._loop: asyncio.AbstractEventLoop | None = None
        self._stack = contextlib.ExitStack()

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self._loop = stack.enter_context(_loop_in_thread())
            stack.callback(setattr, self, "_loop", None)
            self.wait_for(self._agent.__aenter__())
            stack.callback(lambda: self.wait_for(self._agent.__aexit__()))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def call(
        self,
        dst: str,
        bandwidth: AmountLike,
        *,
        timeout: float | None = None,
        priority: int = 0,
        lease: float | None = None,
        on_lost: OnLost = "stop",
        id: str | None = None,
        on_queued: Callable[[Event], object] | None = None,
    ) -> "BlockingCall":
        """A call to use with `with`. Nothing can interrupt the block, so look at `call.lost` between pieces of work."""
        call = self._agent.call(
            dst, bandwidth, timeout=timeout, priority=priority, lease=lease, id=id, on_queued=on_queued
        )
        return BlockingCall(self, call, checked_on_lost(on_lost))

    def events(self) -> Iterator[Event]:
        async def start() -> AsyncIterator[Event]:
            return self._agent.events()

        async def take(feed: AsyncIterator[Event]) -> Event | None:
            return await anext(feed, None)

        feed = self.wait_for(start())
        return iter(lambda: self.wait_for(take(feed)) if self._loop else None, None)

    def hang_up(self, src: str, id: str) -> bool:
        return self.wait_for(self._agent.hang_up(src, id))

    def start(self, work: Coroutine[Any, Any, Result]) -> concurrent.futures.Future[Result]:
        if self._loop is None:
            work.close()
            raise RuntimeError("enter the agent first: `with BlockingAgent(...) as agent`")
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    def wait_for(self, work: Coroutine[Any, Any, Result]) -> Result:
        future = self.start(work)
        try:
            return future.result()
        finally:
            future.cancel()  # on Ctrl-C


class BlockingLost(threading.Event):
    """Set once the call is lost. It is true then too, so `if call.lost` reads as it should."""

    def __init__(self, has_lapsed: Callable[[], bool]) -> None:
        super().__init__()
        self._has_lapsed = has_lapsed

    def is_set(self) -> bool:
        if not super().is_set() and self._has_lapsed():  # the agent's thread may not have had a turn yet
            self.set()
        return super().is_set()

    __bool__ = is_set


class BlockingCall:
    def __init__(self, agent: BlockingAgent, call: Call, on_lost: OnLost) -> None:
        self.lost = BlockingLost(self._has_lapsed)
        self._agent = agent
        self._call = call
        self._on_lost = on_lost
        self._holder: concurrent.futures.Future[None] | None = None
        self._is_inside = False

    @property
    def id(self) -> str:
        return self._call.id

    @property
    def src(self) -> str:
        return self._call.src

    @property
    def dst(self) -> str:
        return self._call.dst

    @property
    def bandwidth(self) -> int | float:
        return self._call.bandwidth

    def __enter__(self) -> Self:
        admitted: concurrent.futures.Future[None] = concurrent.futures.Future()
        holder = self._holder = self._agent.start(self._hold(admitted))
        try:
            concurrent.futures.wait([admitted, holder], return_when=concurrent.futures.FIRST_COMPLETED)
            if not admitted.done():
                holder.result()
        except BaseException:
            holder.cancel()
            raise
        self._is_inside = True
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        is_lost = self.lost.is_set()
        self._is_inside = False
        if self._holder is not None:
            self._holder.cancel()
        if is_lost and error is None and self._on_lost == "stop":
            raise self._call.error or CallLost("expired", LOSSES["expired"])

    async def _hold(self, admitted: concurrent.futures.Future[None]) -> None:
        async with self._call as call:
            admitted.set_result(None)
            try:
                await asyncio.Event().wait()
            finally:
                if call.lost:  # before the teardown tells the controller that we know
                    self.lost.set()

    def _has_lapsed(self) -> bool:
        return self._is_inside and self._call.booked_for <= self._call.lease * (100 - TRUSTED_PERCENT) / 100


@contextlib.contextmanager
def _loop_in_thread() -> Iterator[asyncio.AbstractEventLoop]:
    loop = new_event_loop()
    stop = loop.create_future()

    async def until_stopped() -> None:
        await stop

    def run() -> None:
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.run(until_stopped())

    thread = threading.Thread(target=run, name="callsched-agent", daemon=True)
    thread.start()
    try:
        yield loop
    finally:
        loop.call_soon_threadsafe(stop.set_result, None)
        thread.join()
