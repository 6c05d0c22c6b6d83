"""callsched's own logs and schedules, and tables that people keep by hand: CSV or JSON Lines."""

import re
from collections.abc import Iterator

from callsched_protocol.errors import InputError, quoted
from callsched_testbed.logs.columns import listed
from callsched_testbed.logs.json_values import json_keys
from callsched_testbed.logs.objects import json_records
from callsched_testbed.logs.plain_words import PLAIN_WORDS
from callsched_testbed.logs.reading import Reading, Record
from callsched_testbed.logs.sources import named_headings
from callsched_testbed.logs.tables import find_header, first_rows, table_records

_LENGTHS = ("duration", "end", "end_date", "bytes", "bytes_back")  # each tells how long a call lasts


def recognises(reading: Reading) -> bool:
    """No export states a bandwidth. A file that no format recognises is tried as native all the same."""
    fields = PLAIN_WORDS.candidates(named_headings(reading, PLAIN_WORDS))
    is_whole = {"src", "dst", "bandwidth"} <= fields.keys() and not fields.keys().isdisjoint(_LENGTHS)
    return is_whole and fields["bandwidth"][0].rank == 0


def records(reading: Reading) -> Iterator[Record]:
    if json_keys(reading) is not None:
        return json_records(reading, PLAIN_WORDS)
    header = find_header(reading, PLAIN_WORDS)
    if header is None:
        next(reading.text.lines(), None)  # a first line that is too long is the better explanation
        raise InputError(reading.text.stray_trouble or _why_no_header(reading))
    if PLAIN_WORDS.candidates(header.headings, reading.options.columns).keys().isdisjoint(_LENGTHS):
        raise InputError(f"{reading.text.name}, line {header.line}: {_lacks('duration', header.headings)}")
    return table_records(reading, PLAIN_WORDS, header)


def _why_no_header(reading: Reading) -> str:
    name, start = reading.text.name, "".join(reading.text.head[:20]).lstrip()
    if start.startswith("<"):
        return f"{name} is XML or HTML, not a log; export the table as CSV, or give a network with --network"
    if re.match(r'"[^"]*[,;][^"]*[,;][^"]*"[,;]*\s*[\r\n]', start):
        return f"{name} has each whole row in one pair of quotes; split the rows into columns, and save it again"
    found = [
        (fields, number, row)
        for number, _, row in first_rows(reading)
        if (fields := PLAIN_WORDS.candidates(row, reading.options.columns).keys() - {"id", "date", "group"})
    ]
    if found:
        fields, number, row = max(found, key=lambda candidate: len(candidate[0]))
        lacking = next(field for field in ("src", "dst", "duration") if field not in fields)
        return f"{name}, line {number}: {_lacks(lacking, row)}"
    return (
        f"{name}, line 1: this is in no known format: it has no header such as src,dst,bandwidth,duration, and starts "
        f"with {quoted(start.splitlines()[0] if start else '')}; add a header, or give --column or --format"
    )


def _lacks(field: str, headings: list[str]) -> str:
    near = next((heading.strip() for heading in headings[:100] if PLAIN_WORDS.nearly(heading) == field), "HEADING")
    return f"the column {field} is missing: {listed(headings)}; name it with --column {quoted(f'{field}={near}')}"
