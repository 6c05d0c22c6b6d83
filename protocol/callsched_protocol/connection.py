"""The one MQTT adapter. It reconnects and subscribes again by itself.

It promises no delivery: what is published while the broker is away is dropped, and the protocol repeats it.
"""

import asyncio
import contextlib
import logging
import random
import ssl
from collections.abc import Callable, Iterable
from typing import Any, Self, TypeAlias

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from callsched_protocol.broker import Broker
from callsched_protocol.errors import InputError, Unavailable
from callsched_protocol.mqtt_client import Client, ClosedEarly

# Takes the topic, the payload, and whether the broker had retained it.
Handler: TypeAlias = Callable[[str, bytes, bool], None]

log = logging.getLogger("callsched.mqtt")

_FIRST_PAUSE_SECONDS = 0.05
_LONGEST_PAUSE_SECONDS = 1.0
_COMPLAIN_EVERY_SECONDS = 60
_TOPICS_PER_SUBSCRIBE = 200
_UNACKNOWLEDGED_MESSAGES = 40_000  # MQTT numbers them in 16 bits
_UNACKNOWLEDGED_BYTES = 128 * 2**20
_SUBSCRIPTION_REFUSED = 0x80
_REFUSED_CREDENTIALS = (134, 135)


class Connection:
    def __init__(self, broker: Broker, *, patience: float = 3, will: tuple[str, bytes] | None = None) -> None:
        """Entering waits `patience` seconds for an absent broker. A wrong password or certificate fails at once."""
        self.broker = broker
        self.watchers: list[Callable[[], None]] = []  # called whenever `is_connected` has changed
        self.is_connected = False
        self._patience = patience
        self._will = aiomqtt.Will(*will, qos=1, retain=True) if will else None
        self._handlers: dict[str, list[Handler]] = {}
        self._client: Client | None = None
        self._keeper: asyncio.Task[None] | None = None
        self._trouble = "it does not answer"
        self._complaint: tuple[int, float] | None = None  # the level and time of the last, while disconnected
        self._closed_early_in_a_row = 0

    async def __aenter__(self) -> Self:
        first: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._keeper = asyncio.create_task(self._keep_connected(first))
        try:
            async with asyncio.timeout(self._patience if self._patience < float("inf") else None):
                await first
        except BaseException as error:
            await self.__aexit__()
            if isinstance(error, TimeoutError):
                raise Unavailable(self.why_not_connected()) from None
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        keeper, self._keeper = self._keeper, None
        try:
            await self.drain(timeout=2)
            if self._client is not None and self.is_connected:
                await self._client.close()
        finally:
            if keeper is not None:
                keeper.cancel()
                await asyncio.wait([keeper])

    def why_not_connected(self) -> str:
        return (
            f"no broker at {self.broker} ({self._trouble}); start one with `callsched broker` or Mosquitto, "
            "or name yours with --broker"
        )

    async def subscribe(self, topics: Iterable[str], handler: Handler) -> None:
        """A topic may end in `/+`. Before entering, or while the broker is away, this only takes note."""
        topics = list(topics)
        for topic in topics:
            self._handlers.setdefault(topic, []).append(handler)
        if self._client is not None and self.is_connected:
            try:
                await self._subscribe(self._client, topics)
            except aiomqtt.MqttError:
                self._client.give_up()

    def unsubscribe(self, topics: Iterable[str], handler: Handler) -> None:
        """The broker is not told, so it may keep sending until the next reconnection."""
        for topic in topics:
            self._handlers[topic].remove(handler)
            if not self._handlers[topic]:
                del self._handlers[topic]

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        if self._client is not None and self.is_connected and self.fullness < 1:
            try:
                self._client.send(topic, payload, retain)
            except ValueError as error:
                log.error("cannot publish on %r: %s", topic[:300], error)

    @property
    def fullness(self) -> float:
        """How much is still on its way to the broker, as a share of the limit past which messages are dropped."""
        client = self._client
        if client is None or not self.is_connected:
            return 0
        messages = len(client.unacknowledged) / _UNACKNOWLEDGED_MESSAGES
        return max(messages, client.unacknowledged_bytes / _UNACKNOWLEDGED_BYTES)

    async def drain(self, timeout: float) -> None:
        """Wait until the broker has acknowledged everything, or is gone."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                while self.fullness:  # noqa: ASYNC110 (rare, and an event would cost on every acknowledgement)
                    await asyncio.sleep(0.001)

    async def _keep_connected(self, first: asyncio.Future[None]) -> None:
        pause = _FIRST_PAUSE_SECONDS
        while self._keeper is not None:
            try:
                await self._stay_connected(first)
                pause, self._trouble, mistake = _FIRST_PAUSE_SECONDS, "the connection was lost", None
            except (aiomqtt.MqttError, InputError) as error:
                mistake = self._diagnose(error)
            except Exception as error:  # such as a password too long for MQTT; never end in silence
                mistake = InputError(f"cannot connect to {self.broker}: {type(error).__name__}: {error}")
            if mistake is not None and not first.done():
                first.set_exception(mistake)
                return
            # Whoever waits for the first connection with little patience gets an exception instead.
            if self._keeper is not None and (first.done() or self._patience > _COMPLAIN_EVERY_SECONDS):
                self._complain(mistake)
            await asyncio.sleep(random.uniform(pause / 2, pause))
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    def _complain(self, mistake: InputError | None) -> None:
        level, now = logging.ERROR if mistake else logging.WARNING, asyncio.get_running_loop().time()
        if self._complaint is None or self._complaint[0] != level or now - self._complaint[1] > _COMPLAIN_EVERY_SECONDS:
            self._complaint = (level, now)
            log.log(level, "%s", mistake or self.why_not_connected())

    async def _stay_connected(self, first: asyncio.Future[None]) -> None:
        client = self._client = Client(self.broker, self._will, self._dispatch)
        try:
            await client.open()
            subscribed: set[str] = set()
            while missing := [topic for topic in self._handlers if topic not in subscribed]:
                await self._subscribe(client, missing)
                subscribed.update(missing)
            self._closed_early_in_a_row = 0
            self._set_connected(True)
            if self._complaint is not None:
                self._complaint = None
                log.info("connected to %s", self.broker)
            if not first.done():
                first.set_result(None)
            await client.lost()
        finally:
            client.abort()
            self._set_connected(False)

    async def _subscribe(self, client: Client, topics: list[str]) -> None:
        for start in range(0, len(topics), _TOPICS_PER_SUBSCRIBE):
            some = topics[start : start + _TOPICS_PER_SUBSCRIBE]
            for topic, code in zip(some, await client.subscribe([(topic, 1) for topic in some]), strict=False):
                if _number(code) >= _SUBSCRIPTION_REFUSED:
                    raise InputError(f"the broker at {self.broker} does not let us read {topic}; check its ACL")

    def _diagnose(self, error: Exception) -> InputError | None:
        """The user's mistake, if it is one. Anything else may pass by itself."""
        cause = error.__context__
        self._closed_early_in_a_row = self._closed_early_in_a_row + 1 if _is_hang_up(error) else 0
        if isinstance(error, InputError):
            return error
        if isinstance(error, MqttConnectError) and _number(error.rc) in _REFUSED_CREDENTIALS:
            who = "this user and password" if self.broker.username else "a client with no user and password"
            return InputError(f"the broker at {self.broker} refuses {who}: not authorized")
        if isinstance(cause, ssl.SSLCertVerificationError):
            return InputError(
                f"the certificate of {self.broker} is not trusted ({cause.verify_message}); "
                "check the host's name, and give a private CA with --ca-file"
            )
        if self.broker.uses_tls and self._closed_early_in_a_row >= 3:
            return InputError(
                f"the broker at {self.broker} breaks off the TLS connection: it wants a client certificate that it "
                "trusts (--cert-file, --key-file), or this is not its TLS port"
            )
        if _is_hang_up(error):
            self._trouble = "it closes the connection" + ("" if self.broker.uses_tls else "; does it expect mqtts://?")
        else:
            self._trouble = (cause.strerror if isinstance(cause, OSError) else None) or str(error)
        return None

    def _set_connected(self, is_connected: bool) -> None:
        if is_connected != self.is_connected:
            self.is_connected = is_connected
            for watcher in list(self.watchers):
                watcher()

    def _dispatch(self, topic: str, payload: bytes, is_retained: bool) -> None:
        # Some brokers send what nobody subscribed to, which finds no handler here.
        for key in (topic, topic[: topic.rfind("/")] + "/+"):
            for handler in self._handlers.get(key, ()):
                try:
                    handler(topic, payload, is_retained)
                except Exception:
                    log.exception("could not handle a message on %r", topic)


def _number(code: Any) -> int:
    """paho gives a reason code as a number, or as an object that holds one."""
    return int(getattr(code, "value", code))


def _is_hang_up(error: Exception) -> bool:
    return isinstance(error, ClosedEarly) or isinstance(error.__context__, ssl.SSLError | ConnectionResetError)
