"""Finding a controller's SQLite journal in a folder that it may share with others."""

import contextlib
import logging
import re
import sqlite3
from pathlib import Path

from callsched_controller.journal.choice import Chooser, Found
from callsched_controller.journal.files import is_locked, lock_beside, lock_of, refusing_by_cause, unchanging
from callsched_controller.journal.sqlite import SqliteJournal, stored_header
from callsched_controller.settings import Settings, journal_name
from callsched_protocol.errors import InputError
from callsched_protocol.topics import DEFAULT_PREFIX

_FILE_NAME = re.compile(r"callsched(-[0-9a-f]{10})?\.db")
_TURN_PATIENCE_SECONDS = 60  # those before us may each read a large journal


def open_in(folder: Path, settings: Settings, prefix: str, *, syncs: bool = True) -> SqliteJournal:
    chooser = Chooser(settings, prefix, _file_name)
    turn = folder / "callsched.db.search"
    with contextlib.ExitStack() as stack:
        with refusing_by_cause(folder / chooser.usual_place):
            stack.enter_context(lock_beside(turn, _TURN_PATIENCE_SECONDS))
            paths = [path for path in folder.iterdir() if _FILE_NAME.fullmatch(path.name)]
        found = {path.name: _look_at(path, chooser) for path in paths}
        while True:
            choice = chooser.choose(found.values())
            path = folder / choice.place
            try:
                journal = SqliteJournal(path, settings, prefix, syncs=syncs)
            except InputError as error:
                if not choice.taken_from:
                    raise
                found[path.name] = _passed_over(path, error)
                continue
            if choice.taken_from:
                _claim(journal, path, chooser)
            choice.announce(journal)
            return journal


def _file_name(name: str) -> str:
    return "callsched.db" if name == journal_name(DEFAULT_PREFIX) else f"callsched-{name[:10]}.db"


def _look_at(path: Path, chooser: Chooser[str]) -> Found[str]:
    try:
        with refusing_by_cause(path):
            return _read(path, chooser) if path.is_file() else Found(path.name, None)
    except InputError as error:  # and not a full disk, which would hide our own journal
        return _passed_over(path, error)


def _read(path: Path, chooser: Chooser[str]) -> Found[str]:
    if is_locked(path):
        # Its writer keeps the header in the file itself. "immutable" takes no lock, and ignores the write-ahead log.
        with contextlib.closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as database:
            database.execute("PRAGMA writable_schema = ON")  # or a file that is growing would count as damaged
            header = stored_header(database, path)
        return Found(path.name, header, is_locked=True, is_claimed=any(map(is_locked, _claims_on(path, chooser))))
    with unchanging(path) as readable:
        address = readable.as_uri() + ("?immutable=1" if readable == path else "")
        with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
            header = stored_header(database, path)
            is_empty = header is None or not database.execute("SELECT 1 FROM entries LIMIT 1").fetchall()
    return Found(path.name, header, is_empty=is_empty)


def _passed_over(path: Path, error: InputError) -> Found[str]:
    logging.getLogger("callsched").warning("looking for the journal, and passing over a file: %s", error)
    return Found(path.name, None)


def _claims_on(path: Path, chooser: Chooser[str]) -> list[Path]:
    return [path.with_name(f"{path.name}.{claim[:10]}") for claim in chooser.claims]


def _claim(journal: SqliteJournal, path: Path, chooser: Chooser[str]) -> None:
    with refusing_by_cause(path), journal.held as held:
        for claim in _claims_on(path, chooser):
            held.callback(lock_of(claim).unlink, missing_ok=True)
            held.enter_context(lock_beside(claim))
        journal.held = held.pop_all()
