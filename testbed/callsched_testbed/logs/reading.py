"""What every format's reader produces, and where it reports what it cannot use."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple, TypeVar

from callsched_protocol.amounts import Amount, Share
from callsched_protocol.errors import InputError
from callsched_protocol.saved_text import CutShort, TextFile
from callsched_protocol.times import Nanoseconds
from callsched_testbed.logs.options import LogOptions

BAD_RECORDS_SHOWN = 5

_REMARKS = 50

log_note = logging.getLogger("callsched_testbed.logs").warning

_Item = TypeVar("_Item")


class Record(NamedTuple):
    """What one record states. None is a value that it leaves out."""

    id: str | None = None
    src: str | None = None
    dst: str | None = None
    bandwidth: Amount | Share | None = None
    bytes: int | Fraction | None = None
    bytes_back: int | Fraction | None = None  # from dst to src
    arrival: Nanoseconds | None = None
    start: Nanoseconds | None = None
    end: Nanoseconds | None = None
    duration: Nanoseconds | None = None
    priority: int | None = None
    status: str | None = None
    ceiling: Amount | Share | None = None
    group: str | None = None


class BadRecord(InputError):
    """One record cannot be used, though the others may be fine. `kind` is what it is counted under."""

    def __init__(self, cause: str, field: str | None = None, kind: str | None = None) -> None:
        super().__init__(cause)
        self.field = field
        self.kind = kind or (f"bad {field.removesuffix('_back')}" if field else "malformed")


class Ambiguous(BadRecord):
    """The file can be read in two ways. Skipping is no cure, since the doubt is about all its records."""


@dataclass
class Reading:
    text: TextFile
    options: LogOptions
    note: Callable[[str], None]
    line: int = 0  # where the present record starts
    columns: dict[str, str] = field(default_factory=dict)  # field -> how to name its column in a message
    headings: dict[str, str] = field(default_factory=dict)  # field -> the heading under which it was first found
    skipped: Counter[str] = field(default_factory=Counter)
    may_skip: bool = True  # whether --skip-bad applies to such a file
    _first_bad: str = ""
    _bad_records: int = 0
    _noted: set[str] = field(default_factory=set)

    def skip(self, why: str) -> None:
        self.skipped[why] += 1

    def note_once(self, topic: str, remark: str) -> None:
        if topic not in self._noted and len(self._noted) < _REMARKS:
            self._noted.add(topic)
            self.note(f"{self.text.name}: {remark}")

    def bad(self, error: BadRecord) -> None:
        """Stop at the present record, or with --skip-bad count it."""
        column = self.columns.get(error.field or "")
        message = f"{self.text.name}, line {self.line}{f', {column}' if column else ''}: {error}"
        if isinstance(error, Ambiguous):
            raise InputError(message) from None
        if self.line == self.text.unended_line and error.kind == "malformed":
            self._give_up(f"{message}; the file seems cut short in the middle of its last line", "cut short")
        elif self.line == self.text.unended_line and error.kind.startswith("bad"):
            self._give_up(f"{message} (this last line has no line end, so it may be cut short)", error.kind)
        else:
            self._give_up(message, error.kind)

    def until_cut(self, items: Iterable[_Item]) -> Iterator[_Item]:
        try:
            yield from items
        except CutShort as error:
            self._give_up(f"{error}, after line {self.line}" if self.line else str(error), "cut short")

    def check_not_all_was_bad(self) -> None:
        """For a reading that has given nothing."""
        if self._bad_records:
            raise InputError(
                f"--skip-bad has left no call of {self.text.name}; mend what is wrong, or give --format or --column. "
                f"The first of {self._bad_records:,}: {self._first_bad}"
            )

    def _give_up(self, message: str, kind: str) -> None:
        if not self.may_skip:
            raise InputError(message)
        if not self.options.skip_bad:
            remedy = "keeps all before the cut" if kind == "cut short" else "leaves such records out"
            raise InputError(f"{message} (--skip-bad {remedy})")
        self._first_bad = self._first_bad or message
        self.skip(kind)
        self._bad_records += 1
        if self._bad_records <= BAD_RECORDS_SHOWN:
            self.note(f"skipped: {message}")
