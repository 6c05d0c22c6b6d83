"""Messages that have arrived and wait for their step, within a bound on memory.

Each message counts 300 bytes more than its topic and payload. Time spent waiting for the journal, or in a roll call,
does not count as being behind. What the second lane has no room for waits in the first only.
"""

from collections import deque
from typing import NamedTuple

from callsched_protocol.times import SECOND, Nanoseconds

LIMIT_BYTES = 96 * 2**20
OVERLOAD_BYTES = 72 * 2**20
OVERLOAD_LAG_NS = 30 * SECOND

_URGENT_LIMIT_BYTES = 32 * 2**20
_BEHIND_NS = SECOND // 4
_OVERHEAD_BYTES = 300


class Message(NamedTuple):
    topic: str
    payload: bytes
    arrived_ns: Nanoseconds

    @property
    def size(self) -> int:
        return len(self.payload) + len(self.topic) + _OVERHEAD_BYTES


class _Lane:
    def __init__(self, limit_bytes: int) -> None:
        self.messages: deque[Message] = deque()
        self.bytes = 0
        self._limit_bytes = limit_bytes

    def put(self, message: Message) -> bool:
        if self.bytes >= self._limit_bytes:
            return False
        self.messages.append(message)
        self.bytes += message.size
        return True

    def take(self) -> Message:
        message = self.messages.popleft()
        self.bytes -= message.size
        return message


class Inbox:
    def __init__(self) -> None:
        self.received = 0
        self.dropped = 0
        self._in_order = _Lane(LIMIT_BYTES)
        self._urgent = _Lane(_URGENT_LIMIT_BYTES)
        self._urgent_lead_bytes = 0
        self._is_overloaded = False
        self._forgiven_ns: Nanoseconds = 0

    def __bool__(self) -> bool:
        return bool(self._in_order.messages or self._urgent.messages)

    def put(self, message: Message, *, may_overtake: bool) -> None:
        """Behind a backlog, a message that may overtake is handled early, and again in its place.

        That suits teardowns and renewals: twice is as good as once, and the second time comes after their setup.
        """
        self.received += 1
        if may_overtake and self._lag_ns(message.arrived_ns) > _BEHIND_NS:
            self._urgent.put(message)
        if not self._in_order.put(message):
            self.dropped += 1

    def put_first(self, message: Message) -> None:
        self.received += 1
        if not self._urgent.put(message):
            self.dropped += 1

    @property
    def has_first(self) -> bool:
        return bool(self._urgent.messages)

    def take_first(self) -> Message:
        return self._urgent.take()

    def forgive_lag(self, now: Nanoseconds) -> None:
        """What has waited until now did so for another cause than our being too slow."""
        self._forgiven_ns = now

    def take(self) -> Message:
        """The lanes get equal shares, by size, so that neither starves the other."""
        if not (self._urgent.messages and self._in_order.messages):
            self._urgent_lead_bytes = 0
            return (self._urgent if self._urgent.messages else self._in_order).take()
        is_urgent = self._urgent_lead_bytes <= 0
        message = (self._urgent if is_urgent else self._in_order).take()
        self._urgent_lead_bytes += message.size if is_urgent else -message.size
        return message

    def clear(self) -> None:
        self._in_order, self._urgent = _Lane(LIMIT_BYTES), _Lane(_URGENT_LIMIT_BYTES)

    def is_overloaded(self, now: Nanoseconds) -> bool:
        """Once it is, it stays so until the backlog is gone."""
        lag_ns = self._lag_ns(now)
        if self._is_overloaded:
            self._is_overloaded = lag_ns > _BEHIND_NS
        else:
            self._is_overloaded = self._in_order.bytes > OVERLOAD_BYTES or lag_ns > OVERLOAD_LAG_NS
        return self._is_overloaded

    def _lag_ns(self, now: Nanoseconds) -> Nanoseconds:
        return now - max(self._in_order.messages[0].arrived_ns, self._forgiven_ns) if self._in_order.messages else 0
