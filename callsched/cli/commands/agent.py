import os
import sys
from typing import Annotated

import typer

from callsched.cli.app import app
from callsched.cli.broker_options import BrokerOptions
from callsched.cli.operator_options import NodeOption, log_plainly
from callsched.cli.options import grouped, time_option


@app.command(epilog="""\b\nExample: callsched agent --node archive --on-admit 'logger "$CALLSCHED_CALL_SRC starts"'""")
@grouped
def agent(
    node: NodeOption,
    on_admit: Annotated[
        str | None,
        typer.Option(envvar="CALLSCHED_ON_ADMIT", metavar="CMD", help="A line of shell to run when a call starts."),
    ] = None,
    on_release: Annotated[
        str | None,
        typer.Option(envvar="CALLSCHED_ON_RELEASE", metavar="CMD", help="One to run when an active call has ended."),
    ] = None,
    hook_timeout: Annotated[
        float,
        time_option(
            envvar="CALLSCHED_HOOK_TIMEOUT",
            least=0.01,
            help="When a hook is killed, with its process group.",
        ),
    ] = 30,
    *,
    mqtt: BrokerOptions,
) -> None:
    """Print a node's events as JSON Lines, and run hooks.

    A hook finds its call in CALLSCHED_CALL_ID, CALLSCHED_CALL_SRC, CALLSCHED_CALL_DST, CALLSCHED_CALL_GROUP and
    CALLSCHED_BITS_PER_SECOND, and how it ended in CALLSCHED_REASON and CALLSCHED_OUTCOME. A NUL in a name arrives
    escaped. Its output goes to standard error, and a failure is logged.

    Up to 64 hooks run at a time. Past 100,000 calls with hooks still to run, more are skipped with a warning. When the
    agent is stopped, hooks get 5 s to finish. They go on while nobody reads standard output; past 100,000 unread
    events, more are not printed, with a warning.
    """
    from callsched_agents.agent import Agent
    from callsched_agents.commands.following import follow
    from callsched_agents.commands.hooks import Hooks
    from callsched_protocol.running import run_until_signalled

    log_plainly()
    listener = Agent(node, mqtt.address(), prefix=mqtt.prefix)
    out = os.open(os.devnull, os.O_WRONLY) if sys.stdout is None else sys.stdout.fileno()
    run_until_signalled(follow(listener, Hooks(node, on_admit, on_release, hook_timeout), out))
