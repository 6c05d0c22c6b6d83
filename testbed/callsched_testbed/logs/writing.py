"""Native CSV that reads back exactly."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import TextIO

from callsched_protocol.amounts import UNIT, Amount, Share, exact_text
from callsched_protocol.times import seconds_text
from callsched_testbed.logs.cells import guarded
from callsched_testbed.logs.log import LoggedCall, ShareCall

# Semicolons and tabs too, or a spreadsheet that splits at them could find a formula inside a name.
_NEEDS_QUOTES = re.compile('[",;\t\r\n]')


def write_log(calls: Iterable[LoggedCall], out: TextIO, *, groups: bool = False) -> None:
    """A list with no ceiling in it gets no column for one. Nor does a stream, which cannot be looked through.

    So say with `groups` whether a stream has any.
    """
    has_ceilings = isinstance(calls, Sequence) and any(call.ceiling is not None for call in calls)
    has_bytes = isinstance(calls, Sequence) and any(isinstance(call, ShareCall) and call.bytes for call in calls)
    has_groups = any(call.group for call in calls) if isinstance(calls, Sequence) else groups
    more = ",ceiling" * has_ceilings + ",bytes" * has_bytes + ",group" * has_groups
    out.write(f"id,src,dst,bandwidth,duration,arrival,priority{more}\n")
    out.writelines(
        f"{id_cell(call.id)},{name_cell(call.src)},{name_cell(call.dst)},{amount_cell(call.asked)},"
        f"{'' if has_bytes and _bytes_cell(call) else seconds_text(call.duration_ns)},"
        f"{seconds_text(call.arrival_ns)},{call.priority}"
        f"{',' + amount_cell(call.ceiling) if has_ceilings else ''}{',' + _bytes_cell(call) if has_bytes else ''}"
        f"{',' + group_cell(call.group) if has_groups else ''}\n"
        for call in calls
    )


def amount_cell(amount: Amount | Share | None) -> str:
    if isinstance(amount, Share):
        return exact_text(amount.of(100 * UNIT)) + "%"
    return "" if amount is None else exact_text(amount)


def _bytes_cell(call: LoggedCall) -> str:
    return exact_text(int(call.bytes * UNIT)) if isinstance(call, ShareCall) and call.bytes else ""


def id_cell(call_id: str) -> str:
    return call_id if call_id.isdigit() and call_id.isascii() else name_cell(call_id)


def group_cell(group: str | None) -> str:
    return id_cell(group) if group else ""


@lru_cache(maxsize=2**14)
def name_cell(name: str) -> str:
    text = guarded(name)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
