"""Running a program's main coroutine so that a signal stops it cleanly."""

import asyncio
import contextlib
import signal
import sys
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

Result = TypeVar("Result")


def new_event_loop() -> asyncio.AbstractEventLoop:
    """The MQTT client watches its socket, which Windows' default loop cannot do."""
    return asyncio.SelectorEventLoop() if sys.platform == "win32" else asyncio.new_event_loop()


def on_signal(name: str, handler: Callable[[], object]) -> None:
    """Does nothing where the platform has no such signal, or its loop takes no handlers."""
    with contextlib.suppress(AttributeError, NotImplementedError):
        asyncio.get_running_loop().add_signal_handler(getattr(signal, name), handler)


def run_until_signalled(main: Coroutine[Any, Any, Result]) -> Result | None:
    """SIGINT and SIGTERM cancel `main`, which then cleans up, and None is returned. A second signal cuts that short."""

    async def cancellable() -> Result:
        task = asyncio.current_task()
        assert task is not None
        for name in ("SIGINT", "SIGTERM"):
            on_signal(name, task.cancel)
        return await main

    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        try:
            return runner.run(cancellable())
        except (asyncio.CancelledError, KeyboardInterrupt):
            return None
