"""A message that the controller sends itself through the broker.

When it comes back, so has everything that reached the broker before it. Only then is a lease judged, so a backlog, a
frozen controller or a hung broker never ends a call whose renewal is on its way.
"""

from collections.abc import Callable

import structlog

from callsched_protocol.connection import Connection
from callsched_protocol.times import SECOND, Nanoseconds

log = structlog.get_logger()

_RETRY_NS = SECOND // 2
_PAUSE_NS = SECOND // 100
_MEASUREMENTS = 5
_SLOW_NS = 35 * SECOND // 1000  # Nagle's algorithm meeting delayed acknowledgements costs 40 ms


class Probe:
    def __init__(self, connection: Connection, topic: str, clock: Callable[[], Nanoseconds]) -> None:
        self.topic = topic
        self.next_ns: Nanoseconds = 0  # no probe is sent before this
        self._connection = connection
        self._clock = clock
        self._round_trips_ns: list[Nanoseconds] | None = None

    def send(self) -> None:
        now = self._clock()
        if now >= self.next_ns:
            self.next_ns = now + _RETRY_NS
            self._connection.publish(self.topic, str(now).encode())

    def measure_broker(self) -> None:
        """Time a few round trips, once, to tell the user if their broker is the slow side."""
        if self._round_trips_ns is None:
            self._round_trips_ns = []
            self._send_measurement()

    def on_return(self, payload: bytes) -> Nanoseconds | None:
        """When the probe was sent."""
        now = self._clock()
        if not payload.isdigit() or len(payload) > 20 or int(payload) > now:
            return None
        self.next_ns = now + _PAUSE_NS
        if self._round_trips_ns is not None and len(self._round_trips_ns) < _MEASUREMENTS:
            self._measure(self._round_trips_ns, now - int(payload))
        return int(payload)

    def _send_measurement(self) -> None:
        # As for an agent, the broker first acknowledges something, and may then hold the next packet back.
        self._connection.publish(f"{self.topic}-unread", b"")
        self.next_ns = 0
        self.send()

    def _measure(self, round_trips_ns: list[Nanoseconds], latest_ns: Nanoseconds) -> None:
        round_trips_ns.append(latest_ns)
        if len(round_trips_ns) < _MEASUREMENTS:
            self._send_measurement()
        elif (median_ns := sorted(round_trips_ns)[_MEASUREMENTS // 2]) > _SLOW_NS:
            log.warning(
                "the broker is slow to pass messages on; Mosquitto needs `set_tcp_nodelay true` in its configuration",
                round_trip_ms=round(median_ns / 1e6),
            )
