"""Zeek's conn.log, as tab-separated text or as JSON."""

from collections.abc import Iterator

from callsched_protocol.errors import InputError
from callsched_testbed.logs.headings import Vocabulary
from callsched_testbed.logs.objects import json_keys
from callsched_testbed.logs.reading import Reading, Record
from callsched_testbed.logs.sources import named_fields, named_records

VOCABULARY = Vocabulary(
    {
        "src": "idorigh origh",
        "dst": "idresph resph",
        "bytes": "origbytes",
        "bytes_back": "respbytes",
        "start": "ts",
        "duration": "duration",
    },
    unset="-",
)

_OTHERWISE = "is not Zeek's conn.log: it needs a header with id.orig_h, id.resp_h, orig_bytes and resp_bytes"


def recognises(reading: Reading) -> bool:
    return reading.text.head[0].startswith("#separator") or {"src", "dst"} <= named_fields(reading, VOCABULARY)


def records(reading: Reading) -> Iterator[Record]:
    # JSON leaves out what is unset, so the first connections may well have no bytes; but all have a state.
    keys = json_keys(reading)
    if keys and not {"conn_state", "orig_pkts"} & set(keys) and "bytes" not in named_fields(reading, VOCABULARY):
        raise InputError(f"{reading.text.name} {_OTHERWISE}")
    for record in named_records(reading, VOCABULARY, needs={"bytes"}, otherwise=_OTHERWISE):
        yield record if record.bytes is not None else record._replace(bytes=0)
