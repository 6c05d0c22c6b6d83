"""The rates of a schedule's calls, as CSV."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TextIO

from callsched_protocol.amounts import Share, exact_text
from callsched_protocol.errors import InputError
from callsched_protocol.times import seconds_text
from callsched_testbed.logs.headings import Vocabulary
from callsched_testbed.logs.log import RateChange
from callsched_testbed.logs.opening import begins_with, open_reading
from callsched_testbed.logs.options import LogOptions
from callsched_testbed.logs.plain_words import PLAIN_WORDS
from callsched_testbed.logs.reading import BadRecord, Record, log_note
from callsched_testbed.logs.tables import find_header, table_records
from callsched_testbed.logs.writing import id_cell, name_cell

HEADER = "time,src,id,rate\n"

_OUR_ROW = re.compile(r"^\d{1,11}(\.\d{1,9})?,.*,[\d./]+$")
_WORDS = Vocabulary(
    {
        "start": "time | timestamp datetime ts when t",
        "src": PLAIN_WORDS.spellings["src"],
        "id": PLAIN_WORDS.spellings["id"],
        "bandwidth": "rate | bitrate bps kbps mbps gbps",
    },
    names=("src", "id"),
)
_HEADINGS = {"start": "time", "src": "src", "id": "id", "bandwidth": "rate"}


class RatesWriter:
    def __init__(self, out: TextIO) -> None:
        self._out = out
        out.write(HEADER)

    def write(self, change: RateChange) -> None:
        time_ns, src, call_id, rate = change
        self._out.write(f"{seconds_text(time_ns)},{name_cell(src)},{id_cell(call_id)},{exact_text(rate)}\n")


def read_rates(
    source: str | Path,
    options: LogOptions = LogOptions(),  # noqa: B008 - frozen
    *,
    note: Callable[[str], None] = log_note,
) -> list[RateChange]:
    """Every row as it stands. Of the options, only those count that settle how text is read."""
    if begins_with(source, HEADER, _OUR_ROW):
        options = LogOptions(time_unit="s")
    with open_reading(source, replace(options, columns=(), skip_bad=False), note) as reading:
        reading.may_skip = False
        header = find_header(reading, _WORDS)
        if header is None or _WORDS.candidates(header.headings).keys() != _HEADINGS.keys():
            raise InputError(
                reading.text.stray_trouble
                or f"{reading.text.name}, line {header.line if header else 1}: rates need the columns "
                f"{HEADER.strip()}; `callsched simulate --rates` writes such a file"
            )
        changes = []
        for record in reading.until_cut(table_records(reading, _WORDS, header)):
            try:
                changes.append(_change(record))
            except BadRecord as error:
                reading.bad(error)
    return changes


def _change(record: Record) -> RateChange:
    if record.start is None or record.src is None or record.id is None or record.bandwidth is None:
        field = next(field for field in _HEADINGS if getattr(record, field) is None)
        raise BadRecord(f"the {_HEADINGS[field]} is missing; fill it in, or delete the row", field)
    if isinstance(record.bandwidth, Share):
        raise BadRecord("a rate cannot be a share; write it as an amount, such as 200M", "bandwidth")
    return RateChange(record.start, record.src, record.id, record.bandwidth)
