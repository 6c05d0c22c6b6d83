"""Which journal the value of --state names."""

import re
from collections.abc import Callable
from pathlib import Path

from callsched_controller.journal import folder, postgres
from callsched_controller.journal.base import Journal
from callsched_controller.journal.sqlite import SqliteJournal
from callsched_controller.settings import Settings
from callsched_protocol.errors import InputError

_BY_SCHEME: dict[str, Callable[[str, Settings, str], Journal]] = {
    "postgresql": postgres.open_at,
    "postgres": postgres.open_at,
}

# Any of these may hold a password, which as a file's name would be shown to all.
_MEANT_AS_ADDRESS = re.compile(
    r"""
    ://
    | ^\W*(jdbc:)?(postgres\w*|pgsql|psql|pg)(\+\w+)?(:|;|//)
    | ^(?![a-z]:[\\/]|\.\.?/|/[^/]).*:.*@   # user:password@host, unless it begins as only a path does
    | (^|[\s;?&'"])(password|pwd|host|hostaddr|server|dbname|user|service)\s*=
    """,
    re.VERBOSE | re.IGNORECASE | re.DOTALL,
)


def open_journal(state: str | None, settings: Settings, prefix: str, *, syncs: bool = True) -> Journal:
    if state == "none":
        return Journal(settings, prefix)
    scheme, has_scheme, _ = (state or "").partition("://")
    if state and has_scheme and scheme in _BY_SCHEME:
        return _BY_SCHEME[scheme](state, settings, prefix)
    if state and _MEANT_AS_ADDRESS.search(state):
        raise InputError(
            "--state takes a file's path, an address that begins with postgresql://, or none; "
            "if it is a file whose name looks like an address, begin it with ./"
        )
    if state:
        return SqliteJournal(Path(state).absolute(), settings, prefix, syncs=syncs)
    return folder.open_in(Path.cwd(), settings, prefix, syncs=syncs)
