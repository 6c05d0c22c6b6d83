"""How much of its rate a paced call has use for, with no clock."""

from collections import deque

from callsched_agents.core.bucket import BURST_SECONDS
from callsched_protocol.times import SECOND, Nanoseconds

REVIEW_SECONDS = 1

_CALM_REVIEWS = 3
_HEADROOM = 1.25
_SMALLEST_CHANGE = 0.1
# Shares of the time spent waiting: above the first its rate holds a sender back, and giving back aims at the second.
_HELD_BACK = 0.2
_HARMLESS = 0.1


class Appetite:
    """The sender only adds to the counts and the reviewer only reads them, so they may be two threads."""

    def __init__(self, now: Nanoseconds) -> None:
        self.bytes: float = 0
        self.pieces = 0
        self.waited: float = 0  # seconds
        self.enough: float | None = None  # bytes a second; None for all that it can get
        self._reviewed: tuple[Nanoseconds, float, int] = (now, self.bytes, self.pieces)
        self._waited_before: float = 0
        self._needs: deque[float] = deque(maxlen=_CALM_REVIEWS)

    @property
    def is_held_back(self) -> bool:
        """After a silence, any wait at all means that the sender is back."""
        return self.waited - self._waited_before > (0 if self.enough == 0 else _HELD_BACK * REVIEW_SECONDS)

    def review(self, now: Nanoseconds) -> None:
        """Every `REVIEW_SECONDS`, and as soon as a sender that has given back `is_held_back`."""
        is_held_back, self._waited_before = self.is_held_back, self.waited
        (since_ns, bytes_before, pieces_before), self._reviewed = self._reviewed, (now, self.bytes, self.pieces)
        if is_held_back:
            self._needs.clear()
            self.enough = None
        elif now > since_ns:
            seconds = (now - since_ns) / SECOND
            self._needs.append(_need((self.bytes - bytes_before) / seconds, (self.pieces - pieces_before) / seconds))
        if len(self._needs) == _CALM_REVIEWS:
            need = max(self._needs)
            if self.enough is None or abs(need - self.enough) > self.enough * _SMALLEST_CHANGE:
                self.enough = need


def _need(bytes_per_second: float, pieces_per_second: float) -> float:
    """A piece waits for what the burst does not cover. So a sender of few, large pieces needs more than its mean."""
    return bytes_per_second * max(_HEADROOM, 1 / (_HARMLESS + pieces_per_second * BURST_SECONDS))
