"""One attempt at being connected: aiomqtt's client, bent to our needs. Only this and `traffic` touch its insides."""

import asyncio
import contextlib
import logging
import secrets
from collections.abc import Callable
from typing import Any

import aiomqtt

from callsched_protocol.broker import Broker
from callsched_protocol.mqtt.addresses import Addresses
from callsched_protocol.mqtt.dialing import reach, shake_hands
from callsched_protocol.mqtt.traffic import Traffic

KEEP_ALIVE_SECONDS = 10
SWEEP_SECONDS = 10
ANSWER_SECONDS = 8  # the longest round trip; from the keep-alive on, paho gives up by itself

_HASTY_SECONDS = 1  # for an address that takes the connection and stays mute, while others are untried
_ROUND_TRIPS_TO_CONNECT = 5
_TOPICS_PER_SUBSCRIBE = 8  # AWS IoT hangs up on more
_SUBSCRIBES_UNDER_WAY = 10_000  # MQTT numbers them in 16 bits

# paho would format a log record for every packet, and repeats as errors what we report in better words.
_QUIET = logging.Logger("callsched.paho", logging.CRITICAL)


class ClosedEarly(aiomqtt.MqttError):
    """The broker hung up before it accepted or refused us."""


class ClosedOnSubscribe(aiomqtt.MqttError):
    """The broker hung up in place of granting or refusing a subscription."""


