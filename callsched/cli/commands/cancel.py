from typing import Annotated

import typer

from callsched.cli.app import app
from callsched.cli.broker_options import BrokerOptions
from callsched.cli.operator_options import PATIENCE_SECONDS, PatienceOption, uplink_of
from callsched.cli.options import grouped
from callsched_protocol.errors import InputError


@app.command(epilog="Example: callsched cancel lab backup-17")
@grouped
def cancel(
    src: Annotated[str | None, typer.Argument(metavar="SRC", help="The call's source.")] = None,
    call_id: Annotated[str | None, typer.Argument(metavar="ID", help="Its id, as `callsched status` shows it.")] = None,
    group: Annotated[str | None, typer.Option(metavar="NAME", help="End all calls of this group instead.")] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Free its links at once, even if its source may still be sending.")
    ] = False,
    timeout: PatienceOption = PATIENCE_SECONDS,
    *,
    mqtt: BrokerOptions,
) -> None:
    """End a call, active or waiting, or all of a group's.

    The exit status is 2 for an unknown call; a group with no calls is no error. It is 69 if a controller that is needed
    does not answer, or is too old for --group. One that was only slow may still carry the request out.
    """
    from callsched.console.status import cancel_call, cancel_group
    from callsched_protocol.running import run_until_signalled

    if group is not None and src is None:
        run_until_signalled(cancel_group(uplink_of(mqtt), group, force=force, timeout=timeout), is_signal_fatal=True)
    elif group is None and src is not None and call_id is not None:
        run_until_signalled(
            cancel_call(uplink_of(mqtt), src, call_id, force=force, timeout=timeout), is_signal_fatal=True
        )
    else:
        raise InputError("name either one call, as SRC ID, or a group with --group")
