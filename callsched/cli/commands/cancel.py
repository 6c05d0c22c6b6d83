from typing import Annotated

import typer

from callsched.cli.app import app
from callsched.cli.broker_options import BrokerOptions
from callsched.cli.operator_options import PATIENCE_SECONDS, PatienceOption, uplink_of
from callsched.cli.options import grouped


@app.command(epilog="Example: callsched cancel lab backup-17")
@grouped
def cancel(
    src: Annotated[str, typer.Argument(metavar="SRC", help="The call's source.")],
    call_id: Annotated[str, typer.Argument(metavar="ID", help="Its id, as `callsched status` shows it.")],
    force: Annotated[
        bool, typer.Option("--force", help="Free its links at once, even if its source may still be sending.")
    ] = False,
    timeout: PatienceOption = PATIENCE_SECONDS,
    *,
    mqtt: BrokerOptions,
) -> None:
    """End a call, active or waiting."""
    from callsched.console.status import cancel_call
    from callsched_protocol.running import run_until_signalled

    run_until_signalled(cancel_call(uplink_of(mqtt), src, call_id, force=force, timeout=timeout), is_signal_fatal=True)
