"""What every journal offers, and the header by which it knows whose it is."""

import contextlib
import json
import secrets
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace

from callsched_controller.settings import Settings
from callsched_protocol.errors import CallschedError, InputError
from callsched_protocol.topics import DEFAULT_PREFIX

FORMAT_VERSION = 2  # an older journal is raised to it by the first commit

Changes = Mapping[int, bytes | None]


class JournalAway(CallschedError):
    """The disk is full, or the database cannot be reached. The same commit may be tried again."""


class Deposed(CallschedError):
    """Another controller has taken the journal over, so whatever we hold in memory is void."""


@dataclass
class Header:
    """As of the last writer's start: a reload changes the tree, and not the header."""

    network: str
    roots: list[str]
    id: str = field(default_factory=lambda: secrets.token_hex(8))
    # SQLite only. None once closed; "synced", or else the run of the machine whose crash could lose commits.
    open_on: str | None = None
    # Not in format 1:
    prefix: str | None = None
    name: str | None = None

    @classmethod
    def new(cls, settings: Settings, prefix: str) -> "Header":
        return cls(
            settings.network.shape_digest, sorted(settings.roots), prefix=prefix, name=own_name(settings, prefix)
        )

    @classmethod
    def read(cls, version: int, text: str, where: str) -> "Header":
        if version > FORMAT_VERSION:
            raise InputError(
                f"the journal {where} has format {version}, and this callsched reads up to {FORMAT_VERSION}; "
                "it was written by a newer version, so upgrade callsched"
            )
        with contextlib.suppress(ValueError, TypeError):
            header = cls(**json.loads(text))
            if isinstance(header.roots, list) and all(isinstance(root, str) for root in header.roots):
                return header
        raise damaged(where, "its header cannot be read")

    def text(self) -> str:
        """The release reads a journal until its format rises, and refuses a field that it does not know."""
        return json.dumps({key: value for key, value in asdict(self).items() if value is not None or key == "open_on"})


def own_name(settings: Settings, prefix: str) -> str:
    return settings.journal_name(prefix).hex()


class Journal:
    """The base keeps nothing, which is `--state none`."""

    keeps_entries = False
    is_shared = False  # its lock decides between controllers on different hosts
    may_be_behind = False  # the last commits may have been lost with the machine

    def __init__(self, settings: Settings, prefix: str = DEFAULT_PREFIX) -> None:
        self._own_header = Header.new(settings, prefix)
        self.header = self._own_header  # what is stored, until our first commit replaces it

    def __str__(self) -> str:
        return "none"

    async def lead(self) -> bool:
        """Try to become the journal's only writer."""
        return True

    async def load(self) -> Iterable[tuple[int, bytes]]:
        """All entries, in the order of their keys."""
        return ()

    async def commit(self, changes: Changes, *, syncs: bool = False) -> None:
        """Write all the changes or none; with `syncs`, through to the disk. It also proves that we still lead."""

    async def close(self) -> None:
        pass

    def _header_to_write(self) -> Header:
        return replace(self._own_header, id=self.header.id)


def damaged(where: str, cause: str) -> InputError:
    return InputError(
        f"the journal {where} is damaged: {cause}. It was left as it is. To go on without it, move it away and "
        "start with --recover SECONDS, the longest lease in use, to learn the active calls from their renewals"
    )


def rows_of(changes: Changes) -> tuple[list[tuple[int, bytes, int]], list[tuple[int]]]:
    """The rows to write, each with its checksum, and the keys to delete."""
    written = [(key, body, zlib.crc32(body)) for key, body in changes.items() if body is not None]
    return written, [(key,) for key, body in changes.items() if body is None]


def checked(rows: Iterable[tuple[int, bytes, int]], where: str) -> list[tuple[int, bytes]]:
    entries = []
    for key, body, checksum in rows:
        if not isinstance(body, bytes) or zlib.crc32(body) != checksum:
            raise damaged(where, f"entry {key} does not match its checksum")
        entries.append((key, body))
    return entries
