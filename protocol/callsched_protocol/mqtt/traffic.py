"""The messages of one connection, read and written in bulk.

paho spends more on each packet than a controller does on a call: three reads, a write, and several objects with locks.
So PUBLISH and PUBACK go past it. It keeps the socket, TLS, the keep-alive and every other packet.
"""

import asyncio
import contextlib
import io
import ssl
import time
from collections.abc import Callable

from paho.mqtt.client import Client as Paho
from paho.mqtt.enums import MQTTErrorCode

from callsched_protocol.alarm import Alarm
from callsched_protocol.mqtt import packets
from callsched_protocol.mqtt.packets import KIND, PUBACK, PUBLISH, RETAIN

_CHUNK_BYTES = 2**16
# Acknowledgements wait for a message to travel with; only briefly, if the broker's window may be closed meanwhile.
_ACKS_HELD = 8
_ACK_WAIT_SECONDS = 0.25
_BRIEF_ACK_WAIT_SECONDS = 0.002


class Traffic:
    def __init__(self, paho: Paho, on_message: Callable[[str, bytes, bool], None]) -> None:
        self.tls_error: ssl.SSLError | None = None  # why the broker hung up after a handshake, if it said
        self.unacknowledged: dict[int, int] = {}  # bytes, by packet number
        self.unacknowledged_bytes = 0
        self._paho = paho
        self._deliver = on_message
        self._loop = asyncio.get_running_loop()
        self._splitter = packets.Splitter()
        self._outgoing: list[bytes] = []
        self._will_flush = False
        self._ack_alarm = Alarm(self.flush)
        self._window = 0  # the most messages that the broker has sent without an acknowledgement
        self._overdue: set[int] = set()  # those that were unacknowledged at the last sweep
        self._is_broker_past_overdue = False
        self._for_paho = io.BytesIO()
        vars(paho).update(loop_read=self._read, _sock_recv=lambda size: self._for_paho.read(size))

    def send(self, topic: str, payload: bytes, retain: bool) -> None:
        """All that is sent in one turn of the loop leaves in one write."""
        number = self._paho._mid_generate()
        self._outgoing.append(packets.publish(topic, payload, number, retain))
        self.unacknowledged_bytes += len(payload) - self.unacknowledged.get(number, 0)
        self.unacknowledged[number] = len(payload)
        if not self._will_flush:
            self._will_flush = True
            self._loop.call_soon(self.flush)

    def flush(self) -> None:
        self._will_flush = False
        paho, data = self._paho, b"".join(self._outgoing)
        self._outgoing.clear()
        if not data or paho.socket() is None:
            return
        sent = 0
        if not paho.want_write():
            with contextlib.suppress(OSError):  # paho tries again, and then waits for room or finds the connection lost
                sent = paho._sock_send(data)
                paho._last_msg_out = time.monotonic()
        if sent < len(data):
            paho._packet_queue(PUBLISH, memoryview(data)[sent:], 0, 1)  # type: ignore[arg-type]

    def sweep(self) -> None:
        """Stop waiting for acknowledgements that the broker has skipped, as RabbitMQ does while a node is down."""
        for number in self._overdue if self._is_broker_past_overdue else ():
            self.unacknowledged_bytes -= self.unacknowledged.pop(number)
        self._overdue, self._is_broker_past_overdue = set(self.unacknowledged), False

    def stop(self) -> None:
        self._ack_alarm.cancel()

    def _read(self) -> MQTTErrorCode:
        try:
            data = Paho._sock_recv(self._paho, _CHUNK_BYTES)
        except BlockingIOError:
            return MQTTErrorCode.MQTT_ERR_SUCCESS
        except OSError as error:
            # Under TLS 1.3 a client certificate is refused after the handshake.
            self.tls_error, data = error if isinstance(error, ssl.SSLError) else None, b""
        if not data:
            return self._paho._loop_rc_handle(MQTTErrorCode.MQTT_ERR_CONN_LOST)
        now = time.monotonic()
        vars(self._paho).update(_last_msg_in=now, _last_bytes_received=now)  # its names in paho 2.1 and 2.2
        try:
            self._handle(self._splitter.feed(data))
        except packets.Malformed:
            return self._paho._loop_rc_handle(MQTTErrorCode.MQTT_ERR_PROTOCOL)
        return MQTTErrorCode.MQTT_ERR_SUCCESS

    def _handle(self, received: list[tuple[int, bytes]]) -> None:
        for first, body in received:
            if first & KIND == PUBLISH:
                topic, number, payload = packets.read_publish(first, body)
                if number:
                    self._outgoing.append(packets.acknowledge(number))
                self._deliver(topic.decode(errors="replace"), payload, bool(first & RETAIN))
            elif first == PUBACK:
                self._on_acknowledged(int.from_bytes(body))
            else:
                self._for_paho = io.BytesIO(packets.whole(first, body))
                if Paho.loop_read(self._paho):
                    return
        if self._will_flush or not self._outgoing:
            return
        held = len(self._outgoing)
        self._window = max(self._window, held)
        if held > _ACKS_HELD:
            self.flush()
        else:
            self._ack_alarm.ring_within(_ACK_WAIT_SECONDS if held < self._window else _BRIEF_ACK_WAIT_SECONDS)

    def _on_acknowledged(self, number: int) -> None:
        self.unacknowledged_bytes -= self.unacknowledged.pop(number, 0)
        if number in self._overdue:
            self._overdue.remove(number)
        else:
            self._is_broker_past_overdue = True
