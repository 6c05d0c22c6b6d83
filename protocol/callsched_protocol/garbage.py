"""Python's collector of garbage cycles. Calls form none, and a million of them make a collection a long pause."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager


def collect_rarely() -> None:
    """For a process of our own. What it has loaded by now is never looked at again."""
    gc.freeze()
    atexit.register(gc.freeze)  # a last collection would only delay the exit
    gc.set_threshold(50_000, 200, 10)


@contextmanager
def collector_paused() -> Iterator[None]:
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
