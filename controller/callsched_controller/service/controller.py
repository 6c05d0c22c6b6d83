"""The asyncio service around the core. It connects, reads, writes and publishes, and decides nothing."""

import asyncio
import contextlib
import math
import secrets
import time
from functools import partial

import structlog

from callsched_controller.core.announcements import last_will
from callsched_controller.core.commits import Commit, JournalFacts
from callsched_controller.core.core import Core, Handler, Job
from callsched_controller.core.wire import Wire
from callsched_controller.journal.base import Deposed, Journal, JournalAway
from callsched_controller.network import Network
from callsched_controller.network.calendar import Dial
from callsched_controller.service.log import CallLog, NewsLog
from callsched_controller.service.slow_broker import warn_if_broker_is_slow
from callsched_controller.settings import Settings
from callsched_protocol.alarm import Alarm
from callsched_protocol.broker import Broker
from callsched_protocol.clock import steady_ns
from callsched_protocol.errors import InputError
from callsched_protocol.mqtt.connection import Connection
from callsched_protocol.mqtt.subscriptions import Handler as MessageHandler
from callsched_protocol.times import SECOND, Nanoseconds
from callsched_protocol.topics import Topics

log = structlog.get_logger()

_READING_NS = SECOND // 50  # at a stretch, before the messages are stepped
_STEPPING_NS = SECOND // 500  # at a stretch, so that agents can work on some answers while we work on the next
_RETRY_SECONDS = 0.25
_WALL_TOLERANCE_NS = SECOND // 20


