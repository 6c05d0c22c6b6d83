import sys
from typing import Annotated

import typer

from callsched.cli.app import app
from callsched.cli.inputs import LogFlags, NetworkOptions, StartOption
from callsched.cli.options import JsonOption, grouped
from callsched.cli.results import RatesOption, ScheduleArgument, print_json
from callsched_protocol.errors import InputError


@app.command()
@grouped
def verify(
    schedule: ScheduleArgument,
    network: NetworkOptions,
    start: StartOption,
    log: Annotated[
        str | None,
        typer.Option(
            "--log", metavar="LOG", help="Each of its calls must be there once, unchanged, and neither early nor short."
        ),
    ] = None,
    exact: Annotated[
        bool, typer.Option("--exact", help="With --log, also refuse a call that lasts longer or has another arrival.")
    ] = False,
    as_json: JsonOption = False,
    flags: LogFlags = LogFlags(),  # noqa: B008 - frozen
    rates: RatesOption = None,
) -> None:
    """Check that a schedule overbooks no link. Exit 1 if it does, naming link and time.

    It prints the first 20 violations. --json has feasible, calls and all violations, each with message, link, time and
    one of these kinds:

    \b
    overbooked  a start or a loan takes a link above its capacity
    invalid     an unknown node, a call to itself, or an end before the start
    early       a call starts before it arrives
    repeated    a source has an id twice
    missing     with --log: a call is only in the log
    extra       with --log: a call is only in the schedule
    changed     with --log: another destination or bandwidth, a shorter time,
                less sent, or a higher ceiling than the log states
    rate        with --rates: outside floor and ceiling, or the call's time
    short       an elastic call cannot have sent its amount

    Groups are not compared. A call has its floor until its first rate. Without --rates, loans are checked only on each
    link taken alone. Options such as --decimal apply to both files, except to a schedule in callsched's own form.

    \b
    Example:
      callsched verify schedule.csv --network campus.toml --log flows.csv
    """
    from callsched_testbed.analysis import verification
    from callsched_testbed.analysis.printing import print_lines, verdict_json, verdict_lines
    from callsched_testbed.logs.collecting import unsized

    if exact and log is None:
        raise InputError("--exact compares the schedule with its log, so it needs --log")
    if schedule == log == "-":
        raise InputError("only one of the schedule and the log can come from standard input")
    if rates == "-" and "-" in (schedule, log):
        raise InputError("only one file can come from standard input; give --rates a file")
    logged = None if log is None else flags.read(log, network)
    checked_on = start.on(network.load() if logged is None else logged.network, flags)
    calls = flags.read_schedule(schedule, checked_on)
    start.explain(checked_on, calls)
    violations = verification.verify(calls, checked_on, logged, exact=exact, rates=flags.read_rates(rates))
    if as_json:
        print_json(verdict_json(calls, violations))
    else:
        print_lines(verdict_lines(calls, violations, logged, has_rates=rates is not None))
    if violations:
        if network.network is None and network.capacity is None and log is None:
            print("the network was taken to be star:1; --network names another", file=sys.stderr)
        elif unsized(checked_on):
            print("the network states no capacity, so every link has 1; --capacity sets another", file=sys.stderr)
        raise typer.Exit(1)
