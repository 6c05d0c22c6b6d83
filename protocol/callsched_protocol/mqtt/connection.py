"""The one MQTT adapter. It reconnects and subscribes again by itself.

It promises no delivery: what is published while the broker is away is dropped, and the protocol repeats it.
"""

import asyncio
import contextlib
import logging
import random
from collections.abc import Callable, Iterable
from typing import Self

import aiomqtt

from callsched_protocol.broker import Broker
from callsched_protocol.errors import InputError, Unavailable
from callsched_protocol.logs import Log
from callsched_protocol.mqtt import client as mqtt_client
from callsched_protocol.mqtt.addresses import Addresses
from callsched_protocol.mqtt.client import Client, ClosedOnSubscribe
from callsched_protocol.mqtt.diagnosis import mistake_behind, trouble_behind
from callsched_protocol.mqtt.subscriptions import Handler, Subscriptions

log = Log("callsched.mqtt")

USUAL_PATIENCE_SECONDS = 3

_FIRST_PAUSE_SECONDS = 0.05
_LONGEST_PAUSE_SECONDS = 0.5  # after a restart of the broker, a controller listens this long for holders
_COMPLAIN_EVERY_SECONDS = 60
_UNACKNOWLEDGED_MESSAGES = 40_000  # MQTT numbers them in 16 bits
_UNACKNOWLEDGED_BYTES = 128 * 2**20
_TRIES_OF_EACH_PLAN = 2  # one hang-up may be chance


class _TooManyFilters(aiomqtt.MqttError):
    """The broker refuses a subscription, and might grant fewer and wider ones."""


