"""The agent's thread, with its event loop."""

import asyncio
import atexit
import concurrent.futures
import contextlib
import sys
import threading
import weakref
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import AbstractAsyncContextManager
from typing import Any, Generic, TypeVar

from callsched_agents.forks import this_process
from callsched_protocol.threads import Empty, SimpleQueue, new_selector, start_thread, take

Result = TypeVar("Result")

_ALIVE_CHECK_SECONDS = 0.25  # also lets Ctrl-C through where a signal does not wake a waiting thread

_RUNNING: set["AgentThread"] = set()


class AgentThread:
    """Holds `agent` open from `start` to `stop`, or until `owner` is collected. Each call keeps its owner alive."""

    def __init__(self, agent: AbstractAsyncContextManager[object], owner: object) -> None:
        self.process = this_process()
        self._agent = agent
        self._owner = weakref.ref(owner, lambda _: self.stop())
        self._loop = asyncio.SelectorEventLoop(new_selector())
        self._join: Callable[[], None] | None = None
        self._ident = 0
        self._opened: SimpleQueue[BaseException | None] = SimpleQueue()
        self._serving: asyncio.Task[None] | None = None
        self._is_stopping = self._has_ended = False

    @property
    def is_open(self) -> bool:
        return not self._is_stopping

    def start(self) -> None:
        _RUNNING.add(self)
        self._join = start_thread(self._run, "callsched-agent")
        if (error := self.take(self._opened)) is not None:
            raise error

    def stop(self) -> None:
        """Any thread may call it, at any time, and again."""
        self._is_stopping = True
        self.soon(self._cancel_serving)

    def join(self) -> None:
        if self._can_wait and self._join is not None:
            self._join()

    def soon(self, work: Callable[[], object]) -> None:
        if self.process.is_ours:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(work)

    def submit(self, work: Coroutine[Any, Any, Result]) -> concurrent.futures.Future[Result]:
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    def take(self, queue: SimpleQueue[Result]) -> Result:
        """Waits for the thread to put something there, unless it never will."""
        while True:
            is_hopeless = self._has_ended or not self._can_wait
            try:
                return take(queue, 0 if is_hopeless else _ALIVE_CHECK_SECONDS)
            except Empty:
                if is_hopeless:
                    break
        self.process.require_ours()
        raise RuntimeError("the agent has been closed" if self._has_ended else "the agent cannot be waited for here")

    @property
    def _can_wait(self) -> bool:
        """Not in a finalizer that the collector runs in this very thread, nor once Python has frozen it to exit."""
        return self.process.is_ours and not sys.is_finalizing() and threading.get_ident() != self._ident

    def _run(self) -> None:
        self._ident = threading.get_ident()
        try:
            with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                runner.run(self._serve())
        finally:
            self._has_ended, self._ident = True, 0
            _RUNNING.discard(self)

    async def _serve(self) -> None:
        self._serving = asyncio.current_task()
        try:
            if not self._is_stopping:
                async with self._agent:
                    self._opened.put(None)
                    await asyncio.Event().wait()
        except (Exception, asyncio.CancelledError) as error:
            self._is_stopping = True
            self._opened.put(error if isinstance(error, Exception) else RuntimeError("the agent has been closed"))

    def _cancel_serving(self) -> None:
        if self._serving is not None and not self._serving.cancelling():
            self._serving.cancel()


class Job(Generic[Result]):
    """A task in the agent's thread. `done` is given the task when it has ended."""

    def __init__(
        self, thread: AgentThread, work: Callable[[], Awaitable[Result]], done: Callable[[asyncio.Future[Result]], None]
    ) -> None:
        self._thread, self._work, self._done = thread, work, done
        self._task: asyncio.Future[Result] | None = None
        self._is_cancelled = False

    def start(self) -> None:
        self._thread.soon(self._begin)

    def cancel(self) -> None:
        self._thread.soon(self._cancel)

    def _begin(self) -> None:
        self._task = asyncio.ensure_future(self._work())
        self._task.add_done_callback(self._end)
        if self._is_cancelled:
            self._task.cancel()

    def _cancel(self) -> None:
        if self._task is not None and not self._is_cancelled:
            self._task.cancel()
        self._is_cancelled = True

    def _end(self, task: asyncio.Future[Result]) -> None:
        if not task.cancelled():
            task.exception()  # whoever would have asked for it may have been interrupted
        self._done(task)


def result_of(task: asyncio.Future[Result]) -> Result:
    """For a task that only the agent's closing cancels."""
    if task.cancelled():
        raise RuntimeError("the agent has been closed")
    return task.result()


@atexit.register
def _close_all() -> None:
    """After this Python freezes the threads, and only then finalizes the generators that are still inside a call."""
    threads = list(_RUNNING)
    for thread in threads:
        thread.stop()
    for thread in threads:
        thread.join()
