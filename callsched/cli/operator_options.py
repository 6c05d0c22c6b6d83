"""What the commands for operators share."""

from typing import TYPE_CHECKING, Annotated

import typer

from callsched.cli.broker_options import BrokerOptions
from callsched.cli.options import time_option

if TYPE_CHECKING:
    from callsched_agents.uplink import Uplink

PATIENCE_SECONDS = 5

NodeOption = Annotated[
    str, typer.Option("--node", "--from", envvar="CALLSCHED_NODE", metavar="NAME", help="This node.")
]
OnlyNodeOption = Annotated[
    str | None,
    typer.Option(
        "--node", "--from", metavar="NAME", help="Only the calls from or to this node; its own login will do."
    ),
]
PatienceOption = Annotated[
    float,
    time_option("--timeout", least=0.1, help="How long to wait for the controllers."),
]


def uplink_of(mqtt: BrokerOptions) -> "Uplink":
    from callsched_agents.uplink import Uplink

    return Uplink(mqtt.address(), mqtt.topics())


def log_plainly(*, quiet: bool = False) -> None:
    import logging

    from callsched_protocol.logs import StandardError

    handler, log = StandardError(), logging.getLogger("callsched")
    handler.setFormatter(logging.Formatter("callsched: %(message)s"))
    log.addHandler(handler)
    log.setLevel(logging.WARNING if quiet else logging.INFO)
