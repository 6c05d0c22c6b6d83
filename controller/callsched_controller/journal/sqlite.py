"""The journal as a SQLite file, locked by its process."""

import contextlib
import sqlite3
from collections.abc import Iterable
from pathlib import Path

from callsched_controller.journal.base import (
    FORMAT_VERSION,
    Changes,
    Header,
    Journal,
    JournalAway,
    checked,
    damaged,
    rows_of,
)
from callsched_controller.journal.files import lock_beside, log_of, refusing_by_cause, unchanging
from callsched_controller.settings import Settings
from callsched_protocol.errors import InputError
from callsched_protocol.topics import DEFAULT_PREFIX

PAGE_BYTES = 1024  # a commit writes a whole page for nearly every entry

_CHECKPOINT_BYTES = 4 * 2**20
_APPLICATION_ID = int.from_bytes(b"call")
_SCHEMA = (
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
    "CREATE TABLE header (body TEXT NOT NULL)",
    "INSERT INTO header VALUES ('')",
    "CREATE TABLE entries (key INTEGER PRIMARY KEY, body BLOB NOT NULL, checksum INTEGER NOT NULL)",
)
_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
_UNKNOWN_BOOT = "unknown"
_SYNCED = "synced"


class SqliteJournal(Journal):
    keeps_entries = True

    def __init__(self, path: Path, settings: Settings, prefix: str = DEFAULT_PREFIX, *, syncs: bool = True) -> None:
        """With `syncs`, every commit waits for the disk; otherwise only for the operating system."""
        super().__init__(settings, prefix)
        self._path = path
        self._entries: list[tuple[int, bytes]] = []
        self._is_loaded = False
        self._open_on = _SYNCED if syncs else _this_boot()
        with refusing_by_cause(path), contextlib.ExitStack() as on_failure:
            on_failure.enter_context(lock_beside(path))
            is_new = not self._inspect()
            self._database = on_failure.enter_context(contextlib.closing(sqlite3.connect(path, timeout=0)))
            self._prepare(is_new, syncs)
            self.held = on_failure.pop_all()  # until the journal is closed

    def __str__(self) -> str:
        return str(self._path)

    async def load(self) -> Iterable[tuple[int, bytes]]:
        entries, self._entries = self._entries, []
        return entries

    async def commit(self, changes: Changes, *, syncs: bool = False) -> None:
        if not changes:
            return
        written, deleted = rows_of(changes)
        header = self.header if self._is_loaded else self._header_to_write()
        try:
            with self._database:
                self._database.executemany("INSERT OR REPLACE INTO entries VALUES (?, ?, ?)", written)
                if deleted:
                    self._database.executemany("DELETE FROM entries WHERE key = ?", deleted)
                if not self._is_loaded:  # only now, with the recovery on record, may we forget that we were behind
                    self._write_header(header, self._open_on)
                    self._database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            self.header = header
            if syncs or not self._is_loaded:
                self._database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
                self._is_loaded = True
        except sqlite3.Error as error:
            raise JournalAway(f"cannot write the journal {self}: {error}") from None

    async def close(self) -> None:
        with contextlib.suppress(sqlite3.Error), self.held:
            if self._is_loaded or not self.may_be_behind:
                self._database.execute("PRAGMA synchronous = FULL")
                with self._database:
                    self._write_header(self.header, None)

    def _prepare(self, is_new: bool, syncs: bool) -> None:
        self._database.execute("PRAGMA locking_mode = EXCLUSIVE")
        if is_new:
            self._database.execute(f"PRAGMA page_size = {PAGE_BYTES}")
        self._database.execute("PRAGMA journal_mode = WAL")
        page_bytes = self._database.execute("PRAGMA page_size").fetchone()[0]
        self._database.execute(f"PRAGMA wal_autocheckpoint = {_CHECKPOINT_BYTES // page_bytes}")
        self._database.execute(f"PRAGMA synchronous = {'FULL' if syncs else 'NORMAL'}")
        self._database.execute("PRAGMA journal_size_limit = 16777216")
        with self._database:
            self._database.execute("BEGIN IMMEDIATE")
            for statement in _SCHEMA if is_new else ():
                self._database.execute(statement)
            if is_new:
                self._write_header(self.header, None)
            elif self.may_be_behind:  # the next start finds a write-ahead log again, and must still know
                self._write_header(self.header, _UNKNOWN_BOOT)
        if is_new:  # others read the header of a running journal from the file alone
            self._database.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def _inspect(self) -> bool:
        """Read and check what is there, if anything is, and change no byte of it."""
        if not self._path.exists() or not self._path.stat().st_size:
            return False
        has_log = log_of(self._path).exists()
        with unchanging(self._path) as readable, contextlib.closing(sqlite3.connect(readable, timeout=0)) as database:
            database.execute("PRAGMA locking_mode = EXCLUSIVE")  # needs no file of shared memory, and so no room
            if (header := stored_header(database, self._path)) is None:
                return False
            self.header = header
            if (problem := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise damaged(str(self), " ".join(problem.split()))
            self._entries = checked(database.execute("SELECT key, body, checksum FROM entries ORDER BY key"), str(self))
        if (boot := self.header.open_on) is not None:
            may_have_lost_power = boot != _SYNCED and (boot == _UNKNOWN_BOOT or boot != _this_boot())
            self.may_be_behind = may_have_lost_power or not has_log
        return True

    def _write_header(self, header: Header, open_on: str | None) -> None:
        header.open_on = open_on
        self._database.execute("UPDATE header SET body = ?", (header.text(),))


def stored_header(database: sqlite3.Connection, path: Path) -> Header | None:
    """None if the database is blank."""
    if not database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
        return None
    if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise InputError(f"{path} is a SQLite database, but not a callsched journal; give another --state")
    version = database.execute("PRAGMA user_version").fetchone()[0]
    text = database.execute("SELECT max(body) FROM header").fetchone()[0] if version <= FORMAT_VERSION else ""
    return Header.read(version, text, str(path))


def _this_boot() -> str:
    try:
        return _BOOT_ID.read_text().strip()
    except OSError:
        return _UNKNOWN_BOOT
