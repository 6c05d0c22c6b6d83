"""The controllers of a history: the real core, driven as the service drives it, and the journals under them."""

import copy
from dataclasses import replace

from callsched_controller.core.announcements import last_will
from callsched_controller.core.commits import JournalFacts
from callsched_controller.core.core import Core
from callsched_controller.scheduling.claims import PLAN
from callsched_protocol.times import SECOND
from tests.histories.excuses import Life, News
from tests.histories.world import TOPICS, Process, World

_RETRY_NS = SECOND // 4
_LOCK_LAPSES_NS = 5 * SECOND


def served_world(seed, settings, shares):
    """A world with a controller for each share of the roots, once all of them serve."""
    world = World(seed, settings)
    for roots in shares:
        ControllerProcess(world, replace(settings, only_roots=tuple(roots))).start()
    assert world.run(world.is_served, 5 * SECOND), "the controllers do not come up"
    world.settle()
    return world


class Journal:
    """A file; or, if it is shared, a database whose lock picks the leader."""

    def __init__(self, world, is_shared=False):
        self.world = world
        self.id = f"{world.random.getrandbits(64):x}"
        self.is_shared = is_shared
        self.entries = {}
        self.may_be_behind = False
        self.is_away = False  # the disk is full, or the database is down
        self.term = 0
        self.commits_of = {}  # for `Excuses`, by life: how many of its commits are in here
        self.told = {}  # and what its writers had been told of others
        self._locked_by, self._last_word_ns = None, 0

    def copy(self):
        twin = copy.copy(self)
        twin.entries, twin.commits_of, twin.told = dict(self.entries), dict(self.commits_of), dict(self.told)
        twin.is_away, twin._locked_by = False, None
        return twin

    def lock(self, life):
        is_free = self._locked_by in (None, life) or self.world.now - self._last_word_ns > _LOCK_LAPSES_NS
        if is_free:
            self._locked_by, self._last_word_ns = life, self.world.now
        return is_free

    def unlock(self, life):
        if self._locked_by is life:
            self._locked_by = None

    def write(self, changes):
        for key, body in changes.items():
            if body is None:
                self.entries.pop(key, None)
            else:
                self.entries[key] = body


