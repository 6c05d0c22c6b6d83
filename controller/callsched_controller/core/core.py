"""A whole controller as a state machine, from its first step: messages and the time in; commits and messages out.

Its driver, the asyncio service or a fault history, only carries out what it asks for, in this order:

    lead ──> begin_turn ──> step, while `has_steps` ──> take_commit ──> write it ──> end_turn ──> publish `output`
                 ^                                                                                   │
                 └───────────────────────────────────────────────────────────────────────────────────┘

The `on_…` methods and `tick` may be called at any time, also while a commit is under way: they never touch the engine.
docs/safety.md has the rule that all this serves.
"""

import random
import re
from collections import deque
from collections.abc import Callable, Iterable
from itertools import chain
from typing import TypeAlias

from callsched_controller.core.commits import Commit, Commits, JournalFacts
from callsched_controller.core.inbox import Inbox, Message
from callsched_controller.core.membership import AWAY, CLAIMING, SERVING, STANDING_BY, Membership
from callsched_controller.core.output import Output, Publication
from callsched_controller.core.probe import Probe
from callsched_controller.core.records import Records
from callsched_controller.core.reloads import Reloads
from callsched_controller.core.wire import Wire, topics_to_read
from callsched_controller.engine.clock import EVER_NS
from callsched_controller.engine.departures import Departures
from callsched_controller.engine.outcome import Outcome
from callsched_controller.engine.refitting import touched_by_switch
from callsched_controller.journal import entries, networks
from callsched_controller.network import Network
from callsched_controller.network.calendar import Dial
from callsched_controller.settings import Settings
from callsched_protocol.times import SECOND, Nanoseconds
from callsched_protocol.topics import Topics

Job: TypeAlias = Callable[[Wire, Nanoseconds], None]
Handler: TypeAlias = Callable[[Nanoseconds, str, bytes, bool], None]

_OUTAGE_NS = SECOND  # what piles up during a commit that takes longer is no overload
_ORDER_HOLDS_NS = 30 * SECOND
_SHORTEST_TICK_NS = SECOND // 100
_JOBS_WAITING = 1000
_SMALL_COMMIT = 150  # entries
_SHOWS_CALLS = re.compile(rb'"renew"|"active"\s*:\s*true')


