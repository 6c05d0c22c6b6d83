"""Which controller serves a root, and whether another has served it since our journal last did.

A controller announces a claim and waits to hear it back. The broker puts claims in one order, so of two rivals the
later one has heard the earlier by then, and stands by.
"""

import asyncio
import contextlib
import random
import secrets
from collections.abc import Callable
from dataclasses import dataclass

import structlog
from pydantic import TypeAdapter, ValidationError

from callsched_controller.journal.base import Journal
from callsched_controller.settings import Settings
from callsched_protocol.connection import Connection
from callsched_protocol.errors import InputError, quoted
from callsched_protocol.presence import PRESENCE, Presence, decode_presence
from callsched_protocol.times import Nanoseconds
from callsched_protocol.topics import Topics

log = structlog.get_logger()

# A retained "up" can outlive its controller, when the broker died too. A live one answers a claim within this time.
_ROLL_CALL_SECONDS = 5.0
_ROLL_CALL_EVERY_SECONDS = 20.0
_ECHO_SECONDS = 2.0
_WILL_BYTES = 65_535
_CONTROLLERS_KNOWN = 100_000


@dataclass(slots=True)
class Served:
    """Retained for each root: who served it last, and how long the calls admitted there can outlast it."""

    journal: str
    epoch: int
    lease_ns: Nanoseconds


_SERVED = TypeAdapter(Served)


def new_name(settings: Settings) -> str:
    return f"{settings.seat[:40]}-{secrets.token_hex(4)}"


