"""Which field each column holds, going by its heading."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import cached_property, lru_cache
from typing import NamedTuple

from callsched_protocol.errors import InputError, quoted
from callsched_protocol.spelling import suggestion
from callsched_testbed.logs.cells import is_unit
from callsched_testbed.logs.numbers import in_ascii
from callsched_testbed.logs.reading import Record

FIELDS = (*(field for field in Record._fields if field != "status"), "date", "end_date")
HEADING_LENGTH = 200
SPARE = "spare_"  # before a field's name: a column that stands in where the field's own is unset

_BRACKETS = re.compile(r"(.+?)[(\[](.*)[)\]]\W*", re.DOTALL)
_WORD_BREAK = re.compile(r"[\s_,/-]+(?:in[\s_]+)?|(?<=[a-z])(?=[A-Z%])")


class Column(NamedTuple):
    position: int
    heading: str
    unit: str
    rank: int  # how loosely the heading fits: 0 for the field's own name


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """A format's headings for each field, without case or punctuation. `|` separates the better from the worse."""

    spellings: Mapping[str, str]
    unset: tuple[str, ...] = ()  # what a cell holds when it has no value
    derived: str = ""  # the format's own headings that sound like a field, and only repeat what others say
    void: tuple[str, ...] = ()  # the `key` of each status whose records are no calls, whatever else they hold
    footer: str = "(?!)"  # a pattern for rows that the exporter adds, with their cells joined by commas
    names: tuple[str, str] = ("src", "dst")  # the two fields that every record of a table has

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
        choices = dict(map(choice_in, chosen))
        told = {key(heading): (field, -1) for field, heading in choices.items() if heading}
        best: dict[str, list[Column]] = {}
        for position, heading in enumerate(headings):
            for name, unit, is_sure in _readings(heading):
                field, rank = told.get(name) or self._meanings.get(name, ("", 0))
                if field and (is_sure or is_unit(field, unit)):
                    column = Column(position, heading.strip(), unit or _own_unit(heading, field), rank)
                    if field not in best or rank < best[field][0].rank:
                        best[field] = [column]
                    elif rank == best[field][0].rank:
                        best[field].append(column)
                    break
        left_out = {SPARE + field for field in choices} | {field for field, heading in choices.items() if not heading}
        return {field: columns for field, columns in best.items() if field not in left_out}

    def is_derived(self, heading: str) -> bool:
        return key(heading) in self.derived.split()

    def nearly(self, heading: str) -> str | None:
        """The field whose name the heading seems to misspell, or to begin with."""
        fields = {spellings.split()[0]: field for field, spellings in self.spellings.items()}
        for name, _, _ in _readings(heading):
            for spelling, field in fields.items():
                if SequenceMatcher(None, name, spelling).ratio() > 0.8 or (len(spelling) > 4 and spelling in name):
                    return field
        return None


@lru_cache(maxsize=4096)
def key(heading: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", heading)).casefold()


@lru_cache(maxsize=4096)
def _readings(heading: str) -> list[tuple[str, str, bool]]:
    """The ways to take a heading as a name and a unit, and whether that is surely a unit.

    It is in `Duration (ms)`. In `duration_ms` or `src_bytes` it depends on the field.
    """
    if len(heading) > HEADING_LENGTH:
        return []
    heading = in_ascii(heading).strip("\ufeff\"' ")
    whole = (key(heading), "", True)
    if brackets := _BRACKETS.fullmatch(heading):
        return [(key(brackets[1]), brackets[2].strip().removeprefix("in "), True), whole]
    splits = [(key(heading[: gap.start()]), heading[gap.end() :], False) for gap in _WORD_BREAK.finditer(heading)]
    return [*splits, whole]


def _own_unit(heading: str, field: str) -> str:
    """The unit of a heading that was matched as a whole, such as `Mbps`, `Minutes`, or one that --column names."""
    units = (unit for _, unit, is_sure in _readings(heading) if unit and (is_sure or is_unit(field, unit)))
    return heading.strip() if is_unit(field, heading.strip()) else next(units, "")


@lru_cache(maxsize=64)
def choice_in(text: str) -> tuple[str, str]:
    field, equals, heading = text.partition("=")
    if not equals:
        raise InputError(f"--column takes FIELD=HEADING, such as src=Sender, not {quoted(text)}")
    if field not in FIELDS:
        hint = suggestion(field, FIELDS) or f"; choose from {', '.join(FIELDS)}"
        raise InputError(f"--column: {quoted(field)} is not a field{hint}")
    return field, heading
