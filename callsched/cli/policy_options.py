"""The options that choose how calls are scheduled."""

from typing import Annotated

import typer

from callsched.cli.options import time_option
from callsched_controller.scheduling.policies import POLICIES
from callsched_protocol import limits

PolicyOption = Annotated[
    str,
    typer.Option(
        "--policy",
        envvar="CALLSCHED_POLICY",
        metavar="|".join(POLICIES),
        help="The order in which waiting calls are admitted.",
        autocompletion=lambda: list(POLICIES),
    ),
]
MaxWaitOption = Annotated[
    float | None,
    time_option(
        "--max-wait",
        envvar="CALLSCHED_MAX_WAIT",
        help="Once the longest-waiting call has waited this long, hold its links back for it.",
    ),
]
HalfLifeOption = Annotated[
    float,
    time_option(
        "--half-life",
        least=limits.SHORTEST_HALF_LIFE_SECONDS,
        envvar="CALLSCHED_HALF_LIFE",
        help="Under --policy fair, a group's past service counts half after this long.",
    ),
]
