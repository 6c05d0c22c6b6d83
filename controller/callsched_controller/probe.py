"""Messages that the controller sends itself through the broker."""

import asyncio
import contextlib
import statistics
from collections.abc import Callable

import structlog

from callsched_protocol.connection import Connection
from callsched_protocol.times import SECOND, Nanoseconds, steady_ns

log = structlog.get_logger()

_RETRY_NS = SECOND // 2
_PAUSE_NS = SECOND // 100
_MEASUREMENTS = 24  # TCP acknowledges at once while a connection is young, so only the last few count
_SLOW_NS = 35 * SECOND // 1000  # Nagle's algorithm meeting delayed acknowledgements costs 40 ms


class Probe:
    """When a probe comes back, so has everything that reached the broker before it.

    Only then is a lease judged, so no backlog, frozen controller or hung broker ends a call whose renewal is under way.
    """

    def __init__(self, connection: Connection, topic: str, clock: Callable[[], Nanoseconds]) -> None:
        self.topic = topic
        self.next_ns: Nanoseconds = 0  # no probe is sent before this
        self._connection = connection
        self._clock = clock

    def send(self) -> None:
        now = self._clock()
        if now >= self.next_ns:
            self.next_ns = now + _RETRY_NS
            self._connection.publish(self.topic, str(now).encode())

    def on_return(self, payload: bytes) -> Nanoseconds | None:
        """When the probe was sent."""
        now = self._clock()
        if not payload.isdigit() or len(payload) > 20 or int(payload) > now:
            return None
        self.next_ns = now + _PAUSE_NS
        return int(payload)


async def warn_if_broker_is_slow(connection: Connection, retained_topic: str) -> None:
    """Times the gap between two packets that the broker sends in a row: an acknowledgement, and a retained message."""
    arrived, gaps_ns = asyncio.Event(), []

    def on_message(topic: str, payload: bytes, is_retained: bool) -> None:
        arrived.set()

    with contextlib.suppress(TimeoutError):
        for _ in range(_MEASUREMENTS):
            arrived.clear()
            try:
                await connection.subscribe([retained_topic], on_message)
                acknowledged_ns = steady_ns()
                await asyncio.wait_for(arrived.wait(), 5)
                gaps_ns.append(steady_ns() - acknowledged_ns)
            finally:
                connection.unsubscribe([retained_topic], on_message)
        if (gap_ns := statistics.median(gaps_ns[-7:])) > _SLOW_NS:
            log.warning(
                "the broker holds messages back; Mosquitto needs `set_tcp_nodelay true` in its configuration",
                delay_ms=round(gap_ns / 1e6),
            )
