"""Work that may block, such as a write to a pipe that nobody reads, kept away from the loop that renews leases."""

import atexit
import os
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable

from callsched_protocol.threads import start_thread

_STALL_SECONDS = 1


class Errands:
    """They run in order, in a thread that lives while there are any. It is no pool's, so nothing else can fill it."""

    def __init__(self, name: str, limit: int) -> None:
        self._name, self._limit = name, limit
        self._start_afresh()
        _ALL.add(self)

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, errand: Callable[[], object]) -> bool:
        """False if too many are waiting. An errand must not raise."""
        if len(self._waiting) >= self._limit:
            return False
        self._waiting.append(errand)
        if self._has_thread.acquire(blocking=False):
            try:
                start_thread(self._run, self._name)
            except RuntimeError:  # Python is exiting, or has no room for a thread; the next errand tries again
                self._has_thread.release()
        return True

    def finish(self) -> None:
        """Wait for as long as they make headway."""
        fewest, deadline = len(self), time.monotonic() + _STALL_SECONDS
        while self._has_thread.locked() and time.monotonic() < deadline:
            time.sleep(0.001)
            if len(self) < fewest:
                fewest, deadline = len(self), time.monotonic() + _STALL_SECONDS

    def _start_afresh(self) -> None:
        self._waiting: deque[Callable[[], object]] = deque()
        self._has_thread = threading.Lock()

    def _run(self) -> None:
        while True:
            try:
                while self._waiting:
                    try:
                        self._waiting[0]()
                    finally:
                        self._waiting.popleft()
            finally:
                self._has_thread.release()
            if not (self._waiting and self._has_thread.acquire(blocking=False)):  # one may have come just now
                return


_ALL: weakref.WeakSet[Errands] = weakref.WeakSet()


@atexit.register
def finish_errands() -> None:
    """Before the process ends or writes its last words."""
    for errands in list(_ALL):
        errands.finish()


def _forget_the_parents() -> None:
    for errands in _ALL:
        errands._start_afresh()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_the_parents)
