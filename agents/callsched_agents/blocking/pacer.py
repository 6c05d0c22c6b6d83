"""The waiting in `pace`, for threads. The agent's thread only says when the rate has changed."""

import contextlib
import threading
from collections import deque
from collections.abc import Callable

from callsched_agents.meter import Meter
from callsched_protocol.threads import Empty, SimpleQueue, take


class BlockingPacer:
    """Pieces go in the order in which they were asked for.

    Each caller holds a lock of its own, and those behind it clear that from the line. So one that is interrupted, at
    whatever point, has nothing to tidy up.
    """

    def __init__(self) -> None:
        self._line: deque[threading.Lock] = deque()
        self._news: SimpleQueue[None] = SimpleQueue()

    def pace(self, n_bytes: int, meter: Callable[[], Meter]) -> None:
        """`meter` raises once the call is over."""
        place = threading.Lock()
        with place:
            self._line.append(place)
            while (first := self._line[0]) is not place:
                with first:
                    if self._line[0] is first:
                        self._line.popleft()
            meter().abandon()  # what an interrupted caller had saved up
            while seconds := meter().take(n_bytes):
                with contextlib.suppress(Empty):
                    take(self._news, seconds)

    def wake(self) -> None:
        """The rate has changed, or the call is over."""
        if self._line and self._news.empty():
            self._news.put(None)
