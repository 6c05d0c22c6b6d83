"""A node's agent as a plain context manager."""

import asyncio
import concurrent.futures
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from functools import partial
from typing import Any, Self, TypeVar

from callsched_agents.agent import Agent
from callsched_agents.blocking.call import BlockingCall
from callsched_agents.blocking.leaving import if_exit_is_skipped, watched
from callsched_agents.blocking.thread import AgentThread, Job, result_of
from callsched_agents.call import OnLost, OnRate, checked_on_lost
from callsched_protocol.amounts import AmountLike
from callsched_protocol.broker import Broker
from callsched_protocol.events import Event
from callsched_protocol.threads import SimpleQueue

Result = TypeVar("Result")


class BlockingAgent:
    """Takes the arguments of `Agent`. Any number of threads may use it at once.

    It renews from a real thread, even under gevent. An extension that holds Python's global lock for most of a lease
    stops that thread too, and the calls are lost.
    """

    def __init__(
        self, node: str, broker: str | Broker | None = None, *, prefix: str | None = None, connect_timeout: float = 3
    ) -> None:
        self._agent = Agent(node, broker, prefix=prefix, connect_timeout=connect_timeout)
        self.node = node
        self._thread: AgentThread | None = None
        self._exit_watch: object = None

    def __enter__(self) -> Self:
        if self._thread is not None:
            if self._thread.is_open:
                self._thread.process.require_ours()
                raise RuntimeError("the agent has been entered already")
            self._thread.join()
        thread = AgentThread(self._agent, owner=self)
        self._exit_watch = if_exit_is_skipped(thread.stop)
        try:
            self._thread = thread
            thread.start()
        except BaseException:
            self._close()
            raise
        return self

    @watched
    def __exit__(self, *_: object) -> None:
        self._close()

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
        ceiling: AmountLike | None = None,
        on_rate: OnRate | None = None,
        group: str | None = None,
    ) -> BlockingCall:
        """A call to use with `with`. Nothing can interrupt the block, so look at `call.lost` between pieces of work."""
        if self._thread is not None:
            self._thread.process.require_ours()
        call = self._agent.call(
            dst,
            bandwidth,
            timeout=timeout,
            priority=priority,
            lease=lease,
            id=id,
            on_queued=on_queued,
            ceiling=ceiling,
            on_rate=on_rate,
            group=group,
        )
        return BlockingCall(self, call, checked_on_lost(on_lost))

    def events(self) -> Iterator[Event]:
        async def start() -> AsyncIterator[Event]:
            return self._agent.events()

        async def take() -> Event | None:
            return await anext(feed, None)

        def next_event() -> Event | None:
            thread.process.require_ours()
            try:
                return self._wait_for(take)
            except RuntimeError:
                if thread.is_open:
                    raise
                return None

        thread, feed = self.require_thread(), self._wait_for(start)
        return iter(next_event, None)

    def hang_up(self, src: str, id: str) -> bool:
        return self._wait_for(partial(self._agent.hang_up, src, id))

    def start(self, work: Coroutine[Any, Any, Result]) -> concurrent.futures.Future[Result]:
        """Run a coroutine in the agent's thread."""
        return self._thread_for(work).submit(work)

    def wait_for(self, work: Coroutine[Any, Any, Result]) -> Result:
        self._thread_for(work)
        return self._wait_for(lambda: work)

    def require_thread(self) -> AgentThread:
        if (thread := self._thread) is not None:
            thread.process.require_ours()
        if thread is None or not thread.is_open:
            raise RuntimeError("enter the agent first: `with BlockingAgent(...) as agent`")
        return thread

    def _thread_for(self, work: Coroutine[Any, Any, object]) -> AgentThread:
        try:
            return self.require_thread()
        except RuntimeError:
            work.close()
            raise

    def _wait_for(self, work: Callable[[], Coroutine[Any, Any, Result]]) -> Result:
        thread = self.require_thread()
        ended: SimpleQueue[asyncio.Future[Result]] = SimpleQueue()
        job = Job(thread, work, ended.put)
        try:
            job.start()
            task = thread.take(ended)
        except BaseException:  # such as Ctrl-C
            job.cancel()
            raise
        return result_of(task)

    def _close(self) -> None:
        if self._thread is not None:
            self._thread.stop()
            self._exit_watch = None
            self._thread.join()
