"""Threads that run while the program computes, even where gevent has made `threading` start greenlets."""

import _thread
import select
import selectors
import sys
import threading
import time
from _queue import Empty, SimpleQueue  # gevent replaces those of `queue` with some that work within one thread
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

__all__ = ["Empty", "SimpleQueue", "new_selector", "start_thread", "take", "unpatched"]

Item = TypeVar("Item")

_LONGEST_NAP_SECONDS = 0.02


def start_thread(work: Callable[[], object], name: str) -> Callable[[], None]:
    """It does not keep Python from exiting. Returns a function that waits for its end."""
    if _gevents_patches() is None:
        thread = threading.Thread(target=work, name=name, daemon=True)
        thread.start()
        return thread.join
    ended: SimpleQueue[None] = SimpleQueue()

    def run() -> None:
        try:
            work()
        finally:
            sys.modules["gevent"].get_hub().destroy(destroy_loop=True)  # each thread gets one, which holds descriptors
            ended.put(None)

    unpatched(_thread, "start_new_thread")(run, ())
    return lambda: ended.put(take(ended, None))


def take(queue: SimpleQueue[Item], timeout: float | None) -> Item:
    """As `queue.get`, but other greenlets run meanwhile."""
    if _gevents_patches() is None:
        return queue.get(timeout=timeout)
    began = time.monotonic()
    while queue.empty() and (waited := time.monotonic() - began) < (float("inf") if timeout is None else timeout):
        time.sleep(min(0.001 + waited / 10, _LONGEST_NAP_SECONDS))
    return queue.get_nowait()


def new_selector() -> selectors.BaseSelector:
    """Not epoll, which a forked child would share with us, and from which it could unregister our sockets."""
    if not hasattr(selectors, "PollSelector"):
        return selectors.SelectSelector()

    class Selector(selectors.PollSelector):
        _selector_cls = staticmethod(unpatched(select, "poll"))

    return Selector()


def unpatched(module: ModuleType, name: str) -> Any:
    gevent = _gevents_patches()
    return getattr(module, name) if gevent is None else gevent.get_original(module.__name__, name)


def _gevents_patches() -> Any:
    monkey = sys.modules.get("gevent.monkey")
    return monkey if monkey is not None and monkey.is_module_patched("threading") else None
