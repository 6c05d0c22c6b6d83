"""The coflow benchmark's trace: a line `PORTS COFLOWS`, then a line for each coflow.

That line is `ID ARRIVAL_MS MAPPER_COUNT MAPPER… REDUCER_COUNT REDUCER:MEGABYTES…`.
"""

import re
import sys
from collections.abc import Iterator
from fractions import Fraction

from callsched_protocol.errors import InputError, quoted
from callsched_protocol.names import check_group
from callsched_protocol.times import Nanoseconds
from callsched_testbed.logs.durations import LONGEST, parse_duration
from callsched_testbed.logs.numbers import Numbers
from callsched_testbed.logs.reading import BadRecord, Reading, Record

CALLS_PER_COFLOW = 10**7

_SIZES = re.compile(r"\ufeff?\s*([0-9]{1,9})\s+([0-9]{1,9})\s*")
_COFLOW = re.compile(r"\s*\S+\s+[\d.]+\s+\d+\s")
_MILLISECOND = 10**6
_MEGABYTE = 10**6


def recognises(reading: Reading) -> bool:
    lines = [line for line in reading.text.head[:100] if _has_content(line)]
    return bool(lines and _SIZES.fullmatch(lines[0])) and all(map(_COFLOW.match, lines[1:2]))


def records(reading: Reading) -> Iterator[Record]:
    ports = None
    promised = found = 0
    has_places = False
    for number, line in enumerate(reading.text.lines(), 1):
        reading.line = number
        if not _has_content(line):
            continue
        if (sizes := _SIZES.fullmatch(line)) and (ports is None or reading.line != reading.text.unended_line):
            ports, promised = int(sizes[1]), promised + int(sizes[2])
            continue
        if ports is None:
            raise InputError(f"{reading.text.name}, line {reading.line}: a coflow trace starts with `PORTS COFLOWS`")
        found += 1
        try:
            words = line.split()
            arrival, mappers, reducers = _coflow(words, ports)
            group = check_group(words[0])
            had_places, has_places = has_places, "." in words[-1].rstrip(".")
            if number == reading.text.unended_line and had_places and not has_places:
                raise InputError(f"{quoted(words[-1])} lacks the decimal places of the line before")
        except InputError as error:
            reading.bad(BadRecord(str(error)))
            continue
        for reducer, size in reducers:
            share = Fraction(size, len(mappers))
            each = share.numerator if share.denominator == 1 else share
            for mapper in mappers:
                yield Record(None, mapper, reducer, None, each, None, arrival, group=group)
    if found < promised:
        reading.note_once("count", f"the first line promises {promised:,} coflows, but there are {found:,}")


def _has_content(line: str) -> bool:
    return line.strip()[:1] not in ("", "#")


def _coflow(words: list[str], ports: int) -> tuple[Nanoseconds, list[str], list[tuple[str, int | Fraction]]]:
    numbers = Numbers("point")
    mappers = words[3 : 3 + _count(words, 2, "mappers")]
    expected = _count(words, 3 + len(mappers), "reducers")
    pairs = [word.partition(":") for word in words[4 + len(mappers) :]]
    if len(pairs) != expected:
        raise InputError(f"{expected} reducers are announced, but {len(pairs)} follow")
    if len(mappers) * len(pairs) > CALLS_PER_COFLOW:
        raise InputError(f"a coflow has at most {CALLS_PER_COFLOW:,} pairs of mapper and reducer")
    if not pairs[-1][2]:
        raise InputError(f"{quoted(words[-1])} is not PORT:MEGABYTES")
    arrival = parse_duration(words[1], numbers, _MILLISECOND)
    if arrival >= LONGEST:
        raise InputError(f"the arrival {quoted(words[1])} is too late to be true")
    reducers = [(_port(port, ports), numbers.size(size, _MEGABYTE)) for port, _, size in pairs]
    return arrival, [_port(port, ports) for port in mappers], reducers


def _count(words: list[str], position: int, what: str) -> int:
    if position >= len(words) or not re.fullmatch("[1-9][0-9]{0,8}", words[position]):
        raise InputError(f"word {position + 1} must be the number of {what}")
    return int(words[position])


def _port(word: str, ports: int) -> str:
    # Some traces count their ports from 1.
    if not re.fullmatch("[0-9]{1,9}", word) or int(word) > ports:
        raise InputError(f"{quoted(word)} is not one of the {ports} ports")
    return sys.intern(word)
