"""What goes into each commit, besides the engine's changes: the record of service, its mark, and the network."""

from typing import NamedTuple

from callsched_controller.core.records import Records
from callsched_controller.core.wire import Wire
from callsched_controller.engine.departures import Departures
from callsched_controller.journal import entries, networks
from callsched_controller.settings import Settings
from callsched_protocol.times import SECOND, Nanoseconds

_HEARTBEAT_NS = SECOND  # for a shared journal, whose lock lapses in silence
# A mark costs a message, so a busy controller makes one for many commits.
_MARK_EVERY_NS = SECOND // 20
_MARKS_IN_A_BURST = 50


class JournalFacts(NamedTuple):
    id: str
    keeps_entries: bool = True
    is_shared: bool = False  # its lock decides between controllers on different hosts
    may_be_behind: bool = False  # its last commits may have been lost
    made_for: tuple[str, list[str]] | None = None  # the shape's digest and the roots, which is all that format 1 knows

    def was_made_for(self, settings: Settings) -> bool:
        return self.made_for in (None, (settings.network.shape_digest, sorted(settings.roots)))


class Commit(NamedTuple):
    changes: dict[int, bytes | None]
    syncs: bool  # through to the disk, whatever the journal's setting


class Commits:
    def __init__(self, journal: JournalFacts, wire: Wire, records: Records, *, is_of_format_1: bool) -> None:
        self.journal = journal
        self.lease_ceiling_ns: Nanoseconds = 0  # as of the latest commit
        self.wire = wire
        self._records = records
        self._is_of_format_1 = is_of_format_1
        self._settings: Settings | None = None  # whose network and roots the journal has
        self._move: tuple[bool, Departures] | None = None
        self._taken_ns: Nanoseconds = 0
        self._is_mark_owed = False
        self._mark_ns: Nanoseconds = 0  # when the next may be made

    def take(self, now: Nanoseconds, *, is_forced: bool, may_be_refused: bool) -> Commit | None:
        wire, records = self.wire, self._records
        if self._is_of_format_1 and may_be_refused:  # then the older version must still be able to open it
            return self._heartbeat(now)
        # After a power cut, the ceiling on the disk says for how long the lost calls may still be active.
        before_ns, self.lease_ceiling_ns = self.lease_ceiling_ns, wire.engine.lease_ceiling_ns
        changes = wire.take_changes(now, are_kept=self.journal.keeps_entries)
        if not self.journal.keeps_entries:
            return None
        self._is_mark_owed |= bool(changes)
        if self._is_mark_owed and now >= self._mark_ns:
            self._is_mark_owed = False
            self._mark_ns = max(self._mark_ns, now - _MARKS_IN_A_BURST * _MARK_EVERY_NS) + _MARK_EVERY_NS
            records.advance_mark(wire.engine.epoch)
        if is_forced or records.is_news_to_journal:
            changes[entries.SERVICE_KEY] = records.encode()
        settings, move = wire.engine.settings, wire.engine.move
        if settings is not self._settings:  # in one commit with all that it has changed of the calls
            self._settings, self._move, changes[entries.NETWORK_KEY] = settings, None, networks.encode(settings)
        if self._move != (move.is_recent, move.known):
            self._move, changes[entries.MOVE_KEY] = (move.is_recent, move.known), entries.encode_move(move)
        if not changes:
            return self._heartbeat(now)
        self._taken_ns = now
        return Commit(changes, self.lease_ceiling_ns > before_ns)

    def next_deadline(self) -> Nanoseconds | None:
        if self._is_mark_owed:
            return self._mark_ns
        return self._taken_ns + _HEARTBEAT_NS if self.journal.is_shared else None

    def _heartbeat(self, now: Nanoseconds) -> Commit | None:
        """A shared journal is asked even with nothing to write: only its leader may confirm a lease."""
        if not self.journal.is_shared or not (self.wire.outbox or now - self._taken_ns >= _HEARTBEAT_NS):
            return None
        self._taken_ns = now
        return Commit({}, syncs=False)
