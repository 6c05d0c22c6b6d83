"""A connection to the broker, and what it shows of the controllers. Many agents can share one."""

import asyncio
from collections.abc import Callable
from typing import Self

from callsched_protocol.broker import Broker
from callsched_protocol.errors import quoted
from callsched_protocol.mqtt.connection import USUAL_PATIENCE_SECONDS, Connection
from callsched_protocol.mqtt.diagnosis import COLON_IN_USER
from callsched_protocol.presence import Presence, decode_presence
from callsched_protocol.roster import Roster
from callsched_protocol.topics import Topics

_SLOW_SECONDS = 1
_EMPTY_RENEWAL = b'{"type":"renew","token":"anyone"}'


class Uplink:
    def __init__(self, broker: Broker, topics: Topics, *, patience: float = USUAL_PATIENCE_SECONDS) -> None:
        self.topics = topics
        self.connection = Connection(broker, patience=patience)
        self.roster = Roster()
        self.on_comeback: list[Callable[[], None]] = []  # called when the broker or a controller is back
        self._senders: dict[Callable[[], None], None] = {}
        self.connection.watchers.append(self._on_connection)
        self.connection.eavesdropper = self._on_any_message

    async def __aenter__(self) -> Self:
        await self.connection.subscribe([self.topics.every("controller")], self._on_presence)
        try:
            await self.connection.__aenter__()
        except BaseException:
            self.connection.unsubscribe([self.topics.every("controller")], self._on_presence)
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        self.connection.unsubscribe([self.topics.every("controller")], self._on_presence)
        await self.connection.__aexit__()

    @property
    def controllers(self) -> dict[str, Presence]:
        return self.roster.controllers

    @property
    def has_controller(self) -> bool:
        return self.connection.is_connected and self.roster.has_controller

    def send_soon(self, send: Callable[[], None]) -> None:
        """Calls `send` once in the next turn of the loop. What all such callers publish leaves in one write."""
        if not self._senders:
            asyncio.get_running_loop().call_soon(self._send_all)
        self._senders[send] = None

    def ask_for_sign_of_life(self, node: str) -> None:
        """For a node with no calls, which no controller would answer otherwise."""
        self.connection.publish(self.topics.of("request", node), _EMPTY_RENEWAL)

    def why_unanswered(self) -> str:
        """The likeliest cause when a request gets no answer."""
        connection = self.connection
        if not connection.is_connected:
            return connection.why_not_connected()
        where = f"at {connection.broker} under the prefix {quoted(self.topics.prefix)}"
        if connection.round_trip >= _SLOW_SECONDS:
            return f"no controller has answered yet {where}, to which a round trip takes {connection.round_trip:.1f} s"
        hint = f" ({COLON_IN_USER})" if connection.broker.username and self._has_node_with_colon else ""
        if not self.has_controller:
            doubt = f", or check the broker's ACL{hint}" if connection.broker.username and not self.controllers else ""
            return f"no controller is running {where}; start one with `callsched controller`{doubt}"
        return (
            f"no controller answers {where}; the one for this node may be down or overloaded, "
            f"or the broker's ACL may not let this user speak for the node{hint}"
        )

    @property
    def _has_node_with_colon(self) -> bool:
        return any(":" in topic.rpartition("/")[2] for topic in self.connection.subscriptions.handlers)

    def _send_all(self) -> None:
        senders, self._senders = self._senders, {}
        for send in senders:
            send()
        self.connection.flush()

    def _on_connection(self) -> None:
        if self.connection.is_connected:
            self._tell_of_comeback()
        else:
            self.roster.forget()
            self.connection.eavesdropper = self._on_any_message

    def _on_presence(self, topic: str, payload: bytes, is_retained: bool) -> None:
        is_comeback = self.roster.hear(self.topics.split(topic)[1] or "", decode_presence(payload), is_retained)
        if not self.roster.has_sign_of_life:
            self.connection.eavesdropper = self._on_any_message
        if is_comeback:
            self._tell_of_comeback()

    def _on_any_message(self, topic: str, payload: bytes, is_retained: bool) -> None:
        if not is_retained and self.topics.split(topic)[0] in ("event", "reply"):
            self.roster.has_sign_of_life = True
            self.connection.eavesdropper = None  # one is enough, and the rest shall cost nothing

    def _tell_of_comeback(self) -> None:
        for callback in list(self.on_comeback):
            callback()
