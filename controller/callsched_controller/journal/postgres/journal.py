"""The journal in PostgreSQL, shared by a leader and its standbys.

An advisory lock picks the leader, and a leader that falls silent loses it. Taking the lock raises the journal's `term`.
Every commit checks the term, so a leader that wakes writes nothing; and the mark, so it builds on no lost commit.
"""

import contextlib
import secrets
from collections.abc import AsyncIterator, Iterable
from typing import NamedTuple

import psycopg

from callsched_controller.journal.base import (
    FORMAT_VERSION,
    Changes,
    Deposed,
    Header,
    Journal,
    JournalAway,
    checked,
    rows_of,
)
from callsched_controller.journal.postgres.address import Address
from callsched_controller.journal.postgres.lock import allow_silence, try_lock
from callsched_controller.journal.postgres.mark import KNOWN_BEHIND, MARK_KEY, TABLE_AND_RUN, Mark, cluster_and_timeline
from callsched_controller.journal.postgres.search import Search
from callsched_controller.journal.postgres.server import Unfit, connect, explain
from callsched_controller.journal.postgres.session import Session
from callsched_controller.settings import Settings
from callsched_protocol.errors import InputError

SILENCE_SECONDS = 5

_RESTORED_PER_SECOND = 5_000  # on a slow machine
_ROWS_AT_ONCE = 2_000  # so that no statement is under way for long enough to look like silence

# For this transaction alone, so that a stronger setting stays in force, even one that comes later.
_DURABLY = (
    "CASE WHEN current_setting('synchronous_commit') = 'off' THEN set_config('synchronous_commit', 'on', true) END"
)
_MARK = f"(SELECT body FROM callsched_entries WHERE scope = %(scope)s AND key = {MARK_KEY})"
_READ = f"SELECT format, header, term, {_MARK}, {TABLE_AND_RUN} FROM callsched_journals WHERE scope = %(scope)s"
_CREATE = "INSERT INTO callsched_journals VALUES (%(scope)s, %(format)s, %(header)s, 0) ON CONFLICT DO NOTHING"
_RAISE_TERM = f"UPDATE callsched_journals SET term = term + 1 WHERE scope = %(scope)s RETURNING {_DURABLY}"
_REWRITE = "UPDATE callsched_journals SET format = %(format)s, header = %(header)s WHERE scope = %(scope)s"
_OPEN_ENTRIES = f"""
BEGIN; DECLARE entries NO SCROLL CURSOR FOR
SELECT key, body, checksum FROM callsched_entries WHERE scope = %(scope)s AND key <> {MARK_KEY} ORDER BY key
"""
_FENCE = f"""
SELECT scope FROM callsched_journals
WHERE scope = %(scope)s AND term = %(term)s AND coalesce({_MARK}, '') = ANY(%(marks)b::bytea[])
"""
# One statement, so one round trip. The row lock keeps a new leader from raising the term until it is through.
_WRITE = f"""
WITH fence AS ({_FENCE} FOR SHARE), written AS (
    INSERT INTO callsched_entries
    SELECT scope, key, body, checksum
    FROM fence, unnest(%(keys)b::bigint[], %(bodies)b::bytea[], %(checksums)b::bigint[]) AS new (key, body, checksum)
    ON CONFLICT (scope, key) DO UPDATE SET body = excluded.body, checksum = excluded.checksum
), deleted AS (
    DELETE FROM callsched_entries WHERE scope = (SELECT scope FROM fence) AND key = ANY(%(deleted)b::bigint[])
)
SELECT {_DURABLY} FROM fence
"""


class _Stored(NamedTuple):
    format: int
    header: Header
    term: int
    mark: Mark


