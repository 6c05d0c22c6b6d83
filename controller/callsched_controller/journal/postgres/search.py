"""Finding a controller's journal among those of a database. A journal's place there is its `scope`."""

import contextlib
from collections.abc import AsyncIterator

from callsched_controller.journal.base import Header
from callsched_controller.journal.choice import Choice, Chooser, Found
from callsched_controller.journal.postgres.session import Session
from callsched_controller.settings import Settings
from callsched_protocol.errors import InputError

# Locks with two keys, which PostgreSQL keeps apart from the journals' own, with one.
_TURN = f"{int.from_bytes(b'call')}, 1"
_CLAIM = """
SELECT pg_advisory_lock_shared((claim >> 32)::integer, claim::bit(32)::integer)
FROM unnest(%(claims)s::bigint[]) AS claim
"""
_JOURNALS = """
WITH locks AS MATERIALIZED (
    SELECT pid, objsubid AS keys, classid::bigint << 32 | objid::bigint AS key FROM pg_locks
    WHERE locktype = 'advisory' AND granted
        AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
)
SELECT scope, format, header, holder.pid IS NOT NULL,
    EXISTS (SELECT FROM locks WHERE pid = holder.pid AND keys = 2 AND key = ANY(%(claims)s::bigint[])),
    (SELECT key FROM callsched_entries WHERE scope = journal.scope ORDER BY key LIMIT 1) IS NULL
FROM callsched_journals AS journal LEFT JOIN locks AS holder ON holder.keys = 1 AND holder.key = scope
"""


class Search:
    def __init__(self, settings: Settings, prefix: str) -> None:
        self._chooser = Chooser(settings, prefix, _number_of)
        self._claims = {"claims": [_number_of(claim) for claim in self._chooser.claims]}

    @contextlib.asynccontextmanager
    async def choosing(self, session: Session, last_scope: int | None) -> AsyncIterator[Choice[int]]:
        """Make and lock the journal within it. After an error the session must end, which ends our turn."""
        choice = await self._choose(session, last_scope)
        if choice.is_settled:  # so a standby takes no turn, and holds nobody up if it freezes
            yield choice
            return
        await session.ask(f"SELECT pg_advisory_lock({_TURN})")
        yield await self._choose(session, last_scope)
        await session.ask(f"SELECT pg_advisory_unlock({_TURN})")

    async def claim(self, session: Session) -> None:
        """Show whose the journal is that this session has locked."""
        await session.ask(_CLAIM, self._claims)

    async def _choose(self, session: Session, last_scope: int | None) -> Choice[int]:
        rows = await session.ask(_JOURNALS, self._claims)
        found = [Found(scope, _header(version, text), *state) for scope, version, text, *state in rows]
        return self._chooser.choose(found, last_scope)


def _header(version: int, text: str) -> Header | None:
    try:
        return Header.read(version, text, "")
    except InputError:
        return None


def _number_of(name: str) -> int:
    return int.from_bytes(bytes.fromhex(name)[:8], signed=True)