class Client(aiomqtt.Client):
    def __init__(
        self, broker: Broker, will: aiomqtt.Will | None, on_message: Callable[[str, bytes, bool], None]
    ) -> None:
        super().__init__(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            # Whoever knows a client's id can evict it, so it cannot be guessed. 23 characters suit every broker.
            identifier=secrets.token_hex(12)[:23],
            will=will,
            timeout=ANSWER_SECONDS,
            keepalive=KEEP_ALIVE_SECONDS,
            logger=_QUIET,
        )
        self._client.disable_logger()
        self._broker = broker
        self.traffic = Traffic(self._client, on_message)
        self._grants: dict[int, asyncio.Future[list[Any]]] = {}  # by packet id
        self.round_trip = 0.0  # in seconds, as the last subscription took
        self._awaits_room = False

    async def open(self, addresses: Addresses, round_trip: float) -> None:
        """Connect. However this ends, `abort` leaves no socket behind. `round_trip` is the last one known."""
        tls, peer, began = self._broker.tls_context(), None, self._loop.time()
        try:
            async with asyncio.timeout(ANSWER_SECONDS) as patience:
                sock, peer = await reach(await addresses.find())
                now = self._loop.time()
                seconds: float = _ROUND_TRIPS_TO_CONNECT * ANSWER_SECONDS
                if addresses.has_untried_besides(peer):
                    seconds = min(seconds, _HASTY_SECONDS + _ROUND_TRIPS_TO_CONNECT * max(round_trip, now - began))
                patience.reschedule(now + seconds)
                stream = await shake_hands(sock, self._broker, tls)
                patience.reschedule(min(now + seconds, self._loop.time() + ANSWER_SECONDS))
                vars(self._client).update(_create_socket=lambda: stream)
                self._client.connect(self._broker.host, self._broker.port, KEEP_ALIVE_SECONDS)
                await self._connected
        except (OSError, aiomqtt.MqttError) as error:
            addresses.note_failure(peer)
            if isinstance(error, aiomqtt.MqttError):
                raise
            raise aiomqtt.MqttError(str(error) or "it timed out") from error
        addresses.note_success()

    async def subscribe_all(self, filters: list[str]) -> set[str]:
        """In one round trip, however many they are. Returns those that are refused."""
        refused: set[str] = set()
        for batch in _slices(filters, _TOPICS_PER_SUBSCRIBE * _SUBSCRIBES_UNDER_WAY):
            packets = [(some, self._ask_for(some)) for some in _slices(batch, _TOPICS_PER_SUBSCRIBE)]
            sent = self._loop.time()
            for number, (some, grant) in enumerate(packets):
                codes = await self._granted(grant)
                refused.update(topic for topic, code in zip(some, codes, strict=False) if code.is_failure)
                if not number:
                    self.round_trip = self._loop.time() - sent
        return refused

    def _ask_for(self, filters: list[str]) -> asyncio.Future[list[Any]]:
        self.traffic.flush()
        _, mid = self._client.subscribe([(topic, 1) for topic in filters])
        if mid is None:
            raise ClosedOnSubscribe("it closed the connection")
        grant = self._grants[mid] = self._loop.create_future()
        return grant

    async def _granted(self, grant: asyncio.Future[list[Any]]) -> list[Any]:
        if not grant.done():
            ends: list[asyncio.Future[Any]] = [grant, self._disconnected]
            if not (await asyncio.wait(ends, timeout=ANSWER_SECONDS, return_when=asyncio.FIRST_COMPLETED))[0]:
                raise aiomqtt.MqttError("a subscription timed out")
        if not grant.done():
            raise ClosedOnSubscribe("it closed the connection")
        return grant.result()

    async def lost(self) -> None:
        """Wait until the connection has ended."""
        while not self._disconnected.done():
            await asyncio.wait([self._disconnected], timeout=SWEEP_SECONDS)
            self.traffic.sweep()

    def give_up(self) -> None:
        """Treat the connection as lost."""
        if not self._disconnected.done():
            self._disconnected.set_result(None)

    async def close(self) -> None:
        """Say goodbye, so that the broker discards the last will."""
        self.traffic.flush()
        with contextlib.suppress(aiomqtt.MqttError, OSError):
            async with asyncio.timeout(1):
                await self.__aexit__(None, None, None)

    def abort(self) -> None:
        """aiomqtt leaves the socket open when a broker never answers, or refuses."""
        self.traffic.stop()
        self._client._sock_close()
        for future in (self._connected, self._disconnected):
            if future.done() and not future.cancelled():
                future.exception()

    def _on_subscribe(self, client: Any, userdata: Any, mid: int, reason_codes: Any, properties: Any = None) -> None:
        if (grant := self._grants.pop(mid, None)) is not None:
            grant.set_result(reason_codes)

    def _on_disconnect(self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None) -> None:
        if not self._connected.done():
            self._connected.set_exception(ClosedEarly("it closed the connection"))
        elif not self._connected.cancelled():
            super()._on_disconnect(client, userdata, flags, reason_code, properties)

    def _on_socket_open(self, client: Any, userdata: Any, sock: Any) -> None:
        # aiomqtt does this a turn later, when `abort` may have closed the socket.
        self._loop.add_reader(sock.fileno(), self._read, sock)
        self._misc_task = self._loop.create_task(self._misc_loop())

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        # aiomqtt asks the selector first, for every packet. A socket nearly always has room, so we try it first.
        self._loop.call_soon(self._write, sock)

    def _on_socket_unregister_write(self, client: Any, userdata: Any, sock: Any) -> None:
        if self._awaits_room:
            self._awaits_room = False
            self._loop.remove_writer(sock.fileno())

    def _still_has(self, sock: object) -> bool:
        return self._client.socket() is sock

    def _read(self, sock: Any) -> None:
        try:
            self._client.loop_read()
            while self._still_has(sock) and hasattr(sock, "pending") and sock.pending():
                self._client.loop_read()
        except Exception as error:  # such as a malformed packet, which paho does not catch
            if not self._disconnected.done():
                self._disconnected.set_exception(error)

    def _write(self, sock: Any) -> None:
        if not self._still_has(sock):
            return
        self._client.loop_write()
        if self._still_has(sock) and self._client.want_write() and not self._awaits_room:
            self._awaits_room = True
            self._loop.add_writer(sock.fileno(), self._write, sock)


def _slices(items: list[str], size: int) -> list[list[str]]:
    return [items[start : start + size] for start in range(0, len(items), size)]