class PostgresJournal(Journal):
    keeps_entries = True
    is_shared = True

    def __init__(self, url: str, settings: Settings, prefix: str) -> None:
        super().__init__(settings, prefix)
        self._address = Address(url)
        self._settings, self._prefix = settings, prefix
        self._search = Search(settings, prefix)
        self._scope: int | None = None  # a database holds many journals
        self._session: Session | None = None
        self._has_lock = False
        self._has_connected = False
        self._silence_seconds = SILENCE_SECONDS
        self._timeline = self._storage = ""
        self._highest_term = self._most_commits = 0  # that we have seen
        # As we lead, or last led:
        self._format = self._term = 0
        self._writer = ""
        self._has_old_header = True  # until our first commit
        self._mark = Mark()
        self._marks_in_doubt: set[Mark] = set()  # sent, and never answered

    def __str__(self) -> str:
        return str(self._address)

    async def lead(self) -> bool:
        async with self._connected() as session:
            if not self._has_lock and not await self._find_and_lock(session):
                return False
            await self._begin_term(session)
            self.may_be_behind = self._mark.storage not in ("", self._storage)
            return True

    async def load(self) -> Iterable[tuple[int, bytes]]:
        async with self._connected() as session:
            await session.ask(_OPEN_ENTRIES, {"scope": self._scope})
            entries = []
            while rows := await session.transfer(f"FETCH {_ROWS_AT_ONCE} FROM entries"):
                entries += checked(rows, str(self))
            await session.ask("COMMIT")
            # We fall silent until all of them are restored, which must not be taken for a frozen leader.
            await self._allow_silence(session, SILENCE_SECONDS + len(entries) // _RESTORED_PER_SECOND)
            return entries

    async def commit(self, changes: Changes, *, syncs: bool = False) -> None:
        async with self._connected() as session:
            if self._silence_seconds != SILENCE_SECONDS:
                await self._allow_silence(session, SILENCE_SECONDS)
            if not self._has_lock and self._has_old_header:  # without the lock, nothing shows that it is ours
                await self._lock_if_still_chosen(session)
            if await self._take_lock(session) and await self._commit(session, changes):
                return
            stored = await self._read(session)
            is_ours = stored.header.id == self.header.id
            if is_ours and stored.term > self._term:
                raise Deposed(f"another controller has taken over the journal {self}")
            if not is_ours or stored.term < self._term or stored.mark not in (self._mark, *self._marks_in_doubt):
                self.may_be_behind = True
                try:
                    if self._has_lock:
                        await self._begin_term(session, has_lost_commits=True)
                finally:  # a mark that matches none: we write nothing more until we lead, and load, again
                    self._mark, self._marks_in_doubt = Mark(-1), set()
                raise Deposed(f"the journal {self} has lost commits, as after a restore or a failover")
        raise JournalAway(f"the journal {self} is still locked by our own last session, or a new leader")

    async def close(self) -> None:
        session, self._session, self._has_lock = self._session, None, False
        if session is not None:
            await session.close()

    async def _find_and_lock(self, session: Session) -> bool:
        """Anew at every try, since a journal can change hands while we stand by."""
        async with self._search.choosing(session, self._scope) as choice:
            if choice.place != self._scope:
                self._scope, self._highest_term, self._most_commits = choice.place, 0, 0
            self.header = (await self._read(session)).header
            if await self._take_lock(session):
                choice.announce(self)
        return self._has_lock

    async def _lock_if_still_chosen(self, session: Session) -> None:
        async with self._search.choosing(session, self._scope) as choice:
            if choice.place != self._scope:
                raise Deposed(f"the journal {self} went to other roots, or ours to another, before our first commit")
            await self._take_lock(session)

    async def _begin_term(self, session: Session, *, has_lost_commits: bool = False) -> None:
        stored = await self._read(session)  # with the lock in hand, so this is the last leader's last word
        await session.ask(_RAISE_TERM, {"scope": self._scope})
        self.header, self._format, self._term, self._mark = stored.header, stored.format, stored.term + 1, stored.mark
        self._writer, self._marks_in_doubt, self._has_old_header = secrets.token_hex(8), set(), True
        if has_lost_commits or stored.term < self._highest_term or stored.mark.commits < self._most_commits:
            await self._write(session, {}, KNOWN_BEHIND)
        self._highest_term, self._most_commits = self._term, self._mark.commits

    async def _commit(self, session: Session, changes: Changes) -> bool:
        # A leader that has come through a failover with all its commits vouches for the new server.
        has_moved = self._mark.writer == self._writer and self._mark.storage not in (self._storage, KNOWN_BEHIND)
        if changes or has_moved:
            return await self._write(session, changes, self._storage)
        return bool(await session.transfer(_FENCE, self._fence()))

    async def _write(self, session: Session, changes: Changes, storage: str) -> bool:
        mark = Mark(self._mark.commits + 1, self._writer, storage)
        self._marks_in_doubt.add(mark)
        pairs = [(MARK_KEY, mark.body()), *changes.items()]
        # Not with the mark alone: the old header tells how to read the entries until they are rewritten.
        header = self._header_to_write() if changes and self._has_old_header else self.header
        rewrites = header != self.header or self._format != FORMAT_VERSION
        has_parts = len(pairs) > _ROWS_AT_ONCE or rewrites
        if has_parts:
            await session.ask("BEGIN")
        for start in range(0, len(pairs), _ROWS_AT_ONCE):
            written, deleted = rows_of(dict(pairs[start : start + _ROWS_AT_ONCE]))
            keys, bodies, checksums = ([row[column] for row in written] for column in range(3))
            rows = {"keys": keys, "bodies": bodies, "checksums": checksums, "deleted": [key for (key,) in deleted]}
            if not await session.transfer(_WRITE, self._fence() | rows):
                if has_parts:
                    await session.ask("ROLLBACK")
                return False
        if rewrites:
            await session.ask(_REWRITE, {"scope": self._scope, "format": FORMAT_VERSION, "header": header.text()})
        if has_parts:
            await session.ask("COMMIT")
        self._format, self._mark, self._most_commits = FORMAT_VERSION, mark, mark.commits
        self._marks_in_doubt.clear()
        if changes:
            self.header, self._has_old_header = header, False
        return True

    def _fence(self) -> dict[str, object]:
        marks = [mark.body() for mark in (self._mark, *self._marks_in_doubt)]
        return {"scope": self._scope, "term": self._term, "marks": marks}

    async def _read(self, session: Session) -> _Stored:
        """The journal's state, after making the journal if there is none."""
        while not (rows := await session.ask(_READ, {"scope": self._scope})):
            header = Header.new(self._settings, self._prefix).text()
            await session.ask(_CREATE, {"scope": self._scope, "format": FORMAT_VERSION, "header": header})
        [(version, text, term, body, table_and_run)] = rows
        stored = _Stored(version, Header.read(version, text, str(self)), term, Mark.read(body, str(self)))
        self._has_connected = True
        self._storage = f"{self._timeline} {table_and_run}"
        self._highest_term = max(self._highest_term, term)
        self._most_commits = max(self._most_commits, stored.mark.commits)
        return stored

    async def _take_lock(self, session: Session) -> bool:
        if not self._has_lock and self._scope is not None and await try_lock(session, self._scope, SILENCE_SECONDS):
            self._has_lock = True
            await self._search.claim(session)
        return self._has_lock

    async def _allow_silence(self, session: Session, seconds: int) -> None:
        await allow_silence(session, seconds)
        self._silence_seconds = seconds

    @contextlib.asynccontextmanager
    async def _connected(self) -> AsyncIterator[Session]:
        """Whatever goes wrong in it ends the session, and so any transaction, and frees the lock."""
        try:
            if (session := self._session) is None:
                session = self._session = await connect(self._address)
                await self._allow_silence(session, SILENCE_SECONDS)
                self._timeline = await cluster_and_timeline(session)
                if self._scope is not None:
                    await self._read(session)
            yield session
        except (psycopg.Error, TimeoutError, Unfit) as error:
            await self.close()
            cause, is_mistake = explain(error)
            failure = InputError if is_mistake and not self._has_connected else JournalAway
            raise failure(f"cannot use the journal {self}: {cause}") from None
        except BaseException:
            await self.close()
            raise
