"""The columns that a recording gains as it goes: those for a ceiling, and that for a group."""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import NamedTuple

from callsched_testbed.logs.schedules import schedule_header


class Columns(NamedTuple):
    elastic: bool = False
    groups: bool = False

    @property
    def header(self) -> str:
        return schedule_header(elastic=self.elastic, groups=self.groups)

    def joined(self, other: "Columns") -> "Columns":
        return Columns(self.elastic or other.elastic, self.groups or other.groups)


BY_HEADER = {each.header.encode(): each for each in (Columns(*flags) for flags in product((False, True), repeat=2))}


def rows_of(lines: Iterable[bytes]) -> Iterator[bytes]:
    """A name in quotes may hold a line break."""
    parts, quotes = [], 0
    for line in lines:
        parts.append(line)
        quotes += line.count(b'"')
        if quotes % 2 == 0:
            yield b"".join(parts).rstrip(b"\r\n").removeprefix(b"\xef\xbb\xbf") + b"\n"
            parts.clear()
    yield from parts


def widened(rows: Iterable[bytes], wide: Columns) -> Iterator[bytes]:
    """A row with no ceiling needs no duration, and one with no group is in its source's."""
    narrow = Columns()
    for row in rows:
        if row in BY_HEADER:
            narrow = BY_HEADER[row]
            yield wide.header.encode()
            continue
        cut = _start_of_last_cell(row) if narrow.groups else len(row) - 1
        group = row[cut:-1] if narrow.groups else b"," * wide.groups
        yield row[:cut] + b",," * (wide.elastic > narrow.elastic) + group + b"\n"


def _start_of_last_cell(row: bytes) -> int:
    """With its comma. One that is in quotes has an odd number of them after it."""
    cut = row.rfind(b",")
    while cut > 0 and row.count(b'"', cut) % 2:
        cut = row.rfind(b",", 0, cut)
    return cut
