"""AWS VPC flow logs: the columns that the header names, or with no header those of the default format."""

import re
from collections.abc import Iterator

from callsched_testbed.logs.headings import Vocabulary, key
from callsched_testbed.logs.objects import json_keys
from callsched_testbed.logs.reading import Reading, Record
from callsched_testbed.logs.sources import named_records
from callsched_testbed.logs.tables import Header, find_header, first_rows, implied_header, table_records

VOCABULARY = Vocabulary(
    {
        "src": "srcaddr | pktsrcaddr",
        "dst": "dstaddr | pktdstaddr",
        "bytes": "bytes",
        "start": "start starttime",
        "end": "end endtime",
    },
    unset="-",
)

_DEFAULT = (
    "version account-id interface-id srcaddr dstaddr srcport dstport protocol packets bytes start end action log-status"
)
_OWN_HEADINGS = {"accountid", "interfaceid", "logstatus", "vpcid", "pktsrcaddr", "instanceid", "flowdirection"}
_OTHERWISE = (
    "is not a VPC flow log in the default format, and has no header with srcaddr, dstaddr and bytes; "
    "put the log's format on its first line"
)


def recognises(reading: Reading) -> bool:
    header = find_header(reading, VOCABULARY)
    headings = {key(heading) for heading in json_keys(reading) or (header.headings if header else [])}
    if header and header.separator == " " and "duration" not in headings:
        return True
    if header or json_keys(reading):
        return bool(headings & _OWN_HEADINGS) and bool(headings & {"srcaddr", "pktsrcaddr"})
    return bool(_default_header(reading) or re.search(r"(?<!\S)eni-[0-9a-f]{8,17} ", reading.text.head[0]))


def records(reading: Reading) -> Iterator[Record]:
    if header := _default_header(reading):
        flows = table_records(reading, VOCABULARY, header)
    else:
        flows = named_records(reading, VOCABULARY, needs={"bytes"}, otherwise=_OTHERWISE)
    for flow in flows:
        if flow.bytes is None:
            reading.skip("no bytes (NODATA or SKIPDATA)")
        else:
            yield flow


def _default_header(reading: Reading) -> Header | None:
    """For a log that starts with a record. An export from CloudWatch puts a time before each."""
    header = find_header(reading, VOCABULARY)
    for number, separator, row in first_rows(reading):
        cells = [cell for cell in row if cell]
        is_first = header is None or number < header.line
        if is_first and len(cells) in (14, 15) and cells[-14].isdigit() and cells[-1] in ("OK", "NODATA", "SKIPDATA"):
            return implied_header(reading, ["logged"] * (len(cells) - 14) + _DEFAULT.split(), separator)
    return None
