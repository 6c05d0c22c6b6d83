"""Schedules as CSV."""

import os
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TextIO

from callsched_controller.network import Network
from callsched_protocol.amounts import Share, exact_text
from callsched_protocol.times import seconds_text
from callsched_testbed.logs.collecting import missing
from callsched_testbed.logs.formats import native
from callsched_testbed.logs.headings import key
from callsched_testbed.logs.log import ScheduledCall
from callsched_testbed.logs.opening import open_reading
from callsched_testbed.logs.options import LogOptions
from callsched_testbed.logs.reading import BadRecord, Record, log_note
from callsched_testbed.logs.tables import LINES_ABOVE_HEADER
from callsched_testbed.logs.writing import id_cell, name_cell

HEADER = "id,src,dst,bandwidth,arrival,start,end\n"

_OUR_ROW = re.compile(r",[\d./]+(,\d{1,11}(\.\d{1,9})?){3}$")


class ScheduleWriter:
    """Writes a schedule row by row. To append to one, give `header=False`."""

    def __init__(self, out: TextIO, *, header: bool = True) -> None:
        self._out = out
        if header:
            out.write(HEADER)

    def write(self, call: ScheduledCall) -> None:
        self._out.write(
            f"{id_cell(call.id)},{name_cell(call.src)},{name_cell(call.dst)},{exact_text(call.bandwidth)},"
            f"{seconds_text(call.arrival_ns)},{seconds_text(call.start_ns)},{seconds_text(call.end_ns)}\n"
        )


def write_schedule(calls: Iterable[ScheduledCall], out: TextIO) -> None:
    writer = ScheduleWriter(out)
    for call in calls:
        writer.write(call)


def read_schedule(
    source: str | Path,
    network: Network | None = None,
    options: LogOptions = LogOptions(),  # noqa: B008 - frozen
    *,
    note: Callable[[str], None] = log_note,
) -> list[ScheduledCall]:
    """Every row as it stands, feasible or not. The network serves only to resolve a bandwidth such as `25%`.

    The options may be meant for the schedule's log. So a column that the schedule lacks is no error, and a schedule
    as we write it is read as we write it.
    """
    if _is_ours(source):
        options = LogOptions(skip_bad=options.skip_bad)
    calls: list[ScheduledCall] = []
    with open_reading(source, options, note) as reading:
        start = key("".join(reading.text.head[: LINES_ABOVE_HEADER + 1]))
        columns = tuple(choice for choice in options.columns if key(choice.partition("=")[2]) in start)
        reading.options = replace(options, columns=columns)
        for record in reading.until_cut(native.records(reading)):
            try:
                calls.append(_scheduled(record, len(calls) + 1, network))
            except BadRecord as error:
                reading.bad(error)
        if not calls:
            reading.check_not_all_was_bad()
    return calls


def _is_ours(source: str | Path) -> bool:
    """Judged by the first row, and only for a file that can be opened twice."""
    with suppress(OSError, ValueError):
        if os.path.isfile(source):
            with open(source, "rb") as file:
                return file.readline(100) == HEADER.encode() and bool(_OUR_ROW.search(file.readline(10_000).decode()))
    return False


def _scheduled(record: Record, number: int, network: Network | None) -> ScheduledCall:
    call_id, src, dst, bandwidth, _, _, arrival, start, end, duration, _, _ = record
    if start is None:
        raise BadRecord("the start is missing: a schedule has the columns " + HEADER.strip(), "start")
    if end is None and duration is not None:
        end = start + duration
    if src is None or dst is None or bandwidth is None or end is None:
        raise missing(next(field for field in ("src", "dst", "bandwidth", "end") if getattr(record, field) is None))
    if isinstance(bandwidth, Share):
        if network is None or src == dst or src not in network or dst not in network:
            raise BadRecord("a share needs a path of the network; write the bandwidth as an amount", "bandwidth")
        bandwidth = bandwidth.of(network.capacity(network.narrowest(src, dst)))
    return ScheduledCall(call_id or str(number), src, dst, bandwidth, arrival or 0, start, end)
