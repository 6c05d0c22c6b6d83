import sys
from enum import StrEnum
from typing import Annotated

import typer

from callsched.cli.app import app
from callsched.cli.broker_options import BrokerOptions
from callsched.cli.operator_options import NodeOption, log_plainly
from callsched.cli.options import grouped, lease_option, time_option
from callsched_protocol.ending import end_at_once
from callsched_protocol.errors import InputError


class OnLost(StrEnum):
    STOP = "stop"
    CONTINUE = "continue"


@app.command(
    context_settings={"allow_interspersed_args": False},
    epilog="\b\nExample: tar c . | callsched run --node lab --to archive --bandwidth 50M \\\n"
    "  --ceiling 100% --pace -- ssh archive 'cat > lab.tar'",
)
@grouped
def run(
    command: Annotated[list[str], typer.Argument(metavar="COMMAND", help="A program and its arguments.")],
    node: NodeOption,
    to: Annotated[str, typer.Option(metavar="NAME", help="The other end.")],
    bandwidth: Annotated[str, typer.Option(metavar="AMOUNT", help="Such as 200M, 25MB/s or 25%.")],
    ceiling: Annotated[
        str | None,
        typer.Option(
            metavar="AMOUNT", help="Borrow up to this much in all while it is free; --bandwidth is the floor."
        ),
    ] = None,
    pace: Annotated[bool, typer.Option("--pace", help="Pass standard input on at the call's rate.")] = False,
    pace_output: Annotated[
        bool, typer.Option("--pace-output", help="Pass the command's standard output on at the call's rate.")
    ] = False,
    on_rate: Annotated[
        str | None, typer.Option(metavar="CMD", help="A line of shell to run at the start and at each change of rate.")
    ] = None,
    timeout: Annotated[
        float | None,
        time_option(
            help="Give up after waiting this long in all for a broker, a controller and room, such as 90s or 6h. "
            "The command's time does not count. A controller always gets a second, so 0 means only if there is room."
        ),
    ] = None,
    priority: Annotated[
        int, typer.Option(metavar="N", help="Higher goes first, but a smaller call that fits may still pass.")
    ] = 0,
    group: Annotated[
        str | None,
        typer.Option(envvar="CALLSCHED_GROUP", metavar="NAME", help="Its job, team or tenant; by default --node."),
    ] = None,
    lease: Annotated[
        float | None,
        lease_option("How long the call lives without a renewal; by default the controller's choice."),
    ] = None,
    on_lost: Annotated[OnLost, typer.Option(help="What the command does if the call is lost.")] = OnLost.STOP,
    retries: Annotated[
        int,
        typer.Option(
            min=0, metavar="N", help="If the call is lost, or the waiting list is full, start again up to N times."
        ),
    ] = 0,
    leave_running: Annotated[
        bool, typer.Option("--leave-running", help="Do not stop what the command leaves behind, such as an ssh master.")
    ] = False,
    name: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="The call's id, before a random ending; by default the program's name."),
    ] = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Do not say what the call waits for.")] = False,
    *,
    mqtt: BrokerOptions,
) -> None:
    """Run a command while holding a call.

    The command starts once the call is admitted, and finds its rate in CALLSCHED_BITS_PER_SECOND,
    CALLSCHED_BYTES_PER_SECOND and CALLSCHED_KIB_PER_SECOND; keeping to it is the command's job, unless --pace,
    --pace-output or --on-rate does that. --ceiling needs one of the three. The exit status is the command's, or 75 if
    the call timed out, was lost or was cancelled.

    A paced command gets a pipe, even in place of a terminal or a file. Input is read a little ahead, the end of input
    and a broken pipe are passed on, and a byte counts as eight bits.
    """
    if sys.platform == "win32":
        raise InputError("`callsched run` needs a POSIX system; on Windows use WSL, or BlockingAgent from Python")
    from callsched_agents.commands.job import Job
    from callsched_agents.commands.runner import run_job

    log_plainly(quiet=quiet)
    job = Job(
        node,
        to,
        bandwidth,
        command,
        timeout,
        priority,
        lease,
        on_lost.value,
        name,
        retries,
        leave_running,
        ceiling=ceiling,
        paces_input=pace,
        paces_output=pace_output,
        on_rate=on_rate,
        group=group,
    )
    end_at_once(run_job(job, mqtt.address(), mqtt.topics().prefix))
