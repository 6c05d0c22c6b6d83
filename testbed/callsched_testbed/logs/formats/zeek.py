"""Zeek's conn.log: as tab-separated text, as JSON, or through `zeek-cut`, which leaves the header out."""

import re
from collections.abc import Iterator

from callsched_protocol.errors import InputError
from callsched_testbed.logs.headings import Vocabulary
from callsched_testbed.logs.json_values import json_keys
from callsched_testbed.logs.reading import Reading, Record
from callsched_testbed.logs.sources import has_plain_header, named_fields, named_records, states_traffic
from callsched_testbed.logs.tables import Header, first_rows, implied_header, table_records

VOCABULARY = Vocabulary(
    {
        "src": "idorigh origh",
        "dst": "idresph resph",
        "bytes": "origbytes",
        "bytes_back": "respbytes",
        # For a single packet Zeek counts no payload, but only the bytes with their headers.
        "spare_bytes": "origipbytes",
        "spare_bytes_back": "respipbytes",
        "start": "ts",
        "duration": "duration",
    },
    unset=("-",),
)

# Scripts and newer releases add columns at the end. Before Bro 2.4 there was no local_resp.
_FRONT = "ts uid id.orig_h id.orig_p id.resp_h id.resp_p proto service duration orig_bytes resp_bytes conn_state"
_BACK = "missed_bytes history orig_pkts orig_ip_bytes resp_pkts resp_ip_bytes tunnel_parents"
_ADDRESS, _COUNT = r"(?:\d+\.\d+\.\d+\.\d+|[\da-f]*:[\da-f]*:[\da-f:.]*)", r"(?:[\d., ]*|-)"
_ALL_COLUMNS = re.compile(
    rf"[^\t]+\t\w+(?:\t{_ADDRESS}\t{_COUNT}){{2}}\t\w+\t[^\t]*\t[^\t]+(?:\t{_COUNT}){{2}}\t(?:[A-Z0-3]+|-)"
    rf"(?P<local>(?:\t[TF-]){{1,2}})\t[\d., ]+\t[^\t]*(?:\t{_COUNT}){{4}}\t.*"
)
_OTHERWISE = (
    "is not Zeek's conn.log: it needs a header with id.orig_h, id.resp_h, orig_bytes and resp_bytes; "
    "give conn.log as it is, or cut it with `zeek-cut -m`, which keeps the header"
)


def recognises(reading: Reading) -> bool:
    if reading.text.head[0].startswith("#separator") or {"src", "dst"} <= named_fields(reading, VOCABULARY):
        return True
    addresses = [cell for cell in reading.text.head[0][:2000].split("\t") if re.fullmatch(_ADDRESS, cell.strip())]
    is_cut = len(addresses) >= 2 or _header_that_was_cut(reading) is not None
    return is_cut and not has_plain_header(reading)


def records(reading: Reading) -> Iterator[Record]:
    # JSON leaves out what is unset, so the first connections may well have no bytes; but all have a state.
    keys, has_traffic = json_keys(reading), states_traffic(reading, VOCABULARY)
    if keys and not has_traffic and not {"conn_state", "orig_pkts"} & set(keys):
        raise InputError(f"{reading.text.name}, line 1: this {_OTHERWISE}")
    if not has_traffic and (header := _header_that_was_cut(reading)):
        connections = table_records(reading, VOCABULARY, header, cells="ragged")
    else:
        connections = named_records(reading, VOCABULARY, is_enough=has_traffic, otherwise=_OTHERWISE)
    for record in connections:
        yield record if record.bytes is not None or record.bandwidth else record._replace(bytes=0)


def _header_that_was_cut(reading: Reading) -> Header | None:
    """Only all the columns in their order can be told without one."""
    for _, separator, row in first_rows(reading):
        if match := _ALL_COLUMNS.fullmatch("\t".join(cell.strip() for cell in row)):
            local = ["local_orig", "local_resp"][: match["local"].count("\t")]
            return implied_header(reading, [*_FRONT.split(), *local, *_BACK.split()], separator)
    return None
