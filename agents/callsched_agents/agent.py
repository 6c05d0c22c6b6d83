"""A node's agent, for asyncio."""

import asyncio
import contextlib
import os
import secrets
import weakref
from collections.abc import AsyncIterator, Callable
from typing import Self

from pydantic import ValidationError
from pydantic_core import to_json

from callsched_agents.call import Call, OnLost, OnRate
from callsched_agents.core.holder import Holder
from callsched_agents.core.holding import ASKED, OVER, Holding
from callsched_agents.core.listener import Listener
from callsched_agents.core.outcomes import INTERRUPTED
from callsched_agents.errors import CallLost, CallRejected
from callsched_agents.feed import Backlog, Feed
from callsched_agents.forks import this_process
from callsched_agents.uplink import Uplink
from callsched_protocol.alarm import Alarm
from callsched_protocol.amounts import AmountLike
from callsched_protocol.broker import Broker
from callsched_protocol.clock import steady_ns
from callsched_protocol.errors import quoted
from callsched_protocol.events import EVENTS, REPLY, SYNC, Event, Reply, Sync
from callsched_protocol.logs import Log
from callsched_protocol.names import check_id, check_name, printable
from callsched_protocol.times import SECOND
from callsched_protocol.topics import DEFAULT_PREFIX, Topics

log = Log("callsched.agent")

_WARN_AFTER_NS = 3 * SECOND
_FAREWELL_SECONDS = 3.0
_HANG_UP_TRIES = 5


