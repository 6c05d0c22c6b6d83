"""Where a controller's state outlives it: a SQLite file, a PostgreSQL database, or nowhere."""

from pathlib import Path

from callsched_controller.journal.base import Journal
from callsched_controller.journal.sqlite import SqliteJournal
from callsched_controller.settings import Settings
from callsched_protocol.errors import InputError
from callsched_protocol.topics import DEFAULT_PREFIX


def open_journal(state: str | None, settings: Settings, prefix: str, *, syncs: bool = True) -> Journal:
    """`state` is the value of --state."""
    if state == "none":
        return Journal(settings)
    if state and state.startswith(("postgresql://", "postgres://")):
        try:
            from callsched_controller.journal.postgres import PostgresJournal
        except ImportError:
            raise InputError("a PostgreSQL journal needs psycopg: pip install 'callsched[all]'") from None
        return PostgresJournal(state, settings, prefix)
    if state and "://" in state:
        raise InputError("--state takes a file's path, a postgresql:// address, or none")
    return SqliteJournal(Path(state or _default_name(settings, prefix)).absolute(), settings, syncs=syncs)


def _default_name(settings: Settings, prefix: str) -> str:
    """Controllers that run side by side in one folder get files of their own."""
    if prefix == DEFAULT_PREFIX and settings.is_central:
        return "callsched.db"
    return f"callsched-{settings.journal_name(prefix).hex()[:10]}.db"
