"""The waiting of a call's pumps, which share its rate. They wait in their own threads, which is faster."""

import contextlib
import threading
import time

from callsched_agents.call import Call
from callsched_agents.core.bucket import Bucket
from callsched_agents.errors import CallError
from callsched_protocol.clock import steady_ns

_PIECES_PER_SECOND = 50
_LARGEST_PIECE = 2**17  # a larger one costs more to allocate than it saves


class Allowance:
    def __init__(self, call: Call, *, outlives_call: bool) -> None:
        """With `outlives_call`, the floor still holds once the call is lost."""
        self._call = call
        self._floor = Bucket(steady_ns(), call.bandwidth / 8) if outlives_call else None
        self._turn = threading.Lock()
        self._has_news = threading.Event()
        call.divert_rates(lambda on_rate: on_rate, self._has_news.set)
        with contextlib.suppress(CallError):
            call.require_meter()  # so that a stream which is silent from the start gives its loan back too

    @property
    def piece(self) -> int:
        """The most bytes to pass on at once."""
        bytes_per_second = (self._call.rate or self._call.bandwidth) / 8
        return max(min(int(bytes_per_second / _PIECES_PER_SECOND), _LARGEST_PIECE), 1)

    def spend(self, size: int) -> None:
        """Returns when this many bytes may be sent, and raises `CallError` if they never may."""
        with self._turn:
            try:
                while seconds := self._call.require_meter().take(size):
                    self._has_news.wait(seconds)
                    self._has_news.clear()
            except CallError:
                if self._floor is None:
                    raise
                while seconds := self._floor.take(steady_ns(), size):
                    time.sleep(min(seconds, 1))
