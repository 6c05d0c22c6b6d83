"""A node's events on their way to one reader."""

import asyncio
import contextlib
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable, Iterator

from pydantic import ValidationError

from callsched_agents.core.listener import Listener
from callsched_protocol.events import EVENTS, Event
from callsched_protocol.times import SECOND

UNREAD_EVENTS = 100_000  # past this the oldest are dropped, and healed like events that the network lost
EVENTS_BEFORE_LISTENING = 10_000

_BYTES_PER_EVENT = 2048  # a larger one counts as several


class Backlog(Iterable[Event]):
    """The latest events, kept for a first reader. Most agents never have one, so they are kept as they came."""

    def __init__(self) -> None:
        self._payloads: deque[tuple[bytes, int]] = deque()
        self._count = 0

    def put(self, payload: bytes) -> None:
        count = max(payload.count(b'"src"'), len(payload) // _BYTES_PER_EVENT, 1)
        self._payloads.append((payload, count))
        self._count += count
        while self._count - self._payloads[0][1] >= EVENTS_BEFORE_LISTENING:
            self._count -= self._payloads.popleft()[1]

    def __iter__(self) -> Iterator[Event]:
        events: deque[Event] = deque(maxlen=EVENTS_BEFORE_LISTENING)
        for payload, _ in self._payloads:
            with contextlib.suppress(ValidationError):
                events += EVENTS.validate_json(payload)
        return iter(events)


class Feed(AsyncIterator[Event]):
    """Unlike a generator, it loses nothing and stays usable when a wait for the next event is timed out."""

    def __init__(self, node: str, backlog: Iterable[Event], sync: Callable[[Listener], None]) -> None:
        self._listener = Listener(node)
        self._unread = deque(backlog, maxlen=UNREAD_EVENTS)
        self._news: deque[Event] = deque()
        self._sync = sync
        self._has_news = asyncio.Event()
        self._sync_time = 0.0
        self._is_closed = False

    def put(self, events: Iterable[Event]) -> None:
        self._unread.extend(events)
        self._has_news.set()

    def sync_soon(self) -> None:
        self._sync_time = 0
        self._has_news.set()

    def close(self) -> None:
        self._is_closed = True
        self._has_news.set()

    async def __anext__(self) -> Event:
        while not self._news:
            if not self._unread:
                await self._wait()
            self._news += self._listener.news_in(self._unread.popleft())
        return self._news.popleft()

    async def _wait(self) -> None:
        loop = asyncio.get_running_loop()
        while not self._unread:
            if self._is_closed:
                raise StopAsyncIteration
            if loop.time() >= self._sync_time:
                self._sync(self._listener)
                self._sync_time = loop.time() + self._listener.sync_interval_ns / SECOND
            self._has_news.clear()
            timer = loop.call_at(self._sync_time, self._has_news.set)
            try:
                await self._has_news.wait()
            finally:
                timer.cancel()
