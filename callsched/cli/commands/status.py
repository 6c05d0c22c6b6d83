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
        typer.Option(
            min=0,
            metavar="N",
            help="The most rows in each list, up to 10,000. By default 20, or what fits the screen under --watch; "
            "with --json 10,000, or 100 under --watch.",
        ),
    ] = None,
    timeout: PatienceOption = PATIENCE_SECONDS,
    *,
    mqtt: BrokerOptions,
) -> None:
    """Show what is active, what waits, and why.

    An open star lists only links that some call needs. A dead controller is listed only while one of its roots has no
    other. --timeout starts afresh with each part of a long answer, and two round trips to the broker are added to it.

    \b
    The fields of --json, with times in Unix seconds:
      time, policy, duplex (if the whole network is), closed_links (how many)
      partial, warnings, unserved_roots: what is missing or held up, and why
      counts, omitted: how many admitted, queued and links there are, and
        how many of each are not listed
      controllers: name, state, roots, answered, admitted, queued; and, or
        else null, pause (why, until) and awaited_change
      links: a, b, duplex (the row is from a to b), capacity (now), used
        (guaranteed), lent (beyond that), calls (how many), holders (the three
        largest), closed, draining, next_step (time, local, capacity) or null,
        and note (the last three in words)
      groups: name, weight, admitted, queued, rate, share, service or null
      groups_omitted: at least how many are not listed
      calls: id, src, dst, group, bandwidth, rate (0 while it waits), ceiling
        (if any), priority, arrival, state, age (in that state), blocked_on
        (up to 16 links)
      an admitted call: also start, and closing (ended, but booked until its
        source has stopped)
      a queued call: also place, missing (on each link of blocked_on), detail
        (any other cause), why (all of it in words), until or null

    With several controllers, place is null under --node, blocked_on has the links of the one at which the call waits,
    and used briefly includes room that is being reserved.
    """
    from callsched.console.status import StatusOptions, show_status
    from callsched_protocol.running import run_until_signalled

    options = StatusOptions(as_json, watch, interval, limit, node, timeout, by_group)
    run_until_signalled(show_status(uplink_of(mqtt), options), is_signal_fatal=not watch)
