"""How a command hands over a schedule and its summary."""

import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from callsched_protocol.errors import InputError

if TYPE_CHECKING:
    from callsched_testbed.analysis.summary import Summary
    from callsched_testbed.logs.log import RateChange, ScheduledCall

ScheduleArgument = Annotated[
    str,
    typer.Argument(metavar="SCHEDULE", help="CSV with id,src,dst,bandwidth,arrival,start,end; - is standard input."),
]
ScheduleOutOption = Annotated[
    Path | None,
    typer.Option(
        "--out", metavar="SCHEDULE", help="Write the schedule here. With -, the summary goes to standard error."
    ),
]
RatesOption = Annotated[
    str | None,
    typer.Option(
        "--rates", metavar="FILE", help="The schedule's rates, as CSV with time,src,id,rate; - is standard input."
    ),
]
RatesOutOption = Annotated[
    Path | None,
    typer.Option("--rates", metavar="FILE", help="Write each call's rate here, at its start and at each change."),
]


@contextmanager
def rates_written(
    rates: Path | None, out: Path | None, inputs: Iterable[str | None]
) -> Iterator[Callable[["RateChange"], None] | None]:
    """Yields the function that takes each change, if they are wanted."""
    from callsched_testbed.logs.output import is_standard_output, refuse_overwriting, replacing
    from callsched_testbed.logs.rates import RatesWriter

    if rates is None:
        yield None
        return
    places = {"-" if is_standard_output(path) else os.path.realpath(path) for path in (rates, out) if path}
    if out is not None and len(places) == 1 and places != {os.devnull}:
        raise InputError("--rates and --out name the same file; give each its own")
    refuse_overwriting(rates, inputs, "--rates")
    with replacing(rates) as stream:
        yield RatesWriter(stream).write


@contextmanager
def results(
    out: Path | None, as_json: bool, inputs: Iterable[str | None], rates: Path | None = None
) -> Iterator[Callable[[Sequence["ScheduledCall"], "Summary"], None]]:
    """Enter before the work, so that a bad --out is refused at once. Yields the function that takes the results."""
    from callsched_testbed.analysis.printing import print_summary
    from callsched_testbed.logs.output import is_standard_output, replacing
    from callsched_testbed.logs.schedules import write_schedule

    summaries = []
    with nullcontext() if out is None else replacing(out, inputs=inputs) as stream:

        def deliver(schedule: Sequence["ScheduledCall"], summary: "Summary") -> None:
            if stream is not None:
                write_schedule(schedule, stream)
            summaries.append(summary)

        yield deliver
    is_stdout_taken = stream is sys.stdout or (rates is not None and is_standard_output(rates))
    with redirect_stdout(sys.stderr if is_stdout_taken else sys.stdout):
        for summary in summaries:
            if as_json:
                print_json(summary.as_json())
            else:
                print_summary(summary)


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2))
