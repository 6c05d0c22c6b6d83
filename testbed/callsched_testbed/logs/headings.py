"""Which field each column holds, going by its heading."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from callsched_controller.text import suggestion
from callsched_protocol.errors import InputError, quoted
from callsched_testbed.logs.durations import time_unit
from callsched_testbed.logs.numbers import in_ascii, rate_unit, size_unit
from callsched_testbed.logs.reading import Record

FIELDS = (*(field for field in Record._fields if field != "status"), "date", "end_date")
HEADING_LENGTH = 200

_BRACKETS = re.compile(r"(.+?)[(\[](.*)[)\]]\W*", re.DOTALL)
_WORD_BREAK = re.compile(r"[\s_,/-]+(?:in[\s_]+)?|(?<=[a-z])(?=[A-Z])", re.DOTALL)


class Column(NamedTuple):
    position: int
    heading: str
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """A format's headings for each field, without case or punctuation. `|` separates the better from the worse."""

    spellings: Mapping[str, str]
    unset: str = ""  # what a cell holds when it has no value

    @cached_property
    def _meanings(self) -> dict[str, tuple[str, int]]:
        return {
            spelling: (field, rank)
            for field, spellings in self.spellings.items()
            for rank, equals in enumerate(spellings.split("|"))
            for spelling in equals.split()
        }

    def candidates(self, headings: Sequence[str], chosen: Sequence[str] = ()) -> dict[str, list[Column]]:
        """For each field, the columns that suit it best. `chosen` is what --column says."""
        told = {key(heading): field for field, heading in map(_choice, chosen)}
        left_out = {field for field, heading in map(_choice, chosen) if not heading}
        best: dict[str, tuple[int, list[Column]]] = {}
        for position, heading in enumerate(headings):
            for name, unit in _readings(heading):
                field, rank = (told[name], -1) if name and name in told else self._meanings.get(name, ("", 0))
                if field:
                    if field not in best or rank < best[field][0]:
                        best[field] = rank, []
                    if rank == best[field][0]:
                        best[field][1].append(Column(position, heading.strip(), unit or _own_unit(heading, field)))
                    break
        return {field: columns for field, (_, columns) in best.items() if field not in left_out}

    def nearly(self, heading: str) -> str | None:
        """The field whose name the heading seems to misspell."""
        import difflib

        names = {spellings.split()[0]: field for field, spellings in self.spellings.items()}
        close = [difflib.get_close_matches(name, names, n=1, cutoff=0.82) for name, _ in _readings(heading)]
        return next((names[found[0]] for found in close if found), None)


def key(heading: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", heading)).casefold()


@lru_cache(maxsize=4096)
def _readings(heading: str) -> list[tuple[str, str]]:
    """The ways to take a heading as a name and a unit, such as `Duration (ms)` or `duration_ms`."""
    if len(heading) > HEADING_LENGTH:
        return []
    heading = in_ascii(heading).strip("\ufeff\"' ")
    readings = [(key(heading), "")]
    if brackets := _BRACKETS.fullmatch(heading):
        return [(key(brackets[1]), brackets[2].strip().removeprefix("in ")), *readings]
    for gap in _WORD_BREAK.finditer(heading):
        unit = heading[gap.end() :]
        if time_unit(unit) or rate_unit(unit) or size_unit(unit) or unit.lower() in ("utc", "gmt", "epoch", "unix"):
            readings.insert(0 if unit == "%" else len(readings), (key(heading[: gap.start()]), unit))
    return readings


def _own_unit(heading: str, field: str) -> str:
    """The unit of a heading that is nothing but one, such as `Mbps`, `Minutes` or `Megabytes`."""
    of_field = {"bandwidth": rate_unit, "duration": time_unit, "bytes": size_unit}.get(field)
    if brackets := _BRACKETS.fullmatch(in_ascii(heading)):
        return brackets[2].strip()
    return heading.strip() if of_field and of_field(heading.strip()) else ""


@lru_cache(maxsize=64)
def _choice(text: str) -> tuple[str, str]:
    field, equals, heading = text.partition("=")
    if not equals:
        raise InputError(f"--column takes FIELD=HEADING, such as src=Sender, not {quoted(text)}")
    if field not in FIELDS:
        hint = suggestion(field, FIELDS) or f"; choose from {', '.join(FIELDS)}"
        raise InputError(f"--column: {quoted(field)} is not a field{hint}")
    return field, heading
