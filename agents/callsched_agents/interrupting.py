"""Interrupting the block of an `async with` whose call is lost, wherever that block is at the time."""

import asyncio
import gc
import inspect
import sys
import threading
from types import FrameType
from typing import Any

_ENTERING = ("__aenter__", "enter_async_context")


class Block:
    """Most blocks belong to the task that entered them, and it is cancelled.

    One in a generator belongs to whoever asks for the next item, and between items to nobody.
    """

    __slots__ = ("_cancellations", "_generator", "_has_cancelled", "_is_over", "_task")

    def __init__(self, caller: FrameType | None) -> None:
        self._task = task = asyncio.current_task()
        self._cancellations = task.cancelling() if task else 0  # that the task had before the block
        self._generator = _generator_around(caller)
        self._has_cancelled = self._is_over = False

    def interrupt(self, loss: Exception) -> None:
        if self._is_over:
            return
        if (generator := self._generator) is not None:
            if generator.f_back is not None:  # it is running, and may yet either wait or yield
                asyncio.get_running_loop().call_soon(self.interrupt, loss)
                return
            self._task = next((task for task in asyncio.all_tasks() if _waits_in(task, generator)), None)
            if self._task is None:
                _TRIPWIRES.lay(generator, loss)
                return
            self._cancellations = self._task.cancelling()
        self._has_cancelled = self._task is not None and self._task.cancel()

    def end(self) -> bool:
        """True if a cancellation of ours has to be taken back."""
        self._is_over = True
        if self._generator is not None:
            _TRIPWIRES.lift(self._generator)
            self._generator = None
        return self._has_cancelled

    async def take_back(self, error: BaseException | None) -> BaseException | None:
        """Returns the block's error, unless that is our own cancellation."""
        assert self._task is not None
        cancellation = error if isinstance(error, asyncio.CancelledError) else await _pending_cancellation()
        if self._task.uncancel() > self._cancellations and cancellation is not None:
            raise cancellation  # somebody else has cancelled the task too
        return None if error is cancellation else error


async def _pending_cancellation() -> asyncio.CancelledError | None:
    """A block can end before an interruption reaches it, which must then not hit the code after the block."""
    try:
        await asyncio.sleep(0)
    except asyncio.CancelledError as cancellation:
        return cancellation
    return None


def _generator_around(frame: FrameType | None) -> FrameType | None:
    """One under `asynccontextmanager` does not count: its block is its caller's."""
    while frame is not None:
        code = frame.f_code
        if code.co_flags & inspect.CO_ASYNC_GENERATOR:
            if frame.f_back is None or frame.f_back.f_code.co_name not in _ENTERING:
                return frame
        elif code.co_name not in _ENTERING:
            break
        frame = frame.f_back
    return None


def _waits_in(task: asyncio.Task[Any], generator: FrameType) -> bool:
    awaited: Any = task.get_coro()
    while awaited is not None and not asyncio.isfuture(awaited):
        if inspect.iscoroutine(awaited):
            awaited = awaited.cr_await
        elif inspect.isasyncgen(awaited):
            if awaited.ag_frame is generator:
                return bool(awaited.ag_running)
            awaited = awaited.ag_await
        else:  # what `anext` returns has no attribute for its generator
            awaited = next(filter(_can_be_awaited, gc.get_referents(awaited)), None)
    return False


def _can_be_awaited(thing: object) -> bool:
    return inspect.isasyncgen(thing) or inspect.isawaitable(thing)


class _Tripwires(threading.local):
    """Raises an error in a generator the moment that it is resumed, as a debugger does to quit.

    Nothing else can: a generator need never await, and an error thrown into it now would not reach its consumer.
    """

    def __init__(self) -> None:
        self._errors: dict[FrameType, Exception] = {}
        self._other_tracer: Any = None

    def lay(self, generator: FrameType, error: Exception) -> None:
        if not self._errors:
            self._other_tracer = sys.gettrace()
        self._errors[generator] = error
        generator.f_trace_opcodes = True
        sys.settrace(self._on_entry)

    def lift(self, generator: FrameType) -> None:
        if self._errors.pop(generator, None) is not None:
            sys.settrace(self._on_entry if self._errors else self._other_tracer)

    def _on_entry(self, frame: FrameType, event: str, argument: object) -> Any:
        return self._on_step if frame in self._errors and frame.f_trace_opcodes else None

    def _on_step(self, frame: FrameType, event: str, argument: object) -> None:
        frame.f_trace, frame.f_trace_opcodes = None, False
        asyncio.get_running_loop().call_soon(self.lift, frame)  # Python stops all tracing once a tracer has raised
        if event != "exception":  # as when it is being closed
            raise self._errors[frame]


_TRIPWIRES = _Tripwires()
