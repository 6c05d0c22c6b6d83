import contextlib
import time
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from callsched.cli.app import app
from callsched.cli.broker_options import BrokerOptions
from callsched.cli.operator_options import PATIENCE_SECONDS, OnlyNodeOption, PatienceOption, uplink_of
from callsched.cli.options import JsonOption, grouped, seconds_in
from callsched_protocol.errors import quoted
from callsched_protocol.times import Nanoseconds, from_seconds

_LEAST_UNIX_SECONDS = 10**9  # a smaller number is a length
_LATEST_SECONDS = 9 * 10**9


def _moment_ns(given: str) -> Nanoseconds:
    return from_seconds(min(max(_moment(given), 0), _LATEST_SECONDS))


def _moment(given: str) -> float:
    """In Unix seconds. A date with no zone is on the local clock, like the table."""
    with contextlib.suppress(typer.BadParameter):
        if 0 <= (seconds := seconds_in(given.strip())) <= _LATEST_SECONDS:
            return seconds if seconds >= _LEAST_UNIX_SECONDS and given[-1].isdigit() else time.time() - seconds
    try:
        return datetime.fromisoformat(given.strip()).timestamp()
    except (ValueError, OverflowError, OSError):
        raise typer.BadParameter(
            f"{quoted(given)} is neither a date, such as 2026-03-01 or '2026-03-01 22:00', nor a length, such as 12h"
        ) from None


@app.command(epilog="Example: callsched history --node lab --since 12h")
@grouped
def history(
    node: OnlyNodeOption = None,
    group: Annotated[str | None, typer.Option(metavar="NAME", help="Only the calls of this group.")] = None,
    since_ns: Annotated[
        Nanoseconds | None,
        typer.Option(
            "--since",
            metavar="DATE|LENGTH",
            parser=_moment_ns,
            help="Only those that ended within 12h, say, or since '2026-03-01 22:00'. With no zone, it is local time.",
        ),
    ] = None,
    as_json: JsonOption = False,
    out: Annotated[
        Path | None, typer.Option(metavar="SCHEDULE", help="Write those that were active here, in place of the table.")
    ] = None,
    timeout: PatienceOption = PATIENCE_SECONDS,
    *,
    mqtt: BrokerOptions,
) -> None:
    """List the calls that have ended or were rejected, and how.

    --json has partial, warnings, reaches_back, rejections_reach_back, forgotten (whether older calls are) and calls.
    A call has id, src, dst, bandwidth, group, reason, outcome, arrival, start (null if it never ran) and end; and
    ceiling or a rejection's detail, if any. Times are Unix seconds.
    """
    from callsched.console.history import HistoryOptions, show_history
    from callsched_protocol.running import run_until_signalled

    options = HistoryOptions(node, group, since_ns or 0, as_json, out, timeout)
    run_until_signalled(show_history(uplink_of(mqtt), options), is_signal_fatal=True)