class ControllerProcess(Process):
    def __init__(self, world, settings, journal=None, broker=None):
        super().__init__(world, broker)
        self.settings = settings
        self.journal = journal or Journal(world)
        self.is_alive = False
        self.core = self.life = None
        self.told = {}
        self.commit_ns = 0  # how long a commit takes
        self.do_commits_block = False  # as SQLite's do
        self.is_cut_off_from_journal = False
        self.dies = None  # "before" or "after" its next journal write
        self.on_death = self.on_refusal = None
        self.on_taking_up_roots = lambda: None
        self.notes = []
        self._handlers, self._subscribed_for = {}, None
        self._is_writing = self._is_blocked = self._is_calling_roll = False
        self._term = self._epoch = 0
        world.controllers.append(self)

    @property
    def engine(self):
        return self.core.wire.engine

    @property
    def is_serving(self):
        return self.is_alive and self.core.membership.is_serving

    @property
    def is_prompt(self):
        """Nothing keeps it from hearing and answering at once."""
        return super().is_prompt and not self._is_writing

    def start(self, recovery_ns=None):
        self.die()
        self.is_alive, self._is_writing, self._is_blocked, self.told = True, False, False, {}
        self.life = Life(self.settings)
        self.world.excuses.lives.append(self.life)
        core = self.core = Core(self.settings, TOPICS, self.now, self.world.random.getrandbits(64), recovery_ns)
        core.observers.append(self._observe)
        core.on_ignored = self._on_ignored
        self._subscribe()
        self.connect()

    def stop(self):
        if self.is_alive and not self.is_frozen:
            self.core.stop(self.now)
            self.send()
        self.die()

    def die(self):
        if not self.is_cut_off_from_journal:
            self.journal.unlock(self.life)
        super().die()

    def thaw(self):
        if not self._is_blocked:
            super().thaw()

    def submit(self, work):
        """`work` takes the engine and the time."""
        if self.is_alive:
            self.core.submit(lambda wire, now: wire.apply(work(wire.engine, now)))
            self._notice(self.work)

    def on_connection(self):
        self.core.on_connection(self.now, self.is_connected)
        self.work()

    def on_news(self, news):
        self.told[news.life] = max(self.told.get(news.life, 0), news.commits)

    def receive(self, topic, payload, is_retained):
        if handler := self._handlers.get(topic) or self._handlers.get(topic.rpartition("/")[0] + "/+"):
            handler(self.now, topic, payload, is_retained)
            self.work()

    def work(self):
        core, now = self.core, self.now
        if now >= core.tick_ns:
            core.tick(now)
        if core.membership.refusal:
            self.die()
            self.on_refusal(core.membership.refusal)
            return
        if core.wants_to_lead:
            self._try_to_lead()
        if core.wire and not self._is_writing:
            self._take_turn()
        if self.is_alive and not self._is_blocked:
            self.send()
            self.wake_at(core.tick_ns if self._is_writing else core.next_turn_ns())

    on_timer = work

    def send(self):
        self.notes += self.core.output.take_notes()
        for topic, payload, retain in self.core.output.take_messages():
            is_record = retain and payload and "/controller/" not in topic
            self.publish(topic, payload, retain, News(self.life, self.life.commits) if is_record else None)

    def write(self, commit):
        """The end of a turn. The service, too, publishes only after it has written."""
        if not self.dies_at("before", commit):
            self.store(commit)
            if not self.dies_at("after", commit):
                self.core.end_turn(self.now)

    def store(self, commit):
        self.journal.write(commit.changes)
        self.life.commits += bool(commit.changes)
        self.journal.commits_of[self.life] = self.life.commits
        self.journal.told |= self.told
        self.journal.may_be_behind = False

    def dies_at(self, moment, commit):
        if self.dies == moment and commit.changes:
            self.dies = None
            self.die()
            self.on_death()
        return not self.is_alive

    def check_books(self):
        for account, load in self.engine.ledger.loads.items():
            assert 0 <= load.used <= load.capacity, f"{account} is overbooked"
            assert account[2:] == (PLAN,) or self.world.network.owner(account) in self.settings.roots, "not its link"

    @property
    def _facts(self):
        return JournalFacts(self.journal.id, True, self.journal.is_shared, self.journal.may_be_behind)

    def _subscribe(self):
        core = self.core
        self._handlers = {topic: handler for topics, handler in core.subscriptions() for topic in topics}
        self._subscribed_for, self.will = core.settings, last_will(core.settings, TOPICS, core.name)
        self.read_topics(list(self._handlers))

    def _try_to_lead(self):
        journal = self.journal
        if journal.is_shared and (journal.is_away or self.is_cut_off_from_journal):
            self.core.on_journal_away("the database is away")
        elif not journal.is_shared or journal.lock(self.life):
            journal.term = self._term = journal.term + 1
            self.core.lead(self.now, self._facts, sorted(journal.entries.items()))
            return
        elif not self.core.membership.is_standing_by or self.core.journal_trouble:
            self.core.follow(self._facts)
        self.wake_at(self.now + _RETRY_NS)

    def _take_turn(self):
        core, now = self.core, self.now
        if core.must_resign(now):
            core.follow(self._facts)
            self.journal.unlock(self.life)
            return
        core.begin_turn(now)
        if core.settings is not self._subscribed_for:
            self._subscribe()
        if core.membership.is_up and self.engine.epoch != self._epoch:
            self._epoch = self.engine.epoch
            self._is_calling_roll = True
            self.on_taking_up_roots()
        if self._is_calling_roll:
            self._is_calling_roll = not core.membership.is_serving
            self.world.excuses.on_calling_roll(self)
        if core.membership.is_serving:
            self.world.excuses.on_serving(self)
        while core.has_steps:
            core.step(now)
        commit = core.take_commit(now)
        if commit is None:
            core.end_turn(now)
        elif self.commit_ns and self.do_commits_block:
            self._block_for(commit)
        elif self.commit_ns:
            self._write_later(self.commit_ns, commit)
        else:
            self._try_to_write(commit)

    def _block_for(self, commit):
        def write(life):
            if life is self.life and self.is_alive:
                self._is_blocked = False
                self._try_to_write(commit)
                self.thaw()
                self._notice(self.work)

        self._is_blocked = True
        self.freeze()
        self.world.later(self.commit_ns, write, self.life)

    def _write_later(self, delay_ns, commit):
        def write(life):
            if life is self.life:
                self._is_writing = False
                self._try_to_write(commit)
                self._notice(self.work)

        self._is_writing = True
        self.world.later(delay_ns, self._notice, write, self.life)

    def _try_to_write(self, commit):
        journal = self.journal
        is_away = journal.is_away or self.is_cut_off_from_journal
        if not is_away and journal.term != self._term:
            self.core.follow(self._facts)
        elif is_away or (journal.is_shared and not journal.lock(self.life)):
            self.core.on_journal_away("the journal is away")
            self._write_later(_RETRY_NS, commit)
        else:
            self.write(commit)

    def _observe(self, outcome):
        if outcome.admitted or (outcome.changes and not self.settings.is_central):
            self.life.last_booking = self.life.commits + 1

    def _on_ignored(self, topic, cause):
        assert "different network" in cause, f"{topic} was ignored: {cause}"
