import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from callsched.cli.app import app
from callsched.cli.inputs import LogFlags, NetworkOptions, StartOption
from callsched.cli.options import grouped
from callsched.cli.results import RatesOption, ScheduleArgument
from callsched_protocol.amounts import UNIT
from callsched_protocol.errors import InputError


@app.command()
@grouped
def report(
    schedule: ScheduleArgument,
    network: NetworkOptions,
    start: StartOption,
    out: Annotated[Path, typer.Option("--out", metavar="FILE.html", help="Write the page here.")],
    title: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The page's heading; by default the schedule's file name.")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(envvar="CALLSCHED_ENCODING", metavar="NAME", help="The schedule's code page.")
    ] = None,
    decimal: Annotated[
        str | None,
        typer.Option(envvar="CALLSCHED_DECIMAL", metavar="point|comma", help="The decimal mark, where it is unclear."),
    ] = None,
    date_order: Annotated[
        str | None, typer.Option(envvar="CALLSCHED_DATE_ORDER", metavar="dmy|mdy", help="What 01/02/2024 means.")
    ] = None,
    rates: RatesOption = None,
) -> None:
    """Draw a schedule as one self-contained page: calls on each link, use, groups, waits and the bottleneck.

    Without --network, the network is star:1, or star:1G if a call is too wide for that. The page follows the system's
    light or dark theme. Names of over 40 characters lose their middle.

    \b
    Example:
      callsched report schedule.csv --network campus.toml --out report.html
    """
    from callsched_testbed.logs.collecting import GIGABIT, unsized
    from callsched_testbed.logs.output import replacing
    from callsched_testbed.logs.start import parse_start
    from callsched_testbed.report import write_report

    if schedule == rates == "-":
        raise InputError("only one file can come from standard input; give --rates a file")
    with replacing(out, inputs=[schedule, network.network, rates]) as stream:
        flags = LogFlags(encoding=encoding, decimal=decimal, date_order=date_order)
        drawn_on = start.on(network.load(), flags)
        calls = flags.read_schedule(schedule, drawn_on)
        if drawn_on.has_timetable:  # without one, --start still gives the page its clock
            start.explain(drawn_on, calls)
        if any(call.bandwidth > UNIT for call in calls):
            if network.network is None and network.capacity is None:
                print("the calls do not fit star:1, so this is star:1G; --network names another", file=sys.stderr)
                drawn_on = replace(network, network="star:1G").load()
            elif tree := unsized(drawn_on):
                print("the network states no capacity, so every link gets 1G; --capacity sets another", file=sys.stderr)
                drawn_on = tree.with_capacity(GIGABIT)
        heading = title or ("Schedule" if schedule == "-" else Path(schedule).name)
        start_ns = None if start.start is None else parse_start(start.start, date_order)
        violations = write_report(calls, drawn_on, stream, heading, flags.read_rates(rates), start_ns)
    if violations:
        print(f"the schedule is not feasible, and the page says so: {violations[0]}", file=sys.stderr)
