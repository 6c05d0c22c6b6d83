"""An `__exit__` that takes effect even if Ctrl-C strikes before its first line.

No `try` can cover that moment. But a `with` statement fetches `__exit__` just before it calls `__enter__`, and lets go
of it however the block ends. So each fetch gets an object of its own, and its end is the block's.
"""

import functools
import threading
import weakref
from collections.abc import Callable
from typing import Any, TypeVar, cast

Exit = TypeVar("Exit", bound=Callable[..., None])


class _Fetched(threading.local):
    latest: Callable[[], object] | None = None


_fetched = _Fetched()


class _WatchedExit:
    def __init__(self, function: Callable[..., None]) -> None:
        self._function = function

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        fetched = functools.partial(self._function, *(() if instance is None else (instance,)))
        _fetched.latest = weakref.ref(fetched)
        return fetched


def watched(function: Exit) -> Exit:
    return cast(Exit, _WatchedExit(function))


def if_exit_is_skipped(leave: Callable[[], object]) -> object:
    """Call it in `__enter__`. It holds while the result is kept, so `__exit__` drops that when it is done."""
    latest, _fetched.latest = _fetched.latest, None
    fetched = latest and latest()
    return weakref.ref(fetched, lambda _: leave()) if fetched else None