class Controller:
    def __init__(
        self,
        settings: Settings,
        broker: Broker,
        topics: Topics,
        journal: Journal,
        *,
        recovery_ns: Nanoseconds | None = None,
        dial: Dial | None = None,
    ) -> None:
        """`recovery_ns` overrules the controller's own judgement of how long to recover at its start.

        With a `dial`, timetables follow that and not the wall clock.
        """
        # Steady, so that setting the wall clock changes no lease; and near Unix time, for people and other controllers.
        self._clock_offset_ns = time.time_ns() - steady_ns()
        self.core = core = Core(settings, topics, self.now(), secrets.randbits(128), recovery_ns)
        self._wall_ahead_ns: Nanoseconds | None = None if dial else 0
        core.set_dial(dial or Dial())
        self._subscribed: dict[Handler, tuple[MessageHandler, list[str]]] = {}
        self._subscribed_for: Settings | None = None
        self.topics = topics
        self.journal = journal
        self.name, self.membership, self.inbox, self.observers = core.name, core.membership, core.inbox, core.observers
        self.connection = Connection(broker, patience=math.inf, will=last_will(settings, topics, self.name))
        self._work = asyncio.Event()
        self._turn_alarm = Alarm(self._work.set)
        self._tick_alarm = Alarm(self._tick)
        self._measuring: asyncio.Task[None] | None = None
        self._call_log = CallLog()
        self._news = NewsLog(self.name, str(broker), topics.prefix, str(journal))
        self._commit_took_ns: Nanoseconds = 0
        self._has_left = False
        core.observers.append(self._call_log.note)
        core.on_ignored = self._call_log.ignored

    @property
    def settings(self) -> Settings:
        return self.core.settings

    @property
    def wire(self) -> Wire | None:
        return self.core.wire

    def now(self) -> Nanoseconds:
        return steady_ns() + self._clock_offset_ns

    def submit(self, job: Job) -> None:
        self.core.submit(job)
        self._work.set()

    def reload(self, network: Network) -> None:
        self.core.reload(network)
        self._tick()

    async def run(self) -> None:
        """Serve until cancelled."""
        await self._subscribe()
        self.connection.watchers.append(self._on_connection)
        async with contextlib.AsyncExitStack() as stack:
            stack.push_async_callback(self.journal.close)
            await stack.enter_async_context(self.connection)
            stack.callback(self._leave)
            while not self.membership.refusal:
                try:
                    await (self._take_turn() if self.core.wire else self._try_to_lead())
                    await self._wait_for_work()
                except Deposed as error:
                    log.error(f"{error}; standing by")
                    self._follow()
            raise InputError(self.membership.refusal)

    async def _subscribe(self) -> None:
        self._subscribed_for = self.settings
        self.connection.change_will(last_will(self.settings, self.topics, self.name))
        for topics, handler in self.core.subscriptions():
            passing_on, before = self._subscribed.get(handler) or (partial(self._pass_on, handler), [])
            self._subscribed[handler] = (passing_on, topics)
            if added := sorted(set(topics).difference(before)):
                await self.connection.subscribe(added, passing_on)
            self.connection.unsubscribe(set(before).difference(topics), passing_on)

    def _follow_wall_clock(self) -> None:
        if self._wall_ahead_ns is None:
            return
        before_ns, wall_ns, after_ns = self.now(), time.time_ns(), self.now()
        if not before_ns - _WALL_TOLERANCE_NS < wall_ns - self._wall_ahead_ns < after_ns + _WALL_TOLERANCE_NS:
            self._wall_ahead_ns = wall_ns - after_ns
            self.core.set_dial(Dial(self._wall_ahead_ns))

    async def _try_to_lead(self) -> None:
        is_told = False
        while self.core.wants_to_lead:
            try:
                if await self.journal.lead():
                    stored = await self.journal.load()
                    self.core.lead(self.now(), self._facts, stored)
                    return
                if not is_told or self.core.journal_trouble:
                    log.info("standing by: another controller leads the journal", journal=str(self.journal))
                    self._follow()
                    is_told = True
            except JournalAway as error:
                self.core.on_journal_away(str(error))
            self._flush()
            await asyncio.sleep(_RETRY_SECONDS)

    async def _take_turn(self) -> None:
        core, now = self.core, self.now()
        if core.must_resign(now):
            log.error("the broker cannot be heard; leaving the journal to a standby")
            self._follow()
            await self.journal.close()
            return
        self._follow_wall_clock()
        core.begin_turn(now)
        if core.settings is not self._subscribed_for:
            await self._subscribe()
            now = self.now()
        slice_end_ns = now + max(_STEPPING_NS, self._commit_took_ns)  # a slow journal gets larger commits
        # Calls that travel alone fill a commit slowly, and would spend a third of our time on small ones.
        longest_end_ns = now + min(4 * self._commit_took_ns, _READING_NS)
        while core.has_steps and (now < slice_end_ns or (now < longest_end_ns and core.has_little_to_commit)):
            core.step(now)
            now = self.now()
        if commit := core.take_commit(now):
            await self._write(commit)
        core.end_turn(self.now())
        for topic, payload, retain in core.output.take_messages():
            self.connection.publish(topic, payload, retain=retain)
            # What is retained is never kept waiting, so that it cannot replace a later word of ours.
            if not retain and self.connection.fullness > 0.5:
                await self.connection.drain(timeout=10)
        # After the messages have left, so that no caller waits for the log.
        asyncio.get_running_loop().call_soon(self._write_logs)

    async def _write(self, commit: Commit) -> None:
        while True:
            started_ns = self.now()
            try:
                await self.journal.commit(commit.changes, syncs=commit.syncs)
            except JournalAway as error:
                self.core.on_journal_away(str(error))
                self._flush()
                await asyncio.sleep(_RETRY_SECONDS)
            else:
                self._commit_took_ns = min(self.now() - started_ns, _READING_NS)
                return

    async def _wait_for_work(self) -> None:
        if not self.core.has_steps and not self._work.is_set():
            self._turn_alarm.ring_within((self.core.next_turn_ns() - self.now()) / SECOND)
            await self._work.wait()
        # The client hands over one message per turn of the loop. Take all that are there, so one commit serves them.
        received, slice_end_ns = -1, self.now() + _READING_NS
        while received != self.inbox.received and self.now() < slice_end_ns:
            received = self.inbox.received
            await asyncio.sleep(0)
        self._work.clear()

    def _pass_on(self, handler: Handler, topic: str, payload: bytes, is_retained: bool) -> None:
        now = self.now()
        handler(now, topic, payload, is_retained)
        if self.core.output.messages or now >= self.core.tick_ns:
            self._tick()
        self._work.set()

    def _on_connection(self) -> None:
        self.core.on_connection(self.now(), self.connection.is_connected)
        self._tick()

    def _tick(self) -> None:
        """It has a timer of its own, since a turn can hang in its commit."""
        if self._has_left:  # what we said last must stay our last word
            return
        now = self.now()
        self.core.tick(now)
        self._flush()
        self._tick_alarm.ring_within((self.core.tick_ns - now) / SECOND)
        self._work.set()

    def _flush(self) -> None:
        output = self.core.output
        for topic, payload, retain in output.take_messages():
            self.connection.publish(topic, payload, retain=retain)
        for level, text, fields in output.take_notes() if output.notes else ():
            getattr(log, level)(text, **fields)

    def _write_logs(self) -> None:
        self._flush()
        if self.wire is None:
            return
        if self.membership.is_serving:
            self._news.write(self.wire.engine)
            self._measuring = self._measuring or asyncio.create_task(
                warn_if_broker_is_slow(self.connection, self.topics.of("served", self.settings.first_root))
            )
        self._call_log.write(self.now())

    @property
    def _facts(self) -> JournalFacts:
        journal = self.journal
        made_for = (journal.header.network, journal.header.roots)
        return JournalFacts(
            journal.header.id, journal.keeps_entries, journal.is_shared, journal.may_be_behind, made_for
        )

    def _follow(self) -> None:
        self._call_log.discard()
        self.core.follow(self._facts)
        self._flush()

    def _leave(self) -> None:
        self._has_left = True
        self._turn_alarm.cancel()
        self._tick_alarm.cancel()
        if self._measuring is not None:
            self._measuring.cancel()
        self.core.stop(self.now())
        self._flush()
        log.info("stopped")
