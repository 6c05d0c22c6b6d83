from pathlib import Path
from typing import Annotated

import typer

from callsched.cli.app import app
from callsched.cli.broker_options import BrokerOptions
from callsched.cli.operator_options import log_plainly, uplink_of
from callsched.cli.options import grouped


@app.command(epilog="Example: callsched record --out tonight.csv")
@grouped
def record(
    out: Annotated[
        Path | None, typer.Option(metavar="SCHEDULE", help="A new CSV file; by default standard output.")
    ] = None,
    append: Annotated[bool, typer.Option("--append", help="Add to the recording if it exists.")] = False,
    *,
    mqtt: BrokerOptions,
) -> None:
    """Write down the calls of a running system, each as it ends.

    It runs until interrupted. `compare`, `replay` and `report` read the file, which gains a group column with the first
    call whose group is not its source. A repeated event is recognised among the last 300,000 calls. An id that a source
    uses again within those gets @ and its arrival added.
    """
    from callsched.console import recorder
    from callsched_protocol.running import run_until_signalled

    log_plainly()
    run_until_signalled(recorder.record(uplink_of(mqtt), recorder.Recording(out, appends=append)))