class Core:
    def __init__(
        self, settings: Settings, topics: Topics, now: Nanoseconds, seed: int, recovery_ns: Nanoseconds | None = None
    ) -> None:
        """`recovery_ns` is an operator's order. It overrules our own judgement, if we serve straight from the start."""
        self._random = random.Random(seed)
        self.name = f"{settings.first_root[:40]}-{self._random.getrandbits(32):08x}"
        self.output = Output()
        self.inbox = Inbox()
        self.probe = Probe(topics.of("probe", self.name), self.output)
        self.records = Records(settings, topics, self.name, self.output)
        self.membership = Membership(settings, topics, self.name, self.records, self.probe, self.output)
        self.wire: Wire | None = None  # while we lead the journal
        self.observers: list[Callable[[Outcome], None]] = []
        self.on_ignored: Callable[[str, str], None] = lambda topic, cause: None
        self.journal_trouble: str | None = None
        self.tick_ns: Nanoseconds = now  # when `tick` is next due
        self._topics = topics
        self._reloads = Reloads(self.membership, self.output)
        self.membership.succession.own_departures = self._departures
        self._dial = Dial()
        self._commits: Commits | None = None
        self._jobs: deque[Job] = deque()
        self._held: list[Publication] = []  # committed after we had lost our place
        self._order_ns = recovery_ns
        self._order_lapses_ns = now + _ORDER_HOLDS_NS
        self._able_ns: Nanoseconds | None = None  # when we could last confirm a renewal
        self._last_epoch = 0  # in which we led the journal
        self._is_about_to_claim = False
        self._commit_began_ns: Nanoseconds = 0

    @property
    def settings(self) -> Settings:
        return self.membership.settings

    @property
    def awaited_change(self) -> str | None:
        """What a new network is waiting for, in words."""
        return self._reloads.obstacle

    def subscriptions(self) -> list[tuple[list[str], Handler]]:
        """They follow `settings`, which `lead` and `begin_turn` may change."""
        return [
            ([self._topics.every("controller")], self.on_presence),
            (self.records.topics_to_read(), self.on_record),
            (topics_to_read(self.settings, self._topics), self.on_message),
            ([self.probe.topic], self.on_probe),
        ]

    def on_connection(self, now: Nanoseconds, is_connected: bool) -> None:
        self.probe.on_connection(now, is_connected)
        self.membership.on_connection(now)
        self.tick_ns = now

    def on_presence(self, now: Nanoseconds, topic: str, payload: bytes, is_retained: bool) -> None:
        self._hear(now)
        self.membership.hear(now, topic, payload, is_retained)
        self.tick_ns = now

    def on_record(self, now: Nanoseconds, topic: str, payload: bytes, is_retained: bool) -> None:
        self._hear(now)
        record = self.records.hear(topic, payload, is_retained)
        if record is not None and not is_retained:
            self.membership.hear_beat(now, record.process or record.name)
        if record is not None and self.membership.is_up and self.records.is_in_doubt_of(record):
            self.membership.lapse()

    def on_probe(self, now: Nanoseconds, topic: str, payload: bytes, is_retained: bool) -> None:
        self._hear(now)
        self.probe.on_arrival(now, payload)
        if self.membership.standing is SERVING:
            self.inbox.put(Message(topic, payload, now), may_overtake=False)

    def on_message(self, now: Nanoseconds, topic: str, payload: bytes, is_retained: bool) -> None:
        self._hear(now)
        membership, message = self.membership, Message(topic, payload, now)
        if is_retained or (not membership.settings.is_central and self._is_for_another_home(topic)):
            return
        if membership.standing is SERVING:
            self.inbox.put(message, may_overtake=b'"setup"' not in payload)
        elif membership.is_standing_by and membership.standing is not CLAIMING:
            return
        elif self._topics.split(topic)[0] in ("root", "peers"):
            self.inbox.put_first(message)
        else:  # a roll call steps only what can show a call, so that all else gets the answer it would get after it
            self.inbox.put(message, may_overtake=False)
            if _SHOWS_CALLS.search(payload):
                self.inbox.put_first(message)

    def on_journal_away(self, cause: str) -> None:
        """A leader keeps its place meanwhile, and one that has yet to serve leaves the roots to others."""
        if cause != self.journal_trouble:
            self.output.note("error", f"{cause}; admitting nothing until it is back")
        self.journal_trouble, self._order_lapses_ns = cause, 0
        if self.membership.standing not in (SERVING, AWAY):
            self.membership.lapse()

    def submit(self, job: Job) -> None:
        """Run a job between two steps. What it applies is journalled, and what it posts is sent, like all else."""
        if self.membership.is_up and len(self._jobs) < _JOBS_WAITING:
            self._jobs.append(job)

    def reload(self, network: Network) -> None:
        """The network's file has been read again. The next turn acts on it."""
        self._reloads.read(network, leads=self.wire is not None)

    def set_dial(self, dial: Dial) -> None:
        """Timetables follow the wall clock, which may be set. Leases go by `now` alone."""
        self._dial = dial

    def tick(self, now: Nanoseconds) -> None:
        """Keep our place among the controllers."""
        membership, probe = self.membership, self.probe
        self._check_for_silence(now)
        if probe.tick(now):
            membership.correct_the_broker()
        self.tick_ns = probe.next_deadline(now)
        if probe.hears_broker:
            membership.tick(now)
            self.tick_ns = max(min(self.tick_ns, membership.next_deadline()), now + _SHORTEST_TICK_NS)

    @property
    def wants_to_lead(self) -> bool:
        return self.wire is None and self.probe.hears_broker

    def must_resign(self, now: Nanoseconds) -> bool:
        """A standby may have the broker that we lack."""
        return self._commits is not None and self._commits.journal.is_shared and self.probe.is_cut_off(now)

    def follow(self, journal: JournalFacts) -> None:
        """Another controller leads the journal, or may. All that we held in memory is void."""
        self._last_epoch = self._last_epoch if self.wire is None else self.wire.engine.epoch
        self.wire, self._commits, self._able_ns, self._held = None, None, None, []
        self._is_about_to_claim = False
        self._jobs.clear()
        self.inbox.clear()
        self._note_journal(journal)
        self._reloads.on_following()
        self.membership.follow()

    def lead(self, now: Nanoseconds, journal: JournalFacts, stored: Iterable[tuple[int, bytes]]) -> None:
        """We are the journal's only writer, and `stored` is all that it holds."""
        self._note_journal(journal)
        own, calls = entries.split(stored)
        former = None
        if entries.NETWORK_KEY in own:
            self._adopt(networks.decode(own[entries.NETWORK_KEY], self.settings))
        elif calls and not journal.was_made_for(self.settings):
            former = entries.Former(None, knew_all=True)
            self.output.note("info", "the journal was written for another tree or other roots; its calls go on")
        wire = Wire(self.settings, self._topics, calls, now, former, entries.decode_move(own.get(entries.MOVE_KEY)))
        engine, predecessor = wire.engine, wire.predecessor
        self.records.load(journal.id, own.get(entries.SERVICE_KEY), predecessor.epoch)
        if journal.may_be_behind:
            engine.recovery.length_ns = max(engine.lease_ceiling_ns, predecessor.lease_ceiling_ns)
        self._commits = Commits(
            journal, wire, self.records, is_of_format_1=bool(calls) and entries.SERVICE_KEY not in own
        )
        self._drive(wire, has_moved=former is not None)
        had_other_leader = predecessor.epoch != self._last_epoch
        self._reloads.on_leading(now, is_contested=journal.is_shared, had_other_leader=had_other_leader)

    def begin_turn(self, now: Nanoseconds) -> None:
        membership = self.membership
        if now >= self.tick_ns:
            self.tick(now)
        if self._dial is not self._wire.engine.hours.dial:
            self._wire.engine.hours.set_dial(self._dial)
        if membership.wanted and (settings := self._reloads.take_due(now)):
            self._change_network(now, settings)
        wire = self._wire
        if membership.standing is not SERVING:
            self._seek_place(now, wire)
        if not membership.is_up:
            return
        engine = wire.engine
        engine.loans.lender.is_forbidden = membership.has_older_controller
        if now >= engine.hours.due_ns:
            wire.apply(engine.step(now))
        if membership.standing is SERVING:
            self._note_load(now, wire)
        while self._jobs:
            self._jobs.popleft()(wire, now)

    @property
    def has_steps(self) -> bool:
        return (
            bool(self.inbox) if self.membership.standing is SERVING else self.membership.is_up and self.inbox.has_first
        )

    @property
    def has_little_to_commit(self) -> bool:
        return self._wire.unwritten_count < _SMALL_COMMIT

    def step(self, now: Nanoseconds) -> None:
        wire = self._wire
        message = self.inbox.take() if self.membership.standing is SERVING else self.inbox.take_first()
        if message.topic == self.probe.topic:
            heard_ns = self.probe.on_turn(now, message.payload)
            # Under overload a renewal may have been dropped, and in doubt the bandwidth is held.
            if heard_ns is not None and not wire.engine.is_overloaded:
                wire.apply(wire.engine.expire(now, heard_ns))
        elif cause := wire.handle(now, message.topic, message.payload):
            self.on_ignored(message.topic, cause)

    def take_commit(self, now: Nanoseconds) -> Commit | None:
        """What must be written, however many tries that takes, before the turn may end."""
        wire = self._wire
        assert self._commits is not None
        if self.membership.is_up and (deadline := wire.engine.next_deadline()) is not None and deadline <= now:
            wire.apply(wire.engine.step(now))
        self._commit_began_ns = now
        return self._commits.take(now, is_forced=self._is_about_to_claim, may_be_refused=self.membership.is_newcomer)

    def end_turn(self, now: Nanoseconds) -> None:
        membership, wire = self.membership, self._wire
        self._check_for_silence(now)
        if self.journal_trouble or now - self._commit_began_ns > _OUTAGE_NS:
            self._after_outage(now, wire)
        if self._is_about_to_claim:
            self._is_about_to_claim = False
            if membership.standing is AWAY and self.probe.is_connected:
                membership.claim(now, self._random.randrange(1, 2**31))
                self.tick_ns = now
        if membership.standing is SERVING:
            self._publish_record(now, wire)
            if (expiry := wire.engine.next_expiry()) is not None and expiry <= now:
                self.probe.send(now)
        if membership.is_up:
            self._able_ns = self.probe.heard_ns
        if wire.outbox:
            messages = self.output.messages if membership.is_up else self._held
            messages += [(topic, payload, False) for topic, payload in wire.outbox.take()]

    def next_turn_ns(self) -> Nanoseconds:
        """When the next turn is due if no message comes."""
        if self.wire is None or self._commits is None:
            return self.tick_ns
        membership, engine = self.membership, self.wire.engine
        if membership.standing is AWAY and self.probe.hears_broker:
            return 0
        deadlines = [self.tick_ns, self._commits.next_deadline(), engine.next_deadline() if membership.is_up else None]
        if membership.standing is SERVING and (expiry := engine.next_expiry()) is not None:
            deadlines.append(max(expiry, self.probe.earliest_ns))
        return min([deadline for deadline in deadlines if deadline is not None])

    def stop(self, now: Nanoseconds) -> None:
        """If nothing rests on us, whoever comes next need not wait."""
        if self.wire is not None and self.membership.is_serving and not self.journal_trouble:
            engine = self.wire.engine
            if not (engine.active_count or engine.peers.legs() or engine.recovery_ns):
                self.records.publish(now, engine.epoch, 0, is_recovering=False)
        self.membership.leave()

    @property
    def _wire(self) -> Wire:
        assert self.wire is not None, "only the journal's leader takes turns"
        return self.wire

    def _seek_place(self, now: Nanoseconds, wire: Wire) -> None:
        membership = self.membership
        if membership.is_standing_by:
            self._order_lapses_ns = 0
        if membership.standing is AWAY:
            # The commit comes first, so that nobody stands by for a controller that cannot write.
            self._is_about_to_claim = self.probe.hears_broker
        elif membership.standing is STANDING_BY and membership.is_standing_by:
            self.inbox.clear()
            self._held = []
        elif membership.has_won(now):
            self._take_up_roots(now, wire)
        elif membership.has_called_roll(now):
            membership.serve()
            self._publish_record(now, wire)
            held, self._held = self._held, []
            self.output.messages += () if wire.engine.recovery_ns else held
            self.inbox.forgive_lag(now)
            wire.apply(wire.engine.end_roll_call(now))

    def _publish_record(self, now: Nanoseconds, wire: Wire) -> None:
        assert self._commits is not None
        engine = wire.engine
        self.records.publish(
            now,
            engine.epoch,
            self._commits.lease_ceiling_ns,
            is_recovering=bool(engine.recovery_ns),
            drains=engine.refitting.is_draining,
        )

    def _take_up_roots(self, now: Nanoseconds, wire: Wire) -> None:
        engine, doubt_ns = wire.engine, self.records.doubt_ns()
        if self.records.tells_of_another_tree():
            engine.move.is_recent = True
            self.records.expect_every_root()
        engine.move.is_recent |= self.records.tells_of_draining()
        order_ns, self._order_ns = self._order_ns, None
        if order_ns is not None and now < self._order_lapses_ns:
            engine.recovery.length_ns = doubt_ns = 0
        doubt_ns = max(doubt_ns, order_ns or 0)
        engine.epoch = engine.clock.new_stamp()
        self.records.begin_epoch(engine.epoch)
        self.membership.call_roll(now, engine.epoch)
        self.tick_ns = now
        missed_ns = EVER_NS if self._able_ns is None else now - self._able_ns
        wire.apply(engine.resume(now, missed_ns=missed_ns, recovery_ns=doubt_ns, calls_roll=True))

    def _drive(self, wire: Wire, *, has_moved: bool) -> None:
        assert self._commits is not None
        self.wire = self._commits.wire = wire
        wire.observers = self.observers
        wire.engine.recovery.own_epochs = self.records.epochs
        wire.engine.peers.expect(self.records.busy_roots)
        wire.engine.hours.set_dial(self._dial)
        wire.engine.move.hearsay = lambda: self.membership.succession.departures_for(self.settings.network)
        if has_moved:
            self.records.expect_every_root()

    def _departures(self) -> Departures:
        """What another controller may have to know, now or after the change that we are ready for."""
        if self.wire is None:
            return Departures()
        engine, wanted = self.wire.engine, self.membership.wanted
        if wanted is None:
            return engine.move.known if engine.move.is_recent else Departures()
        claims = chain(engine.peers.grants(), engine.calls.live())
        return engine.move.known.after(self.settings.network, wanted.network, claims)

    def _adopt(self, settings: Settings) -> None:
        self.membership.change_settings(settings)
        self.records.change_settings(settings)

    def _change_network(self, now: Nanoseconds, settings: Settings) -> None:
        wire, old, knew_all = self._wire, self.settings, not self.records.busy_roots()
        self._adopt(settings)
        if settings.has_share_of(old) or (settings.is_central and old.is_central):
            wire.apply(wire.engine.change_network(now, settings.network))
            self._reloads.report(old.network, wire.engine, wire.engine.refitting.touched)
            self.membership.announce()
            return
        touched = touched_by_switch(wire.engine.calls.live(), old.network, settings)
        self._drive(wire.succeeded_by(settings, now, knew_all=knew_all), has_moved=True)
        self._able_ns, self._held = None, []
        self._reloads.report(old.network, self._wire.engine, touched)
        self.membership.start_afresh()

    def _note_journal(self, journal: JournalFacts) -> None:
        self.membership.journal, self.membership.is_journal_shared = journal.id, journal.is_shared
        self._end_trouble()

    def _end_trouble(self) -> None:
        if self.journal_trouble:
            self.journal_trouble = None
            self.output.note("info", "the journal is back")

    def _after_outage(self, now: Nanoseconds, wire: Wire) -> None:
        if self.journal_trouble and self.membership.is_up:
            wire.engine.make_up_for(now, now - self._commit_began_ns)
        self.inbox.forgive_lag(now)
        self._end_trouble()

    def _note_load(self, now: Nanoseconds, wire: Wire) -> None:
        is_overloaded = self.inbox.is_overloaded(now)
        if is_overloaded and not wire.engine.is_overloaded:
            self.output.note("warning", "overloaded: refusing new calls until the backlog is gone")
        elif wire.engine.is_overloaded and not is_overloaded:
            self.output.note("info", "no longer overloaded", dropped_messages=self.inbox.dropped)
            wire.engine.make_up_for(now, EVER_NS)
        wire.engine.is_overloaded = is_overloaded

    def _hear(self, now: Nanoseconds) -> None:
        self._check_for_silence(now)
        self.probe.heard_ns, self.probe.hears_broker = now, self.probe.is_connected

    def _check_for_silence(self, now: Nanoseconds) -> None:
        """It makes no difference whether our path was silent, or we stood still."""
        if now - self.probe.heard_ns > self.probe.silence_ns and self.probe.hears_broker:
            self.probe.on_silence(now)
            self.membership.on_silence()

    def _is_for_another_home(self, topic: str) -> bool:
        kind, node = self._topics.split(topic)
        return kind == "request" and node is not None and self.settings.is_anothers_node(node)
