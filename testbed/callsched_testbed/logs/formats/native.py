"""callsched's own logs and schedules, and tables that people keep by hand: CSV or JSON Lines."""

import re
from collections.abc import Iterator
from itertools import product

from callsched_protocol.errors import InputError, quoted
from callsched_testbed.logs.headings import Vocabulary, key
from callsched_testbed.logs.objects import json_keys, json_records
from callsched_testbed.logs.reading import Reading, Record
from callsched_testbed.logs.sources import named_headings
from callsched_testbed.logs.tables import Header, find_header, first_rows, table_records


def _joined(stems: str, endings: str) -> str:
    return " ".join(map("".join, product(stems.split(), ["", *endings.split()])))


_OF_A_NODE = "node host ip addr address ipaddress name site id hostname"
_OF_A_TIME = "time at timestamp datetime ts"

VOCABULARY = Vocabulary(
    {
        "id": "id | callid | call jobid flowid transferid requestid identifier",
        "src": f"src | {_joined('src source', _OF_A_NODE)} | {_joined('from sender origin', _OF_A_NODE)} caller",
        "dst": f"dst | {_joined('dst dest destination', _OF_A_NODE)} "
        f"| {_joined('to receiver target', _OF_A_NODE)} callee recipient sink",
        "bandwidth": "bandwidth | bw bitrate datarate requestedbandwidth requiredbandwidth | rate throughput speed "
        "demand bps kbps mbps gbps bits kbits mbits gbits kbs mbs gbs",
        "bytes": "bytes | totalbytes bytessent sentbytes bytestransferred bytecount octets "
        "| size filesize volume kilobytes megabytes gigabytes kb mb gb kib mib gib",
        "arrival": f"arrival | {_joined('arrival arrived arrives', _OF_A_TIME)} "
        "| releasetime submitted submittime submittedat requesttime requestedat",
        "start": f"start | {_joined('start started starts begin', _OF_A_TIME)} firstseen "
        "| time timestamp datetime ts when t offset",
        "end": f"end | {_joined('end ended ends stop finish finished', _OF_A_TIME)} lastseen | until",
        "duration": "duration | dur callduration durationtime holdingtime holdtime | length elapsed elapsedtime "
        "runtime seconds secs minutes mins hours milliseconds",
        "priority": "priority | prio pri",
        "date": "startdate arrivaldate | date | day",
        "end_date": "enddate",
    }
)


def recognises(reading: Reading) -> bool:
    """No export states a bandwidth. A file that no format recognises is tried as native all the same."""
    return "bandwidth" in map(key, named_headings(reading, VOCABULARY))


def records(reading: Reading) -> Iterator[Record]:
    if json_keys(reading) is not None:
        return json_records(reading, VOCABULARY)
    header = find_header(reading, VOCABULARY)
    if header is None:
        next(reading.text.lines(), None)  # a first line that is too long is the better explanation
        raise InputError(_why_no_header(reading))
    _check_columns(reading, header)
    return table_records(reading, VOCABULARY, header)


def _check_columns(reading: Reading, header: Header) -> None:
    where = f"{reading.text.name}, line {header.line}"
    fields = VOCABULARY.candidates(header.headings, reading.options.columns)
    for field, _, heading in (choice.partition("=") for choice in reading.options.columns):
        if heading and not any(key(column.heading).startswith(key(heading)) for column in fields.get(field, [])):
            raise InputError(f"{where}: --column names {quoted(heading)}, but {_listed(header.headings)}")
    if fields.keys().isdisjoint(("duration", "end", "end_date", "bytes")):
        raise InputError(f"{where}: {_lacks('duration', header.headings)}")


def _why_no_header(reading: Reading) -> str:
    name, start = reading.text.name, "".join(reading.text.head[:20]).lstrip()
    if start.startswith(("Date first seen", "Date flow start", "Flow Record:")):
        return f"{name} is nfdump's text for people; export it with `nfdump -r FILE -o csv`"
    if start.startswith("<"):
        return f"{name} is XML or HTML, not a log; export the table as CSV, or give a network with --network"
    if re.match(r'"[^"]*[,;][^"]*[,;][^"]*"[,;]*\s*[\r\n]', start):
        return f"{name} has each whole row in one pair of quotes; split the rows into columns, and save it again"
    found = [
        (fields, number, row)
        for number, _, row in first_rows(reading)
        if (fields := VOCABULARY.candidates(row, reading.options.columns).keys() - {"id", "date"})
    ]
    if found:
        fields, number, row = max(found, key=lambda candidate: len(candidate[0]))
        lacking = next(field for field in ("src", "dst", "duration") if field not in fields)
        return f"{name}, line {number}: {_lacks(lacking, row)}"
    return (
        f"{name} is in no known format: it has no header such as src,dst,bandwidth,duration, and starts with "
        f"{quoted(start.splitlines()[0] if start else '')}; add a header, or give --column or --format"
    )


def _lacks(field: str, headings: list[str]) -> str:
    near = next((heading.strip() for heading in headings[:100] if VOCABULARY.nearly(heading) == field), "HEADING")
    return f"the column {field} is missing: {_listed(headings)}; name it with --column {quoted(f'{field}={near}')}"


def _listed(headings: list[str]) -> str:
    return f"the headings are {', '.join(quoted(heading.strip(), 30) for heading in headings[:12])}"
