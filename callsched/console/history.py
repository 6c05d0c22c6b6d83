"""`history`: the calls that the controllers remember, as a table, as JSON or as a schedule."""

import json
import sys
import time
from collections.abc import Iterator
from contextlib import nullcontext, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from callsched.console.status import asking, print_lines, why_unanswered
from callsched.console.tables import span, table
from callsched_agents.uplink import Uplink
from callsched_protocol.amounts import readable
from callsched_protocol.errors import Unavailable, quoted
from callsched_protocol.names import check_group, check_name, printable
from callsched_protocol.operators.history import History, is_rejected
from callsched_protocol.operators.messages import PastCall
from callsched_protocol.times import SECOND, Nanoseconds


@dataclass(frozen=True)
class HistoryOptions:
    node: str | None
    group: str | None
    since_ns: Nanoseconds
    as_json: bool
    out: Path | None
    timeout: float


async def show_history(uplink: Uplink, options: HistoryOptions) -> None:
    from callsched_testbed.logs.output import replacing

    with nullcontext() if options.out is None else replacing(options.out) as schedule:
        history = await _fetch(uplink, options)
        account = None if schedule is None else _write_schedule(history.calls(), schedule)
    with redirect_stdout(sys.stderr if schedule is sys.stdout else sys.stdout):
        if options.as_json:
            print_lines([json.dumps(history.as_json(), indent=2)])
        else:
            print_lines([*([account] if account else _table_of(history.calls()) or [_none(options)]), *_notes(history)])


async def _fetch(uplink: Uplink, options: HistoryOptions) -> History:
    node = None if options.node is None else check_name(options.node)
    group = None if options.group is None else check_group(options.group)
    async with asking(uplink, node) as inquiry:
        history = await inquiry.history(group=group, since_ns=options.since_ns, timeout=options.timeout)
        if not history.is_answered:
            raise Unavailable("; ".join(history.gaps) if history.has_controllers else why_unanswered(uplink, node))
    return history


def _write_schedule(calls: list[PastCall], out: TextIO) -> str:
    """Returns what it has done, in words."""
    from callsched.console.recorder import Recorder
    from callsched_testbed.logs.log import Elastic, ScheduledCall
    from callsched_testbed.logs.schedules import write_schedule

    rows = []
    for call in calls:
        if call.dst and call.bandwidth and call.start_ns is not None and call.start_ns < call.end_ns:
            times = call.arrival_ns, call.start_ns, call.end_ns
            elastic = Elastic(max(call.ceiling, call.bandwidth), call.duration_ns or 0) if call.ceiling else None
            rows.append(ScheduledCall(call.id, call.src, call.dst, call.bandwidth, *times, elastic, call.group))
    write_schedule(filter(Recorder().is_new, rows), out)
    idle = len(calls) - len(rows)
    return f"wrote {_calls(len(rows))}" + (f"; left out {idle:,} that never became active" if idle else "")


def _table_of(calls: list[PastCall]) -> list[str]:
    has_groups = any(call.group for call in calls)
    terms = ["CALL", "FROM", "TO", *["GROUP"] * has_groups, ">BANDWIDTH"]
    headings = ["ARRIVED", *terms, ">WAITED", ">RAN", "ENDED", "WHY", "OUTCOME"]
    lines = table(headings, [_row(call, has_groups) for call in calls])[1:]
    troubled = sum(_why(call) != "teardown" or call.outcome not in (None, "0") for call in calls)
    count = _calls(len(calls)) + f"; {troubled:,} not ended by a teardown, or with an outcome other than 0" * (
        troubled > 0
    )
    return [*lines, "", count] if lines else []


def _none(options: HistoryOptions) -> str:
    """A mistyped name must not pass for a backup that never ran."""
    names = {"node": options.node, "group": options.group}
    asked = " and ".join(f"the {kind} {quoted(name)}" for kind, name in names.items() if name is not None)
    return f"no calls of {asked}; check the spelling" if asked else "no calls"


def _row(call: PastCall, has_groups: bool) -> list[str]:
    arrived, ended = _local(call.arrival_ns), _local(call.end_ns)
    start_ns = call.end_ns if call.start_ns is None else call.start_ns
    return [
        arrived,
        call.id,
        call.src,
        call.dst or "-",
        *[call.group or call.src] * has_groups,
        readable(call.bandwidth) if call.bandwidth else "-",
        span(max(start_ns - call.arrival_ns, 0) / SECOND),
        "-" if call.start_ns is None else span(max(call.end_ns - start_ns, 0) / SECOND),
        ended.removeprefix(arrived.partition(" ")[0] + " "),
        _why(call),
        call.outcome or call.detail or "-",
    ]


def _why(call: PastCall) -> str:
    if is_rejected(call):
        return f"rejected: {call.reason}"
    return "withdrawn" if call.reason == "teardown" and call.start_ns is None else call.reason


def _notes(history: History) -> Iterator[str]:
    reach, rejections_ns = history.reach, history.rejections_reach_ns
    if reach.oldest_ns is None:
        yield "the controllers remember no ended call"
    else:
        older = "older calls are forgotten" if reach.is_full else "the controllers know of no earlier call"
        yield f"the history reaches back to {_local(reach.oldest_ns, ' %Z')}; {older}"
    if rejections_ns is not None:
        yield f"of rejected calls, it reaches back to {_local(rejections_ns, ' %Z')}"
    yield from (f"warning: calls may be missing: {printable(gap)}" for gap in history.gaps)


def _calls(count: int) -> str:
    return f"{count:,} call{'s' * (count != 1)}"


def _local(time_ns: Nanoseconds, zone: str = "") -> str:
    return time.strftime(f"%Y-%m-%d %H:%M:%S{zone}", time.localtime(time_ns // SECOND))