class Connection:
    def __init__(
        self, broker: Broker, *, patience: float = USUAL_PATIENCE_SECONDS, will: tuple[str, bytes] | None = None
    ) -> None:
        """Entering waits `patience` seconds for an absent broker. A wrong password or certificate fails at once."""
        self.broker = broker
        self.watchers: list[Callable[[], None]] = []  # called whenever `is_connected` has changed
        self.is_connected = False
        self.round_trip = 0.0  # to the broker and back, in seconds, when we last connected
        self.subscriptions = Subscriptions()
        self.eavesdropper: Handler | None = None  # hears every message before its handlers
        self._patience = patience
        self._addresses = Addresses(broker.host, broker.port)
        self.change_will(will)
        self._client: Client | None = None
        self._keeper: asyncio.Task[None] | None = None
        self._attempt: asyncio.Future[None] | None = None  # done when the present one has failed
        self._is_accepted = False  # the broker has answered the present attempt
        self._trouble = "it does not answer"
        self._complaint: tuple[int, float] | None = None  # the level and time of the last, while disconnected
        self._failed_subscriptions = 0  # attempts in a row that ended there

    async def __aenter__(self) -> Self:
        first: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._keeper = asyncio.create_task(self._keep_connected(first))
        try:
            await asyncio.wait([first], timeout=self._patience if self._patience < float("inf") else None)
            # A slow broker looks like a mute one until it answers. Only a caller with no deadline of its own waits.
            if self._patience == USUAL_PATIENCE_SECONDS:
                await self._until_attempt_ends(first, mqtt_client.ANSWER_SECONDS - self._patience)
            if self._is_accepted:
                await self._until_attempt_ends(first, None)
            if not first.done():
                raise Unavailable(self.why_not_connected())
            first.result()
        except BaseException:
            first.cancel()
            await self.__aexit__()
            raise
        return self

    async def _until_attempt_ends(self, first: asyncio.Future[None], timeout: float | None) -> None:
        if self._attempt is not None and not first.done():
            await asyncio.wait([first, self._attempt], timeout=timeout, return_when=asyncio.FIRST_COMPLETED)

    async def __aexit__(self, *_: object) -> None:
        keeper, self._keeper = self._keeper, None
        try:
            await self.drain(timeout=2 + self.round_trip)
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

    def change_will(self, will: tuple[str, bytes] | None) -> None:
        """It counts from the next connection on."""
        self._will = aiomqtt.Will(*will, qos=1, retain=True) if will else None

    async def subscribe(self, topics: Iterable[str], handler: Handler) -> None:
        """A topic may end in `/+`. Before entering, or while the broker is away, this only takes note."""
        topics = list(topics)
        self.subscriptions.add(topics, handler)
        if (client := self._client) is not None and self.is_connected:
            try:
                await self._subscribe(client, topics)
            except aiomqtt.MqttError:
                client.give_up()
            except InputError:
                self.subscriptions.remove(topics, handler)  # or every reconnection would fail on them
                raise

    def unsubscribe(self, topics: Iterable[str], handler: Handler) -> None:
        """The broker is not told, so it may keep sending until the next reconnection."""
        self.subscriptions.remove(topics, handler)

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        if self._client is not None and self.is_connected and self.fullness < 1:
            try:
                self._client.traffic.send(topic, payload, retain)
            except ValueError as error:
                log.error("cannot publish on %r: %s", topic[:300], error)

    def flush(self) -> None:
        """Write what has been published now, and not in the next turn of the loop."""
        if self._client is not None and self.is_connected:
            self._client.traffic.flush()

    @property
    def fullness(self) -> float:
        """How much is still on its way to the broker, as a share of the limit past which messages are dropped."""
        client = self._client
        if client is None or not self.is_connected:
            return 0
        messages = len(client.traffic.unacknowledged) / _UNACKNOWLEDGED_MESSAGES
        return max(messages, client.traffic.unacknowledged_bytes / _UNACKNOWLEDGED_BYTES)

    async def drain(self, timeout: float) -> None:
        """Wait until the broker has acknowledged everything, or is gone."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                while self.fullness:  # noqa: ASYNC110 (rare, and an event would cost on every acknowledgement)
                    await asyncio.sleep(0.001)

    async def _keep_connected(self, first: asyncio.Future[None]) -> None:
        pause = _FIRST_PAUSE_SECONDS
        while self._keeper is not None:
            self._attempt, self._client = asyncio.get_running_loop().create_future(), None
            try:
                await self._stay_connected(first)
                pause, self._trouble, mistake = _FIRST_PAUSE_SECONDS, "the connection was lost", None
            except (aiomqtt.MqttError, InputError) as error:
                mistake = self._diagnose(error)
            except Exception as error:  # such as a password too long for MQTT; never end in silence
                mistake = InputError(f"cannot connect to {self.broker}: {type(error).__name__}: {error}")
            self._attempt.set_result(None)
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
            await client.open(self._addresses, self.round_trip)
            self._is_accepted = True
            merged = self.subscriptions.plan(is_frugal=self._is_frugal)
            subscribed: set[str] = set()
            while missing := [topic for topic in self.subscriptions.handlers if topic not in subscribed]:
                await self._subscribe(client, missing)
                subscribed.update(missing)
            self._failed_subscriptions, self.round_trip = 0, client.round_trip
            if merged:
                log.warning("the broker limits subscriptions, so we read all of %s", " and ".join(merged))
            self._set_connected(True)
            if self._complaint is not None:
                self._complaint = None
                log.info("connected to %s", self.broker)
            if not first.done():
                first.set_result(None)
            await client.lost()
        finally:
            client.abort()
            self._is_accepted = False
            self._set_connected(False)

    @property
    def _is_frugal(self) -> bool:
        """MQTT 3.1.1 has no way to tell of a limit, so we take turns at asking for all that we want, and for less."""
        return self._failed_subscriptions // _TRIES_OF_EACH_PLAN % 2 == 1

    async def _subscribe(self, client: Client, topics: list[str]) -> None:
        needed = self.subscriptions.filters(topics)
        refused = await client.subscribe_all(needed + self.subscriptions.optional_filters(topics))
        if (topic := next((topic for topic in needed if topic in refused), None)) is None:
            return
        if self.subscriptions.are_many and not self._is_frugal:
            raise _TooManyFilters(f"it does not let us read {topic}")
        raise InputError(
            f"the broker at {self.broker} does not let us read {topic}; check its ACL, and its limit on subscriptions"
        )

    def _diagnose(self, error: Exception) -> InputError | None:
        """The user's mistake, if it is one. Anything else may pass by itself."""
        at_subscribing = isinstance(error, ClosedOnSubscribe | _TooManyFilters)
        self._failed_subscriptions = self._failed_subscriptions + 1 if at_subscribing else 0
        self._trouble = trouble_behind(error, self.broker)
        return mistake_behind(error, self._client.traffic.tls_error if self._client else None, self.broker)

    def _set_connected(self, is_connected: bool) -> None:
        if is_connected != self.is_connected:
            self.is_connected = is_connected
            for watcher in list(self.watchers):
                watcher()

    def _dispatch(self, topic: str, payload: bytes, is_retained: bool) -> None:
        topic, handlers = self.subscriptions.route(topic)
        if self.eavesdropper is not None:
            self.eavesdropper(topic, payload, is_retained)
        for handler in handlers:
            try:
                handler(topic, payload, is_retained)
            except Exception:
                log.exception("could not handle a message on %r", topic)
