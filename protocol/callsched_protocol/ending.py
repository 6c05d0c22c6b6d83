"""Ending the process as a shell expects it."""

import contextlib
import os
import signal
import sys
from typing import NoReturn

from callsched_protocol.errands import finish_errands

SIGNALLED = 128  # a shell shows death by a signal as this and its number


def end_at_once(status: int) -> NoReturn:
    """Below 0, die of that signal: only then does a shell stop its loop on Ctrl-C. Nothing is flushed or finalized."""
    finish_errands()
    if status < 0 and sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # ours would replace that of a command which has crashed
        with contextlib.suppress(OSError):  # SIGKILL has no other way
            signal.signal(-status, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [-status])
        signal.raise_signal(-status)
    os._exit(status if status >= 0 else SIGNALLED - status)  # the first process of a container outlives its signal


def remember_signal(name: str) -> list[int]:
    """Until another handler is set, the signal ends nothing, and is added to this list. Not every platform has it."""
    received: list[int] = []
    if hasattr(signal, name):
        signal.signal(getattr(signal, name), lambda number, _: received.append(number))
    return received
