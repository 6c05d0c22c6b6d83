"""AWS VPC flow logs: under a header, or in the default format, bare or as the messages of CloudWatch Logs."""

import re
from collections.abc import Iterator
from typing import Any

from callsched_protocol.errors import quoted
from callsched_testbed.logs.headings import Vocabulary, key
from callsched_testbed.logs.json_values import json_keys, json_values
from callsched_testbed.logs.objects import object_records
from callsched_testbed.logs.reading import BadRecord, Reading, Record
from callsched_testbed.logs.sources import has_plain_header, named_records, states_traffic
from callsched_testbed.logs.tables import (
    LINES_ABOVE_HEADER,
    Header,
    find_header,
    first_rows,
    implied_header,
    table_records,
)

VOCABULARY = Vocabulary(
    {
        "src": "srcaddr | pktsrcaddr",
        "dst": "dstaddr | pktdstaddr",
        "bytes": "bytes",
        "start": "start starttime",
        "end": "end endtime",
    },
    unset=("-",),
)

_DEFAULT = (
    "version account-id interface-id srcaddr dstaddr srcport dstport protocol packets bytes start end action log-status"
)
_HEADINGS = _DEFAULT.split()
_OWN_HEADINGS = {"accountid", "interfaceid", "logstatus", "vpcid", "pktsrcaddr", "instanceid", "flowdirection"}
_REMEDY = "keep only the messages, and put the log's format on its first line"
_OTHERWISE = (
    f"is not a VPC flow log in the default format, and has no header with srcaddr, dstaddr and bytes; {_REMEDY}"
)

_FLOW = re.compile(r"(?<![\w.:-])\d{1,2} +(?:[\w.:-]{1,50} +){11}(?:ACCEPT|REJECT|-) +(?:OK|NODATA|SKIPDATA)\b")
_INTERFACE = re.compile(r"(?<![^\s\",;])eni-[0-9a-f]{8,17} (?!\d{1,2} )")  # and not a stream that is named after it
_ENVELOPES = ("events", "logEvents", "results")  # of filter-log-events, a subscription, and get-query-results
_MESSAGES = ("message", "@message")
_HEADER_OF_EVENTS = re.compile("timestampmessage(logstream(name)?|log)*")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
# A header that repeats, a rule, or what the AWS CLI adds to its text.
_NO_EVENT = re.compile(
    r"[-=:+|,;\s\x1a\ufeff]*|```\w*\s*|\D*\bmessage\b\D*|(?:#|SEARCHEDLOGSTREAMS|NEXTTOKEN|b/\d).*\s*"
)


def recognises(reading: Reading) -> bool:
    header, keys = find_header(reading, VOCABULARY), json_keys(reading)
    headings = {key(heading) for heading in keys or (header.headings if header else [])}
    if header and header.separator == " " and "duration" not in headings:
        return True
    if headings & _OWN_HEADINGS and headings & {"srcaddr", "pktsrcaddr"}:
        return True
    if keys is not None and _is_a_query_result(reading):
        return True
    if header or has_plain_header(reading):
        return False
    return bool(_default_header(reading) or _has_flows(reading) or _INTERFACE.search(_start_of(reading)))


def records(reading: Reading) -> Iterator[Record]:
    if (keys := json_keys(reading)) is not None:
        events = json_values(reading, [name for name in _ENVELOPES if name in keys])
        flows = object_records(reading, VOCABULARY, _in_json(reading, events))
    elif header := _default_header(reading):
        flows = table_records(reading, VOCABULARY, header)
    elif _has_flows(reading) and not states_traffic(reading, VOCABULARY):
        flows = object_records(reading, VOCABULARY, _in_lines(reading))
    else:
        flows = named_records(reading, VOCABULARY, is_enough=states_traffic(reading, VOCABULARY), otherwise=_OTHERWISE)
    for flow in flows:
        if flow.bytes is None and flow.bandwidth is None:
            reading.skip("no bytes (NODATA or SKIPDATA)")
        else:
            yield flow


def _start_of(reading: Reading) -> str:
    return _plain("".join(reading.text.head[:LINES_ABOVE_HEADER])[:20_000])


def _plain(text: str) -> str:
    """As if it had not been copied from a terminal or a page."""
    return _COLOUR.sub("", text.replace("\xa0", " "))


def _is_header_of_events(line: str) -> bool:
    return _HEADER_OF_EVENTS.fullmatch(key(line[:200])) is not None


def _has_flows(reading: Reading) -> bool:
    return _FLOW.search(_start_of(reading)) is not None or _is_header_of_events(reading.text.head[0])


def _is_a_query_result(reading: Reading) -> bool:
    return re.search(r'"field"\s*:\s*"(?i:srcaddr)"', _start_of(reading)) is not None


def _default_header(reading: Reading) -> Header | None:
    """For a log that starts with a record. An export to S3 puts a time before each."""
    header = find_header(reading, VOCABULARY)
    for number, separator, row in first_rows(reading):
        cells = [cell for cell in row if cell]
        is_first = header is None or number < header.line
        if is_first and len(cells) in (14, 15) and cells[-14].isdigit() and cells[-1] in ("OK", "NODATA", "SKIPDATA"):
            return implied_header(reading, ["logged"] * (len(cells) - 14) + _HEADINGS, separator)
    return None


def _in_json(reading: Reading, events: Iterator[Any]) -> Iterator[Any]:
    """An event is a message, an object that holds one, or an object with the flow's fields."""
    for event in events:
        if isinstance(event, list):  # Logs Insights gives a list of {"field": …, "value": …}
            named = [dict(pair) for pair in event if type(pair) is tuple]
            event = tuple((str(pair.get("field")), pair.get("value")) for pair in named)
        fields = dict(event) if type(event) is tuple else {}
        message = (
            event if isinstance(event, str) else next((fields[name] for name in _MESSAGES if name in fields), None)
        )
        if isinstance(message, str) and not ("bytes" in fields and ("start" in fields or not _FLOW.search(message))):
            yield from _flows_in(reading, message)
        elif fields and "bytes" not in fields and "NODATA" in fields.values():
            reading.skip("no bytes (NODATA or SKIPDATA)")
        else:
            yield event


def _in_lines(reading: Reading) -> Iterator[Any]:
    """Whatever else a line holds: the console, Logs Insights and the AWS CLI each frame a message in their own way."""
    titles: set[str] = set()
    has_begun = False
    for number, line in enumerate(reading.text.lines(), 1):
        reading.line = number
        if not has_begun and number <= LINES_ABOVE_HEADER and "eni-" not in line and not _FLOW.search(line):
            titles.add(line)
            has_begun = _is_header_of_events(line)
        elif line not in titles and not _NO_EVENT.fullmatch(line):
            has_begun = True
            yield from _flows_in(reading, line)


def _flows_in(reading: Reading, text: str) -> Iterator[Any]:
    flows = _FLOW.findall(text := _plain(text))
    for flow in flows:
        yield tuple(zip(_HEADINGS, flow.split(), strict=True))
    if not flows or (len(flows) > 1 and len(flows) < len(_INTERFACE.findall(text))):
        shown = quoted(text.strip(), 120)
        reading.bad(BadRecord(f"{shown} is not a flow in the default format; if it is in a custom one, {_REMEDY}"))
