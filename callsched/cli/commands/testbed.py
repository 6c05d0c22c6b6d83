from typing import Annotated

import typer

from callsched.cli.app import app
from callsched.cli.broker_options import BrokerOptions
from callsched.cli.inputs import NetworkOptions
from callsched.cli.options import grouped
from callsched.cli.testbed_options import ControllerOptions


@app.command("testbed")
@grouped
def start_testbed(
    network: NetworkOptions,
    settings: ControllerOptions,
    controllers: Annotated[
        str, typer.Option(metavar="K|per-root", help="How many controllers share the level-roots.")
    ] = "per-root",
    compose: Annotated[bool, typer.Option("--compose", help="Start nothing; print a Docker Compose file.")] = False,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, metavar="P", help="The broker's: by default 1883 if it is free; 0 takes any."),
    ] = None,
    *,
    mqtt: BrokerOptions,
) -> None:
    """Run a broker and controllers on this machine, until Ctrl-C.

    The broker is Mosquitto where that is installed, or the one that --broker names.

    At most 64 controllers share the level-roots, in about equal numbers and keeping each part of the tree together.
    Their journals lie in /dev/shm if that has 1 GiB free and TMPDIR is not set. On Linux and macOS all its processes
    end with it, even after kill -9.

    \b
    Example:
      callsched testbed --network sites.toml --controllers 3 --http 8080
    """
    from callsched.cli.notes import Notes
    from callsched_protocol.running import run_until_signalled
    from callsched_testbed.local.compose import compose_file
    from callsched_testbed.local.testbed import USUAL_PORT, run_testbed

    note, topics = Notes(), mqtt.topics()
    plan = settings.plan(network.load(), controllers, note)
    starts_broker = compose or port is not None or mqtt.broker is None
    if starts_broker and mqtt.broker is not None:
        note("with --compose or --port the testbed has a broker of its own, so --broker is not used")
    if compose:
        print(compose_file(plan, network.arguments(), topics.prefix, USUAL_PORT if port is None else port), end="")
    else:
        run_until_signalled(run_testbed(plan, None if starts_broker else mqtt.address(), topics, port, note))
