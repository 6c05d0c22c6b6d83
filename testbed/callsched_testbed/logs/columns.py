"""Choosing a column for each field, and saying what is left over."""

import re
from collections.abc import Mapping, Sequence

from callsched_protocol.errors import quoted
from callsched_testbed.logs.cells import NUMERIC
from callsched_testbed.logs.headings import SPARE, Column, Vocabulary, choice_in, key
from callsched_testbed.logs.plain_words import PLAIN_WORDS, sounds_like_traffic, stated_columns
from callsched_testbed.logs.reading import Ambiguous, Reading

_ALTERNATIVES = (("arrival", "start", "date"), ("duration", "end"), ("bandwidth", "bytes"), ("priority",))
_HEADINGS_JUDGED = 1000
_OTHERS_NAMED = 10


def columns_of(headings: Sequence[str], vocabulary: Vocabulary, reading: Reading) -> dict[str, Column]:
    columns = {}
    for field, (column, *rivals) in stated_columns(headings, vocabulary, reading.options.columns).items():
        if rivals:
            both = f"both {quoted(column.heading)} and {quoted(rivals[0].heading)} could be the {field}"
            is_twice = column.heading == rivals[0].heading
            raise Ambiguous(f"{both}; {'rename one' if is_twice else f'choose with --column {field}=HEADING'}")
        columns[field] = column
        if not field.startswith(SPARE):
            reading.headings.setdefault(field, column.heading)
    used = {column.position for column in columns.values()}
    unused = [
        name for at, heading in enumerate(headings[:_HEADINGS_JUDGED]) if at not in used and (name := heading.strip())
    ]
    traffic = list(filter(sounds_like_traffic, unused))
    if vocabulary is PLAIN_WORDS:  # typed by people, unlike the exports with their many other columns
        _check_directions_are_clear(traffic, columns, reading)
        _check_none_is_misspelt(unused, columns, reading)
        _name_unused(traffic, [heading for heading in unused if heading not in traffic], reading)
    else:
        _name_unused(traffic, [], reading)
    for field, column in columns.items():
        if column.rank > 1 and field in NUMERIC:
            reading.note_once(field, f"{quoted(column.heading)} is read as the {field}")
    if "bandwidth" in columns and "bytes_back" in columns:
        reading.note_once("back", f"{quoted(columns['bytes_back'].heading)} is not used where a bandwidth is stated")
    return columns


def check_choices(headings: Sequence[str], columns: Mapping[str, Column], reading: Reading) -> None:
    """What --column names must be there."""
    for field, heading in map(choice_in, reading.options.columns):
        if heading and not (field in columns and key(columns[field].heading).startswith(key(heading))):
            raise Ambiguous(f"--column names {quoted(heading)}, but {listed(headings)}; name one of those")


def listed(headings: Sequence[str]) -> str:
    return f"the headings are {', '.join(quoted(heading.strip(), 30) for heading in headings[:12])}"


def _check_directions_are_clear(traffic: list[str], columns: Mapping[str, Column], reading: Reading) -> None:
    counts = [heading for heading in traffic if re.search("byt|octet", key(heading))]
    settled = {*columns, *(choice.partition("=")[0] for choice in reading.options.columns)}
    if len(counts) == 2 and settled.isdisjoint(("bandwidth", "bytes")):
        sent, back = (
            quoted(f"{field}={heading}") for field, heading in zip(("bytes", "bytes_back"), counts, strict=True)
        )
        raise Ambiguous(
            f"which of {quoted(counts[0])} and {quoted(counts[1])} did the source send? If the first, give "
            f"--column {sent} --column {back}, and else swap the two"
        )


def _check_none_is_misspelt(unused: list[str], columns: Mapping[str, Column], reading: Reading) -> None:
    """A misspelt heading must not leave every call with a default."""
    settled = {*columns, *(choice.partition("=")[0] for choice in reading.options.columns)}
    settled |= {"bytes"} if "bytes_back" in columns else set()
    lacking = {field for group in _ALTERNATIVES if settled.isdisjoint(group) for field in group}
    for heading in unused[:100] if lacking else ():
        if (field := PLAIN_WORDS.nearly(heading)) in lacking:
            raise Ambiguous(
                f"is {quoted(heading)} the {field}? If so give --column {quoted(f'{field}={heading}')}, "
                f"and if not --column {field}="
            )


def _name_unused(traffic: list[str], others: list[str], reading: Reading) -> None:
    """The list is never cut before what may be traffic."""
    if traffic or others:
        names = ", ".join(map(quoted, traffic + others[:_OTHERS_NAMED])) + ", …" * (len(others) > _OTHERS_NAMED)
        remedy = "; --column FIELD=HEADING takes one in, and the field bytes_back is what the destination sent"
        reading.note_once(f"unused {traffic}", f"not used: {names}{remedy * bool(traffic)}")
