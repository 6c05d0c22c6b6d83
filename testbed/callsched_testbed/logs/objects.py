"""Records from JSON: an object on each line, or else an array of objects."""

import json
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from callsched_protocol.errors import quoted
from callsched_testbed.logs.cells import Cells
from callsched_testbed.logs.headings import Vocabulary
from callsched_testbed.logs.layout import Layout, columns_of
from callsched_testbed.logs.numbers import Numbers
from callsched_testbed.logs.reading import Ambiguous, BadRecord, Reading, Record

DOCUMENT_LENGTH = 256 * 2**20

# Numbers stay text, to be read exactly. An object becomes a tuple of pairs, which keeps a key that occurs twice.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=tuple)
_ASIDE = r"(?://|#|```)[^\r\n]*"
_OPENING = re.compile(rf"(?:\s|{_ASIDE})*+(\[\s*[{{\]]|\{{\s*[\"'}}])")
_BETWEEN_OBJECTS = re.compile(rf"(?:[\s,\ufeff]|{_ASIDE})*+")
_KEY = re.compile(r'"([^"\\]{1,200})"\s*:')


def json_keys(reading: Reading) -> list[str] | None:
    """The keys near the start of the file, or None if it is not JSON."""
    start = "".join(reading.text.head)
    return list(dict.fromkeys(_KEY.findall(start[:20_000]))) if _OPENING.match(start) else None


def json_records(reading: Reading, vocabulary: Vocabulary) -> Iterator[Record]:
    cells = Cells(reading, Numbers("point"), is_csv=False)

    @lru_cache(maxsize=256)
    def layout_for(keys: tuple[str, ...]) -> tuple[Layout, dict[str, str], list[int]]:
        columns = columns_of(keys, vocabulary, reading)
        for end in "src", "dst":
            if end not in columns:
                raise BadRecord(f"the {end} is missing: the keys are {quoted(', '.join(keys), 120)}", kind=f"bad {end}")
        names = {field: f"key {quoted(column.heading)}" for field, column in columns.items()}
        return Layout(columns, cells, vocabulary.unset), names, [column.position for column in columns.values()]

    opening = _OPENING.match("".join(reading.text.head))
    is_document = opening is not None and (opening[1][0] == "[" or "\n" in opening[1] or "\r" in opening[1])
    for pairs in _in_a_document(reading) if is_document else _on_lines(reading):
        reading.columns = {}
        try:
            if type(pairs) is not tuple or not pairs:
                raise BadRecord('expected an object such as {"src": "lab", "dst": "archive", …}')
            keys, values = zip(*pairs, strict=True)
            layout, reading.columns, used = layout_for(keys)
            row = list(values)
            for position in used:
                if type(row[position]) is not str:
                    if row[position] is not None:
                        raise BadRecord(f"{quoted(keys[position])} must be text or a number", kind="bad value")
                    row[position] = ""
            record = layout.record(row)
        except BadRecord as error:
            reading.bad(error)
        else:
            yield record


def _on_lines(reading: Reading) -> Iterator[Any]:
    for number, line in enumerate(reading.text.lines(), 1):
        reading.line = number
        position = 0 if line[0] == "{" else _next_value(line, 0)
        while position < len(line):
            try:
                value, position = _DECODER.raw_decode(line, position)
            except (json.JSONDecodeError, RecursionError) as error:
                reading.bad(BadRecord(_cause(error)))
                break
            yield value
            position = _next_value(line, position)


def _in_a_document(reading: Reading) -> Iterator[Any]:
    text = reading.text.whole(DOCUMENT_LENGTH)
    position = counted = open_arrays = 0
    reading.line = 1
    while (position := _next_value(text, position)) < len(text):
        reading.line += text.count("\n", counted, position)
        counted = position
        if text[position] == ("]" if open_arrays else "["):
            open_arrays, position = 1 - open_arrays, position + 1
            continue
        try:
            value, position = _DECODER.raw_decode(text, position)
        except (json.JSONDecodeError, RecursionError) as error:
            reading.line = getattr(error, "lineno", reading.line)
            if "}" in text[getattr(error, "pos", position) :]:  # there is no telling where the next object starts
                reading.bad(Ambiguous(_cause(error)))
            open_arrays = 1
            break
        yield value
    if open_arrays:
        reading.bad(BadRecord("the JSON is cut short", kind="cut short"))


def _next_value(text: str, position: int) -> int:
    gap = _BETWEEN_OBJECTS.match(text, position)
    return gap.end() if gap else position


def _cause(error: Exception) -> str:
    if isinstance(error, json.JSONDecodeError):
        return f"not valid JSON at character {error.colno}: {error.msg.removesuffix(' at')}"
    return "the JSON is nested too deeply"
