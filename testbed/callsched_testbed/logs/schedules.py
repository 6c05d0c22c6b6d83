"""Schedules as CSV."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import TextIO

from callsched_controller.network import Network
from callsched_protocol.amounts import Share, exact_text
from callsched_protocol.times import seconds_text
from callsched_testbed.logs.collecting import check_ceiling, missing
from callsched_testbed.logs.formats import native
from callsched_testbed.logs.headings import key
from callsched_testbed.logs.log import Elastic, ScheduledCall
from callsched_testbed.logs.opening import begins_with, open_reading
from callsched_testbed.logs.options import LogOptions
from callsched_testbed.logs.paths import most_room, room_at
from callsched_testbed.logs.reading import BadRecord, Record, log_note
from callsched_testbed.logs.tables import LINES_ABOVE_HEADER
from callsched_testbed.logs.writing import amount_cell, group_cell, id_cell, name_cell

HEADER = "id,src,dst,bandwidth,arrival,start,end\n"
ELASTIC_HEADER = "id,src,dst,bandwidth,arrival,start,end,ceiling,duration\n"

_OUR_FIGURES = r",[\d./]+(,\d{1,11}(\.\d{1,9})?){3}"


def schedule_header(*, elastic: bool = False, groups: bool = False) -> str:
    return (ELASTIC_HEADER if elastic else HEADER).replace("\n", ",group" * groups + "\n")


# Each header that we write, and how a row of ours under it ends.
_OUR_ROWS = {
    schedule_header(elastic=elastic, groups=groups): re.compile(
        _OUR_FIGURES + r",[\d./]*,[\d.]*" * elastic + ("," if groups else "$")
    )
    for elastic, groups in product((False, True), repeat=2)
}


class ScheduleWriter:
    """Writes a schedule row by row. To append to one, give `header=False`.

    If any call has a ceiling, give `elastic`; if any has a group, `groups`.
    """

    def __init__(self, out: TextIO, *, header: bool = True, elastic: bool = False, groups: bool = False) -> None:
        self._out = out
        self._is_elastic = elastic
        self._has_groups = groups
        if header:
            out.write(schedule_header(elastic=elastic, groups=groups))

    def write(self, call: ScheduledCall) -> None:
        more = f",{amount_cell(call.ceiling)},{seconds_text(call.duration_ns)}" if self._is_elastic else ""
        if self._has_groups:
            more += f",{group_cell(call.group)}"
        self._out.write(
            f"{id_cell(call.id)},{name_cell(call.src)},{name_cell(call.dst)},{exact_text(call.bandwidth)},"
            f"{seconds_text(call.arrival_ns)},{seconds_text(call.start_ns)},{seconds_text(call.end_ns)}{more}\n"
        )


def write_schedule(calls: Iterable[ScheduledCall], out: TextIO) -> None:
    calls = calls if isinstance(calls, list) else list(calls)
    writer = ScheduleWriter(out, elastic=any(call.elastic for call in calls), groups=any(call.group for call in calls))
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
    if any(begins_with(source, header, row) for header, row in _OUR_ROWS.items()):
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


def _scheduled(record: Record, number: int, network: Network | None) -> ScheduledCall:
    call_id, src, dst, bandwidth, _, _, arrival, start, end, duration, _, _, ceiling, group = record
    if start is None:
        raise BadRecord("the start is missing: a schedule has the columns " + HEADER.strip(), "start")
    if end is None and duration is not None and ceiling is None:
        end = start + duration
    if src is None or dst is None or bandwidth is None or end is None:
        raise missing(next(field for field in ("src", "dst", "bandwidth", "end") if getattr(record, field) is None))
    floor = bandwidth
    if isinstance(floor, Share):
        floor = floor.of(room_at(_with_path(network, src, dst, "bandwidth"), src, dst, start))
        if not floor:
            raise BadRecord("the call starts while its path is closed, so its share is nothing", "bandwidth")
    call = ScheduledCall(call_id or str(number), src, dst, floor, arrival or 0, start, end, None, group)
    if ceiling is not None:
        check_ceiling(ceiling, bandwidth)
        if isinstance(ceiling, Share):
            ceiling = ceiling.of(most_room(_with_path(network, src, dst, "ceiling"), src, dst))
        call.elastic = Elastic(max(ceiling, floor), max(end - start, 0) if duration is None else duration)
    return call


def _with_path(network: Network | None, src: str, dst: str, field: str) -> Network:
    if network is None or src == dst or src not in network or dst not in network:
        raise BadRecord(f"a share needs a path of the network; write the {field} as an amount", field)
    return network
