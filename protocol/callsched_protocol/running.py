"""Running a program's main coroutine so that a signal stops it cleanly."""

import asyncio
import contextlib
import signal
import sys
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any, TypeVar

from callsched_protocol.ending import end_at_once

Result = TypeVar("Result")


def new_event_loop() -> asyncio.AbstractEventLoop:
    """The MQTT client watches its socket, which Windows' default loop cannot do."""
    return asyncio.SelectorEventLoop() if sys.platform == "win32" else asyncio.new_event_loop()


def on_signal(name: str, handler: Callable[[], object]) -> None:
    """Does nothing where the platform has no such signal, or its loop takes no handlers."""
    with contextlib.suppress(AttributeError, NotImplementedError):
        asyncio.get_running_loop().add_signal_handler(getattr(signal, name), handler)


def run_until_signalled(main: Coroutine[Any, Any, Result], *, is_signal_fatal: bool = False) -> Result | None:
    """SIGINT and SIGTERM cancel `main`, which then cleans up, and None is returned. A second signal cuts that short.

    `is_signal_fatal` is for work that has an end of its own: the process then dies of the signal, as a shell expects.
    """
    received = signal.SIGINT

    def stop(task: asyncio.Task[Any], number: signal.Signals) -> None:
        nonlocal received
        received = number
        task.cancel()

    async def cancellable() -> Result:
        task = asyncio.current_task()
        assert task is not None
        for name in ("SIGINT", "SIGTERM"):
            on_signal(name, partial(stop, task, getattr(signal, name)))
        return await main

    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        try:
            return runner.run(cancellable())
        except (asyncio.CancelledError, KeyboardInterrupt):
            return end_at_once(-received) if is_signal_fatal else None
