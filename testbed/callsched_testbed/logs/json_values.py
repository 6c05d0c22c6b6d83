"""The values in a file of JSON, one by one: an object on each line, or else in an array."""

import json
import re
from collections.abc import Collection, Iterator
from typing import Any

from callsched_testbed.logs.reading import Ambiguous, BadRecord, Reading

DOCUMENT_LENGTH = 256 * 2**20

# Numbers stay text, to be read exactly. An object becomes a tuple of pairs, which keeps a key that occurs twice.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=tuple)
_ASIDE = r"(?://|#|```)[^\r\n]*"
_OPENING = re.compile(rf"(?:\s|{_ASIDE})*+(\[\s*[{{\]\"]|\{{\s*[\"'}}])")
_BETWEEN_OBJECTS = re.compile(rf"(?:[\s,\ufeff]|{_ASIDE})*+")
_COLON = re.compile(r"\s*:\s*")
_KEY = re.compile(r'"([^"\\]{1,200})"\s*:')


def json_keys(reading: Reading) -> list[str] | None:
    """The keys near the start of the file, or None if it is not JSON."""
    start = "".join(reading.text.head)
    return list(dict.fromkeys(_KEY.findall(start[:20_000]))) if _OPENING.match(start) else None


def json_values(reading: Reading, envelopes: Collection[str] = ()) -> Iterator[Any]:
    """An object that has an array under one of the keys in `envelopes` gives the array's values in its place."""
    opening = _OPENING.match("".join(reading.text.head))
    is_document = opening is not None and (opening[1][0] == "[" or "\n" in opening[1] or "\r" in opening[1])
    return _in_a_document(reading, envelopes) if is_document or envelopes else _on_lines(reading)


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


def _in_a_document(reading: Reading, envelopes: Collection[str]) -> Iterator[Any]:
    text = reading.text.whole(DOCUMENT_LENGTH)
    position = counted = 0
    is_in_array = is_in_envelope = False
    reading.line = 1
    while (position := _next_value(text, position)) < len(text):
        reading.line += text.count("\n", counted, position)
        counted = position
        try:
            if text[position] == ("]" if is_in_array else "["):
                is_in_array, position = not is_in_array, position + 1
                if is_in_envelope:
                    position, is_in_envelope = _past_members(text, position, ())
                continue
            if envelopes and not is_in_array and text[position] == "{":
                inside, is_in_envelope = _past_members(text, position + 1, envelopes)
                if is_in_envelope:
                    position, is_in_array = inside, True
                    continue
            value, position = _DECODER.raw_decode(text, position)
        except (json.JSONDecodeError, RecursionError) as error:
            reading.line = getattr(error, "lineno", reading.line)
            if "}" in text[getattr(error, "pos", position) :]:  # there is no telling where the next object starts
                reading.bad(Ambiguous(f"{_cause(error)}; mend it, or export the log again"))
            is_in_array = True
            break
        yield value
    if is_in_array:
        reading.bad(BadRecord("the JSON is cut short", kind="cut short"))


def _past_members(text: str, position: int, wanted: Collection[str]) -> tuple[int, bool]:
    """From inside an object to inside the array of a wanted key, and True; or else to the object's end."""
    while not text.startswith("}", position := _next_value(text, position)):
        name, position = _DECODER.raw_decode(text, position)
        if not (colon := _COLON.match(text, position)):
            raise json.JSONDecodeError("Expecting ':' delimiter", text, position)
        if isinstance(name, str) and name in wanted and text.startswith("[", colon.end()):
            return colon.end() + 1, True
        _, position = _DECODER.raw_decode(text, colon.end())
    return position + 1, False


def _next_value(text: str, position: int) -> int:
    gap = _BETWEEN_OBJECTS.match(text, position)
    return gap.end() if gap else position


def _cause(error: Exception) -> str:
    if isinstance(error, json.JSONDecodeError):
        return f"not valid JSON at character {error.colno}: {error.msg.removesuffix(' at')}"
    return "the JSON is nested too deeply"
