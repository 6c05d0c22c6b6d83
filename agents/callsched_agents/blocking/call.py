"""A call as a plain context manager."""

import asyncio
import logging
import threading
from collections.abc import Callable
from functools import partial
from types import TracebackType
from typing import Protocol, Self

from callsched_agents.blocking.aside import Aside
from callsched_agents.blocking.leaving import if_exit_is_skipped, watched
from callsched_agents.blocking.pacer import BlockingPacer
from callsched_agents.blocking.thread import AgentThread, Job
from callsched_agents.call import Call, OnLost, too_late_for_outcome
from callsched_agents.core.outcomes import outcome_of
from callsched_agents.errors import CallError, CallLost
from callsched_agents.meter import Meter, check_size
from callsched_protocol.amounts import Amount, to_number
from callsched_protocol.events import Event
from callsched_protocol.threads import Empty, SimpleQueue, take


class CallsAgent(Protocol):
    """What a blocking call needs of its agent."""

    def require_thread(self) -> AgentThread: ...


class BlockingLost(threading.Event):
    """Set once the call is lost. It is true then too, so `if call.lost` reads as it should.

    It uses none of an event's locks, which an interrupted waiter could keep from the agent's thread.
    """

    def __init__(self, is_lost: Callable[[], bool]) -> None:
        super().__init__()
        self._is_lost = is_lost
        self._is_set = False
        self._waiters: set[SimpleQueue[bool]] = set()

    def is_set(self) -> bool:
        return self._is_lost() or self._is_set

    __bool__ = is_set

    def set(self) -> None:
        self._is_set = True
        for waiter in self._waiters.copy():
            waiter.put(True)

    def clear(self) -> None:
        self._is_set = False

    def wait(self, timeout: float | None = None) -> bool:
        waiter: SimpleQueue[bool] = SimpleQueue()
        try:
            self._waiters.add(waiter)
            return self.is_set() or take(waiter, timeout and max(timeout, 0))
        except Empty:
            return self.is_set()
        finally:
            self._waiters.discard(waiter)


class BlockingCall:
    """Entering waits for the admission. Leaving, in any way, tears the call down or withdraws it.

    `on_queued` runs in the thread that is entering. `on_rate` runs in a thread of its own, an async one on a new event
    loop there, and goes on to its end even if the call ends. So neither holds up another call.

    Ctrl-C while it is entered or left releases the call; on an `ExitStack`, perhaps only at the next garbage
    collection. So does the program's end inside the block. A call that is never left is held until its agent closes.
    """

    def __init__(self, agent: CallsAgent, call: Call, on_lost: OnLost) -> None:
        self.lost = BlockingLost(self._is_lost)
        self._agent = agent
        self._call = call
        self._on_lost = on_lost
        self._news: SimpleQueue[Event | asyncio.Future[None] | None] = SimpleQueue()  # None is the admission
        self._on_queued = call.divert_queued(self._news.put)
        self._aside = Aside()
        self._pacer = BlockingPacer()
        call.divert_rates(self._aside.wrap, self._pacer.wake)
        call.divert_outcome()
        self._has_left = False
        self._thread: AgentThread | None = None
        self._holder: Job[None] | None = None
        self._exit_watch: object = None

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
    def group(self) -> str:
        return self._call.group

    @property
    def outcome(self) -> str | None:
        """How the work went, for `callsched history`. Set it inside the block; it leaves with the teardown."""
        return self._call.outcome

    @outcome.setter
    def outcome(self, outcome: str | int | None) -> None:
        if self._has_left:
            raise too_late_for_outcome()
        self._call.outcome = outcome

    @property
    def admission(self) -> Event:
        """The event that admitted the call."""
        return self._call.admission

    @property
    def bandwidth(self) -> int | float:
        """What was granted, with a share worked out. `admission.exact_bandwidth` has every digit."""
        return self._call.bandwidth

    @property
    def rate(self) -> int | float:
        """What may be sent now: the floor and the loan, or 0 once the call is over."""
        return to_number(self.exact_rate)

    @property
    def exact_rate(self) -> Amount:
        return 0 if self.error is not None or self._has_left else self._call.exact_rate

    @property
    def lease(self) -> float:
        return self._call.lease

    @property
    def booked_for(self) -> float:
        """Seconds for which the links stay booked even if no renewal gets through."""
        return 0 if self.lost else self._call.booked_for

    @property
    def error(self) -> CallError | None:
        """Why the call was lost, if it was."""
        if self._thread is not None:
            self._thread.process.require_ours()
        return self._call.error

    def pace(self, n_bytes: int) -> None:
        """Returns when these bytes may be sent, and raises `CallLost` once the call is over. Any thread may call it."""
        check_size(n_bytes)
        if self._thread is not None:  # before it waits behind a thread that a forked child does not have
            self._thread.process.require_ours()
        self._pacer.pace(n_bytes, self._require_meter)

    def __enter__(self) -> Self:
        if self._holder is not None:
            raise RuntimeError("a call can be entered once; ask the agent for another")
        thread = self._thread = self._agent.require_thread()
        holder = self._holder = Job(thread, self._hold, self._news.put)
        self._exit_watch = if_exit_is_skipped(holder.cancel)
        try:
            holder.start()
            self._await_admission(thread)
        except BaseException as error:
            self._conclude(outcome_of(error))
            self._leave()
            raise
        return self

    @watched
    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        try:
            is_ours = self._thread is not None and self._thread.process.is_ours
            loss = self._call.error if is_ours and error is None and self._on_lost == "stop" else None
            default = outcome_of(loss or error)
            if is_ours and (default or self._call.outcome):
                self._conclude(default)
        finally:
            self._leave()
        if loss is not None:
            raise loss

    def _await_admission(self, thread: AgentThread) -> None:
        """`on_queued` runs here, in the thread that is waiting anyway, where it holds up no other call."""
        while (news := thread.take(self._news)) is not None:
            if isinstance(news, Event):
                self._tell_queued(news)
            elif news.cancelled():
                raise CallLost("teardown", "the agent was closed")
            else:
                news.result()
        if (loss := self._call.error) is not None:
            raise loss

    def _tell_queued(self, event: Event) -> None:
        try:
            if self._on_queued is not None:
                self._on_queued(event)
        except Exception:
            logging.getLogger("callsched.agent").exception("on_queued failed")

    def _require_meter(self) -> Meter:
        meter = self._call.require_meter()
        if self._has_left:  # and the agent's thread has yet to hear of it
            raise CallLost("teardown", "the call has ended")
        return meter

    def _conclude(self, default: str | None) -> None:
        if self._thread is not None:
            self._thread.soon(partial(self._call.conclude, default))

    def _leave(self) -> None:
        self._has_left = self._aside.is_closed = True
        if self._holder is not None:
            self._holder.cancel()
        self._exit_watch = None

    def _is_lost(self) -> bool:
        if self._thread is not None:
            self._thread.process.require_ours()
        return self._call.lost.is_set()

    async def _hold(self) -> None:
        async with self._call as call:
            self._news.put(None)
            try:
                await asyncio.Event().wait()
            finally:
                if call.lost:  # before the teardown tells the controller that we know
                    self.lost.set()
