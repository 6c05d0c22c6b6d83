from typing import Annotated

import typer

from callsched.cli.app import app
from callsched.cli.broker_options import BrokerOptions
from callsched.cli.operator_options import PATIENCE_SECONDS, OnlyNodeOption, PatienceOption, uplink_of
from callsched.cli.options import JsonOption, grouped, time_option


@app.command(epilog="Example: callsched status --watch")
@grouped
def status(
    as_json: JsonOption = False,
    watch: Annotated[bool, typer.Option("--watch", "-w", help="Keep it up to date; with --json, a line each.")] = False,
    interval: Annotated[float, time_option(least=0.1, help="The least pause under --watch.")] = 1,
    node: OnlyNodeOption = None,
    by_group: Annotated[bool, typer.Option("--by-group", help="List the groups, with each one's share.")] = False,
    limit: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="The most rows in each list; by default 20, and more as JSON."),
    ] = None,
    timeout: PatienceOption = PATIENCE_SECONDS,
    *,
    mqtt: BrokerOptions,
) -> None:
    """Show what is active, what waits, and why."""
    from callsched.console.status import StatusOptions, show_status
    from callsched_protocol.running import run_until_signalled

    options = StatusOptions(as_json, watch, interval, limit, node, timeout, by_group)
    run_until_signalled(show_status(uplink_of(mqtt), options), is_signal_fatal=not watch)
