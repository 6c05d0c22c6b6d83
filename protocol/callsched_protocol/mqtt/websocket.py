"""A WebSocket that reads and writes as a socket does. paho's own drops half-written packets, and mishandles pings."""

import contextlib
import logging
import socket
import ssl

from websockets.client import ClientProtocol
from websockets.frames import Frame, Opcode
from websockets.http11 import Response
from websockets.protocol import State
from websockets.typing import Subprotocol
from websockets.uri import WebSocketURI

from callsched_protocol import limits
from callsched_protocol.broker import Broker
from callsched_protocol.errors import InputError

_CHUNK_BYTES = 2**16
_LONGEST_FRAME_BYTES = 17 * limits.MESSAGE_BYTES  # MQTT's longest packet; a message that is too long is refused later
# In and after such a frame, Mosquitto 2.0 sends on only when it hears from us, or 0.1 s later. So it gets a pong.
_LONG_FRAME_BYTES = 4000
_STATUSES_THAT_MAY_PASS = (408, 425, 429)  # and from 500 up, as from a proxy whose broker is not up yet

_QUIET = logging.Logger("callsched.websocket", logging.CRITICAL)  # its debug lines would hold the password


class WebSocket:
    def __init__(self, sock: socket.socket, broker: Broker) -> None:
        self._sock, self._broker = sock, broker
        host = broker.host.encode("idna").decode()
        self._protocol = ClientProtocol(
            WebSocketURI(broker.uses_tls, host, broker.port, broker.path or "/", ""),
            subprotocols=[Subprotocol("mqtt")],
            max_size=_LONGEST_FRAME_BYTES,
            logger=_QUIET,
        )
        self._protocol.send_request(self._protocol.connect())
        self._unsent = b""
        self._framed = 0  # how many of the caller's bytes are in what is unsent
        self._received = bytearray()
        self._response: Response | None = None

    def shake_hands(self) -> None:
        """Call it again whenever it would have blocked."""
        self._write()
        while self._protocol.state is State.CONNECTING and self._protocol.handshake_exc is None:
            self._read()
        if self._protocol.state is State.OPEN:
            return
        if self._response is None:
            raise ConnectionError("it does not answer in HTTP; is this the broker's port for WebSockets?")
        status = self._response.status_code
        if status >= 500 or status in _STATUSES_THAT_MAY_PASS:
            raise ConnectionError(f"it answers with the HTTP status {status}")
        raise InputError(
            f"{self._broker} opens no WebSocket for MQTT (HTTP status {status}); check the path, which is often /mqtt"
        )

    def recv(self, size: int) -> bytes:
        while not self._received and self._protocol.state is State.OPEN:
            self._read()
        data = bytes(self._received[:size])
        del self._received[:size]
        return data

    def send(self, data: bytes) -> int:
        """As with TLS, a call that would have blocked must be repeated with the same bytes."""
        if not self._framed:
            if self._protocol.state is not State.OPEN:
                raise ConnectionResetError
            self._protocol.send_binary(piece := bytes(data[:_CHUNK_BYTES]))
            self._framed = len(piece)
        self._write()
        sent, self._framed = self._framed, 0
        return sent

    def pending(self) -> int:
        """What can be read though the selector does not say so."""
        return len(self._received) + (self._sock.pending() if isinstance(self._sock, ssl.SSLSocket) else 0)

    def setblocking(self, flag: bool) -> None:
        self._sock.setblocking(flag)

    def fileno(self) -> int:
        return self._sock.fileno()

    def close(self) -> None:
        self._sock.close()

    def _read(self) -> None:
        if data := self._sock.recv(_CHUNK_BYTES):
            self._protocol.receive_data(data)
        else:
            self._protocol.receive_eof()
        for event in self._protocol.events_received():
            if not isinstance(event, Frame):
                self._response = event if isinstance(event, Response) else None
            elif event.opcode in (Opcode.BINARY, Opcode.CONT):
                self._received += event.data
        is_in_long_frame = self._protocol.reader.buffer or len(self._received) >= _LONG_FRAME_BYTES
        if is_in_long_frame and self._protocol.state is State.OPEN and not self._unsent:
            self._protocol.send_pong(b"")
        with contextlib.suppress(OSError):  # the answer to a ping, which can also leave with the next message
            self._write()

    def _write(self) -> None:
        self._unsent = b"".join([self._unsent, *self._protocol.data_to_send()])
        while self._unsent:
            self._unsent = self._unsent[self._sock.send(self._unsent) :]
