"""Logging that never waits: the program's handlers may be slow, and its standard error may be stuck."""

import contextlib
import logging
import os
import select
import sys
from functools import partial
from typing import Any

from callsched_protocol.errands import Errands

RECORDS_WAITING = 10_000  # more are dropped

_RECORDS = Errands("callsched-log", RECORDS_WAITING)


class Log(logging.Logger):
    """Stands in for the standard logger of this name, which gets each record in another thread."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._standard = logging.getLogger(name)

    def isEnabledFor(self, level: int) -> bool:
        return self._standard.isEnabledFor(level)

    def handle(self, record: logging.LogRecord) -> None:
        _RECORDS.add(partial(self._pass_on, record))

    def _pass_on(self, record: logging.LogRecord) -> None:
        if self._standard.hasHandlers() or sys.stderr is not sys.__stderr__ or logging.lastResort is None:
            self._standard.handle(record)
        elif record.levelno >= logging.lastResort.level:
            StandardError().handle(record)


class StandardError(logging.Handler):
    """It holds no lock while it writes. Python takes those of handlers and streams at exit, and would hang."""

    def createLock(self) -> None:
        self.lock = None

    def handle(self, record: logging.LogRecord) -> Any:
        if sys.stderr is not None:
            with contextlib.suppress(OSError, ValueError):
                line = f"{self.format(record)}\n".encode(sys.stderr.encoding, "backslashreplace")
                write_whole(sys.stderr.fileno(), line)
        return True


def write_whole(descriptor: int, data: bytes) -> None:
    while data:
        try:
            data = data[os.write(descriptor, data) :]
        except BlockingIOError:  # whoever shares the descriptor has made it non-blocking
            select.select([], [descriptor], [])