class Agent:
    """Speaks for one node. It holds any number of calls, renews their leases, and reconnects by itself.

    `broker` and `prefix` default to CALLSCHED_BROKER and CALLSCHED_PREFIX. Entering raises `Unavailable` if no broker
    answers within `connect_timeout` seconds. Agents that are given one `uplink` share its connection.

    Leaving ends the agent's calls, and waits up to 3 s to hear that they have ended. Warnings go to the logger
    `callsched` from a thread of their own, and past 10,000 that wait, more are dropped. So renewals need neither
    standard error nor the loop's executor. In a forked child, the agent and its calls raise `RuntimeError`.
    """

    def __init__(
        self,
        node: str,
        broker: str | Broker | None = None,
        *,
        prefix: str | None = None,
        connect_timeout: float = 3,
        uplink: Uplink | None = None,
    ) -> None:
        self.node = check_name(node)
        self._owns_uplink = uplink is None
        self.uplink = uplink or Uplink(
            broker if isinstance(broker, Broker) else Broker.from_url(broker),
            Topics(prefix if prefix is not None else os.environ.get("CALLSCHED_PREFIX") or DEFAULT_PREFIX),
            patience=connect_timeout,
        )
        self._take_identity()
        self._request_topic = self.uplink.topics.of("request", node)
        self._event_topic = self.uplink.topics.of("event", node)
        self._topics_read = [self._event_topic, self.uplink.topics.of("reply", node)]
        self._name_in_json = to_json(node)
        self._alarm = Alarm(self._send)
        self._feeds: weakref.WeakSet[Feed] = weakref.WeakSet()
        self._backlog: Backlog | None = Backlog()
        self._hang_ups: dict[tuple[str, str | None], asyncio.Event] = {}
        self._all_confirmed: asyncio.Event | None = None
        self._is_open = False
        self._warned_of_ns: int | None = None
        self._has_passed_on_warning = False

    def _take_identity(self) -> None:
        self._process = this_process()
        self._tag = secrets.token_hex(6)
        self.holder = Holder(self.node, self._tag)

    async def __aenter__(self) -> Self:
        if self._is_open:
            self._process.require_ours()
            raise RuntimeError("the agent has been entered already")
        if not self._process.is_ours:  # or the calls of two children would have one id, and be taken for one
            self._take_identity()
        self._is_open = True
        self.uplink.on_comeback.append(self._on_comeback)
        try:
            await self.uplink.connection.subscribe(self._topics_read, self._on_message)
            if self._owns_uplink:
                await self.uplink.__aenter__()
        except BaseException:
            self._detach()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        if not self._process.is_ours:
            return
        try:
            await self._end_all_calls()
        finally:
            self._detach()
            if self._owns_uplink:
                await self.uplink.__aexit__()

    def call(
        self,
        dst: str,
        bandwidth: AmountLike,
        *,
        timeout: float | None = None,
        priority: int = 0,
        lease: float | None = None,
        on_lost: OnLost = "stop",
        id: str | None = None,
        on_queued: Callable[[Event], object] | None = None,
        ceiling: AmountLike | None = None,
        on_rate: OnRate | None = None,
        group: str | None = None,
    ) -> Call:
        """A call to use with `async with`, which raises `CallRejected`, `TimeoutError` or `CallLost`.

        An `id` of your own must be new for this node. `on_queued` is given each of the call's `queued` events.
        With a `ceiling`, `bandwidth` is a floor. `on_rate` is given the floor, and then each new rate.
        `group` is the call's job, team or tenant; by default this node.
        """
        return Call(
            self,
            dst,
            bandwidth,
            timeout=timeout,
            priority=priority,
            lease=lease,
            on_lost=on_lost,
            call_id=id,
            on_queued=on_queued,
            ceiling=ceiling,
            on_rate=on_rate,
            group=group,
        )

    def events(self) -> AsyncIterator[Event]:
        """The node's events, each once and in order, starting with the calls to it that are active already."""
        self._require_open()
        feed = Feed(self.node, self._backlog or (), self._sync)
        self._backlog = None
        self._feeds.add(feed)
        return feed

    async def hang_up(self, src: str, id: str) -> bool:
        """End a call to this node. False if no controller confirmed it, as for a call that is over or unknown."""
        self._process.require_ours()
        teardown = to_json({"type": "teardown", "id": check_id(id), "src": check_name(src)})
        released = self._hang_ups.setdefault((src, id), asyncio.Event())
        try:
            for _ in range(_HANG_UP_TRIES):
                self.uplink.connection.publish(self._request_topic, teardown)
                with contextlib.suppress(TimeoutError):
                    return await asyncio.wait_for(released.wait(), 1)
            return False
        finally:
            self._hang_ups.pop((src, id), None)

    def open_holding(self, holding: Holding) -> None:
        self._require_open()
        self.holder.open(steady_ns(), holding)
        self.send_soon()

    def close_holding(self, holding: Holding, outcome: str | None = None) -> None:
        self.holder.close(steady_ns(), holding, outcome)
        self.send_soon()

    def warn_once(self, warning: str) -> None:
        """A program that forgets a unit forgets it in every call."""
        if not self._has_passed_on_warning:
            self._has_passed_on_warning = True
            log.warning("%s", printable(warning))

    def _require_open(self) -> None:
        if self._is_open:
            self._process.require_ours()
        else:
            raise RuntimeError("enter the agent first: `async with Agent(...) as agent`")

    def send_soon(self) -> None:
        """All that is asked for in one turn of the loop leaves as one message."""
        if self._is_open and self._process.is_ours:
            self.uplink.send_soon(self._send)

    def _send(self) -> None:
        now = steady_ns()
        for payload in self.holder.take_payloads(now):
            self.uplink.connection.publish(self._request_topic, payload)
        self._set_alarm(now)
        since_ns = self.holder.unanswered_since_ns
        if since_ns is not None and now - since_ns >= SECOND:
            self.uplink.connection.publish(self.uplink.topics.of("sync", self.node), SYNC.dump_json(Sync(self._tag)))
            if now - since_ns >= _WARN_AFTER_NS and since_ns != self._warned_of_ns:
                self._warned_of_ns = since_ns
                log.warning("%s", self.uplink.why_unanswered())

    def _set_alarm(self, now: int) -> None:
        if self._is_open and (deadline_ns := self.holder.next_deadline()) is not None:
            # The loop's clock stands still while the machine is suspended, and leases do not; so no long sleeps.
            self._alarm.ring_within(min((deadline_ns - now) / SECOND, 2))

    def _sync(self, listener: Listener) -> None:
        for payload in listener.sync(self._tag):
            self.uplink.connection.publish(self.uplink.topics.of("sync", self.node), payload)

    def _on_comeback(self) -> None:
        self.holder.say_all_again(steady_ns())
        self.send_soon()
        for feed in self._feeds:
            feed.sync_soon()

    def _on_message(self, topic: str, payload: bytes, is_retained: bool) -> None:
        if is_retained:
            return
        if (are_events := topic == self._event_topic) and self._backlog is not None:
            self._backlog.put(payload)
        if are_events and not (self._feeds or self._hang_ups) and self._is_only_destination_in(payload):
            return
        if not are_events and self.holder.borrowings.has_calls:
            from callsched_protocol.loans import LOANS_HEAD  # a program with no ceiling starts sooner without it

            if payload.startswith(LOANS_HEAD):
                self._on_loans(payload)
                return
        try:
            message = (EVENTS if are_events else REPLY).validate_json(payload)
        except ValidationError:
            return
        now = steady_ns()
        if isinstance(message, list):
            for event in message:
                self.holder.on_event(now, event)
            self._pass_on(now, message)
        elif message.token.startswith(self._tag):
            self._on_reply(now, message)

    def _is_only_destination_in(self, payload: bytes) -> bool:
        """Then it tells the holder nothing, and half of all messages need no decoding."""
        return 0 < payload.count(self._name_in_json) == payload.count(b'"dst":' + self._name_in_json)

    def _on_loans(self, payload: bytes) -> None:
        from callsched_protocol.loans import LOANS

        if self._tag.encode() not in payload:  # for another holder of this node
            return
        try:
            loans = LOANS.validate_json(payload).loans
        except ValidationError:
            return
        now = steady_ns()
        self.holder.borrowings.on_loans(now, loans)
        if self.holder.has_requests:
            self.send_soon()
        self._set_alarm(now)

    def _on_reply(self, now: int, reply: Reply) -> None:
        self.holder.on_reply(now, reply)
        if reply.stranger:  # among several controllers, none reads the requests of a node that is not in the network
            detail = f"{quoted(self.node)} is not a node of the network; check it against the controller's file"
            for holding in [holding for holding in self.holder.holdings.values() if holding.phase is ASKED]:
                self.holder.fail(holding, CallRejected("unknown_node", detail))
            if self._warned_of_ns is None and not self.holder.holdings:
                self._warned_of_ns = now
                log.warning("%s", detail)
        if self._backlog is not None and reply.events:
            self._backlog.put(EVENTS.dump_json(reply.events))
        self._pass_on(now, reply.events)

    def _pass_on(self, now: int, events: list[Event]) -> None:
        if self._feeds:
            for feed in self._feeds:
                feed.put(events)
        for event in events if self._hang_ups else ():
            if event.type == "released" and (released := self._hang_ups.get((event.src, event.id))):
                released.set()
        if self._all_confirmed is not None and not self.holder.ending:
            self._all_confirmed.set()
        if self.holder.has_requests:
            self.send_soon()
        self._set_alarm(now)

    async def _end_all_calls(self) -> None:
        """Blocks that are still running are told first. Then wait, briefly, until the teardowns are confirmed."""
        holdings = list(self.holder.holdings.values())
        for holding in holdings:
            if holding.phase is not OVER:
                self.holder.fail(holding, CallLost("teardown", "the agent was closed"))
        try:
            if holdings:
                await asyncio.sleep(0)
        finally:
            for holding in holdings:
                self.holder.close(steady_ns(), holding, holding.outcome or INTERRUPTED)
            self.holder.say_all_again(steady_ns())
            self._send()
        if self.holder.ending and self.uplink.has_controller:
            self._all_confirmed = asyncio.Event()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._all_confirmed.wait(), _FAREWELL_SECONDS)

    def _detach(self) -> None:
        self._is_open = False
        self._alarm.cancel()
        self.uplink.on_comeback.remove(self._on_comeback)
        self.uplink.connection.unsubscribe(self._topics_read, self._on_message)
        for feed in self._feeds:
            feed.close()