def last_will(settings: Settings, topics: Topics, name: str) -> tuple[str, bytes]:
    """With as many of the roots as MQTT has room for."""
    roots = sorted(settings.roots)
    while len(payload := PRESENCE.dump_json(Presence("down", roots))) > _WILL_BYTES:
        roots = roots[: len(roots) // 2]
    return topics.of("controller", name), payload


class Membership:
    def __init__(self, settings: Settings, topics: Topics, name: str, connection: Connection, journal: Journal) -> None:
        self.settings = settings
        self.others: dict[str, Presence] = {}
        self.is_serving = False
        self.is_standing_by = False  # another serves our roots, so requests are none of our business
        self.changed = asyncio.Event()
        self._topics = topics
        self._name = name
        self._connection = connection
        self._journal = journal
        self._epoch = 0
        self._claim = 0  # above 0 while we claim our roots
        self._rivals_at_echo: list[str] | None = None
        self._alive: set[str] = set()  # heard since our latest claim, and not merely retained
        self._served: dict[str, Served] = {}
        self._served_lease_ns: Nanoseconds = 0
        self._has_served = False
        self._refused: str | None = None  # the rival that the log has named
        self._connections = 0
        connection.watchers.append(self._on_connection)

    async def listen(self) -> None:
        await self._connection.subscribe([self._topics.every("controller")], self._on_presence)
        roots = sorted(self.settings.roots)
        await self._connection.subscribe([self._topics.of("served", root) for root in roots], self._on_served)

    async def claim(self, epoch: int) -> bool:
        """Try once to take our roots. If that fails, wait until another try is worth while."""
        self.is_serving, self._epoch, self._rivals_at_echo = False, epoch, None
        self.is_standing_by = False
        self._alive.clear()
        self._claim = random.randrange(1, 2**31)
        self.announce()
        if not await self._until(lambda: self._rivals_at_echo is not None, _ECHO_SECONDS):
            if self._connection.is_connected:
                log.warning("the broker does not pass our announcement on; check its ACL", topic=self._own_topic)
            return False
        if not self._rivals_at_echo:
            return True
        self._claim = 0
        self.announce()
        await self._until(lambda: self._alive.issuperset(self._rivals()), _ROLL_CALL_SECONDS)
        for name in self._rivals():
            if name not in self._alive:
                self._forget(name)
            elif self.others[name].state == "up":
                self._refuse(name)
                self.is_standing_by = True
        await self._until(
            lambda: not self._rivals(), _ROLL_CALL_EVERY_SECONDS if self.is_standing_by else _ECHO_SECONDS
        )
        await asyncio.sleep(random.uniform(0, 0.05))
        return False

    def recovery_ns(self, stored_epoch: int) -> Nanoseconds:
        """For how long calls may be active that our journal does not know of."""
        own = self._journal.header.id
        return max(
            (
                served.lease_ns
                for served in self._served.values()
                if served.journal != own or (served.epoch > stored_epoch and served.epoch != self._epoch)
            ),
            default=0,
        )

    def serve(self, lease_ns: Nanoseconds) -> None:
        self._claim, self.is_serving, self._has_served = 0, True, True
        self._record_service(lease_ns)
        self._served.clear()
        self._refused = None
        for name, other in list(self.others.items()):
            if (other.state == "down" or self._is_deposed(other)) and self._overlaps(other):
                self._forget(name)
        self.announce()

    def cover_lease(self, lease_ns: Nanoseconds) -> None:
        if lease_ns != self._served_lease_ns:
            self._record_service(lease_ns)

    def stand_by(self) -> None:
        self._claim, self.is_serving, self.is_standing_by = 0, False, True
        self.announce()

    def leave(self, *, holds_nothing: bool) -> None:
        if self.is_serving and holds_nothing:
            self._record_service(0)
        self.is_serving = False
        topic, payload = last_will(self.settings, self._topics, self._name)
        self._connection.publish(topic, payload, retain=True)

    def announce(self) -> None:
        settings = self.settings
        presence = Presence(
            "up" if self.is_serving else "standby",
            sorted(settings.roots),
            settings.policy.name,
            settings.network.shape_digest,
            settings.network.capacity_digest,
            self._journal.header.id,
            self._epoch,
            self._claim,
        )
        self._connection.publish(self._own_topic, PRESENCE.dump_json(presence), retain=True)

    def unserved_roots(self) -> list[str]:
        served = {root for other in self.others.values() if other.state == "up" for root in other.roots}
        own = self.settings.roots if self.is_serving else ()
        return [root for root in self.settings.network.roots if root not in served and root not in own]

    @property
    def _own_topic(self) -> str:
        return self._topics.of("controller", self._name)

    def _overlaps(self, other: Presence) -> bool:
        return not self.settings.roots.isdisjoint(other.roots)

    def _is_deposed(self, other: Presence) -> bool:
        return self._journal.is_shared and other.journal == self._journal.header.id

    def _difference(self, other: Presence) -> str | None:
        settings = self.settings
        if other.policy != settings.policy.name:
            return f"the policy {quoted(other.policy)}, and ours is {quoted(settings.policy.name)}"
        if other.network != settings.network.shape_digest:
            return "a different network: its nodes, links or --duplex differ from ours"
        # Once we run, capacities differ for a moment whenever they are reloaded, which is safe.
        if other.capacities != settings.network.capacity_digest and not self._has_served:
            return "a different network: its capacities differ from ours (SIGHUP makes it read them again)"
        return None

    def _rivals(self) -> list[str]:
        return [
            name
            for name, other in self.others.items()
            if (other.state == "up" or other.claim) and not self._is_deposed(other)
            if self._overlaps(other) or self._difference(other)
        ]

    def _refuse(self, name: str) -> None:
        other = self.others[name]
        difference = self._difference(other)
        if difference and not self._has_served:
            raise InputError(
                f"the running controller {quoted(name)} has {difference}; use the same, or another --prefix"
            )
        if name == self._refused:
            return
        self._refused = name
        roots = sorted(self.settings.roots.intersection(other.roots))
        cause = f"has {difference}" if difference else "already serves our roots"
        log.error(f"another controller {cause}; admitting nothing until it stops", other=name, roots=roots[:20])

    def _forget(self, name: str) -> None:
        del self.others[name]
        self._connection.publish(self._topics.of("controller", name), b"", retain=True)

    def _record_service(self, lease_ns: Nanoseconds) -> None:
        self._served_lease_ns = lease_ns
        payload = _SERVED.dump_json(Served(self._journal.header.id, self._epoch, lease_ns))
        for root in self.settings.roots:
            self._connection.publish(self._topics.of("served", root), payload, retain=True)

    async def _until(self, condition: Callable[[], bool], seconds: float) -> bool:
        """Gives up when the connection changes too, since all that we know of the others is then in doubt."""
        connections = self._connections
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not condition() and connections == self._connections:
                    self.changed.clear()
                    await self.changed.wait()
        return condition()

    def _on_connection(self) -> None:
        self._connections += 1
        self._claim, self.is_serving = 0, False
        if self._connection.is_connected:
            self.announce()
        self.changed.set()

    def _on_presence(self, topic: str, payload: bytes, is_retained: bool) -> None:
        name, presence = self._topics.split(topic)[1], decode_presence(payload)
        if name == self._name:
            self._on_own_presence(presence)
        elif name is not None and presence is None:
            self.others.pop(name, None)
            self._alive.discard(name)
        elif name is not None and presence is not None and len(self.others) < _CONTROLLERS_KNOWN:
            self.others[name] = presence
            if not is_retained:
                self._alive.add(name)
                self._answer(presence)
        self.changed.set()

    def _on_own_presence(self, presence: Presence | None) -> None:
        if presence is not None and self._claim and presence.claim == self._claim:
            self._rivals_at_echo = self._rivals()
        elif presence is None or presence.state == "down":  # we have been taken for dead
            self.is_serving = False

    def _answer(self, other: Presence) -> None:
        if not self.is_serving:
            return
        overlaps = self._overlaps(other)
        differs = self._difference(other) or other.capacities != self.settings.network.capacity_digest
        if other.state == "up" and overlaps and not self._is_deposed(other):
            self.is_serving = False  # two are up, as after a split of bridged brokers: claim again
        elif other.claim and (overlaps or differs):
            self.announce()

    def _on_served(self, topic: str, payload: bytes, is_retained: bool) -> None:
        with contextlib.suppress(ValidationError):
            self._served[topic] = _SERVED.validate_json(payload)
