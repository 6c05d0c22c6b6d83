"""What `pace` decides, however its caller waits: when a piece may go, and how much of the loan to give back."""

import asyncio
import contextlib
import math
from collections.abc import Callable
from typing import cast

from callsched_agents.core.appetite import REVIEW_SECONDS, Appetite
from callsched_agents.core.bucket import Bucket
from callsched_agents.core.holding import ACTIVE, Holding
from callsched_protocol.amounts import UNIT, Amount, parse_bandwidth
from callsched_protocol.clock import steady_ns
from callsched_protocol.errors import InputError, quoted

_BYTE: Amount = 8 * UNIT
_SHORTEST_NAP_SECONDS = 0.002  # the burst makes up for it, and small pieces then go several to a wake
_LONGEST_NAP_SECONDS = 0.25  # so that each review of the appetite sees a long wait
_LARGEST_PIECE = 2**63


def floor_of(holding: Holding) -> Amount:
    """Once a call is admitted, its share has been worked out."""
    return cast(Amount, parse_bandwidth(holding.bandwidth))


def check_size(n_bytes: int) -> None:
    try:
        if 0 <= n_bytes < _LARGEST_PIECE:
            return
        what = quoted(n_bytes)
    except TypeError:
        what = f"a value of type {type(n_bytes).__name__}"
    raise InputError(f"pace takes a number of bytes from 0 up, such as len(piece), not {what}")


class Meter:
    """For one sender at a time, in any thread. `want` is called in the loop, with the largest loan that is of use."""

    def __init__(
        self, holding: Holding, loop: asyncio.AbstractEventLoop, want: Callable[[Amount | None], None]
    ) -> None:
        now = steady_ns()
        self._holding, self._loop, self._want = holding, loop, want
        self._floor, self._loan = floor_of(holding), holding.loan_at(now)
        self._bucket = Bucket(now, (self._floor + self._loan) / _BYTE)
        self._appetite = Appetite(now)
        self._timer: asyncio.TimerHandle | None = None
        if holding.borrowing is not None:
            self._in_loop(self._review_later)

    def take(self, n_bytes: int) -> float:
        """0 if the piece may go. Else the seconds after which to ask again, unless the rate changes before."""
        now, appetite, borrowing = steady_ns(), self._appetite, self._holding.borrowing
        if borrowing is not None and (loan := borrowing.loan_at(now)) != self._loan:
            self._loan = loan
            self._bucket.set_rate(min(now, borrowing.lapses_ns), (self._floor + loan) / _BYTE)
        if seconds := self._bucket.take(now, n_bytes):
            seconds = min(max(seconds, _SHORTEST_NAP_SECONDS), _LONGEST_NAP_SECONDS)
            appetite.waited += seconds
            if appetite.enough is not None and appetite.is_held_back:
                self._in_loop(self._ask_again)
        elif n_bytes:
            appetite.bytes += n_bytes
            appetite.pieces += 1
        return seconds

    def abandon(self) -> None:
        """The piece that was told to wait will not be sent."""
        self._bucket.abandon()

    def _in_loop(self, work: Callable[[], None]) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(work)

    def _ask_again(self) -> None:
        if self._appetite.enough is not None:
            self._review()

    def _review_later(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer = self._loop.call_later(REVIEW_SECONDS, self._review)

    def _review(self) -> None:
        if self._holding.phase is ACTIVE:
            self._appetite.review(steady_ns())
            enough = self._appetite.enough
            self._want(None if enough is None else max(math.ceil(enough) * _BYTE - self._floor, 0))
            self._review_later()
