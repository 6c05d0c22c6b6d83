import csv
import logging
import re
from enum import StrEnum
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from callsched.cli.app import app
from callsched.cli.broker_options import BrokerOptions
from callsched.cli.inputs import NetworkOptions
from callsched.cli.options import grouped, lease_option, time_option
from callsched.cli.policy_options import HalfLifeOption, MaxWaitOption, PolicyOption
from callsched_protocol import limits
from callsched_protocol.ending import remember_signal
from callsched_protocol.errors import InputError
from callsched_protocol.times import from_seconds

if TYPE_CHECKING:
    from callsched_controller.network.calendar import Dial


class LogLevel(StrEnum):
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


@app.command(
    epilog="Example: callsched controller --network sites.toml --max-wait 600",
    context_settings={"allow_extra_args": True},
)
@grouped
def controller(
    context: typer.Context,
    network: NetworkOptions,
    mqtt: BrokerOptions,
    policy: PolicyOption = "ls",
    roots: Annotated[
        str | None,
        typer.Option(
            envvar="CALLSCHED_ROOTS",
            metavar="A,B",
            help='The level-roots to serve; by default all. Put a name with a comma in "quotes".',
        ),
    ] = None,
    state: Annotated[
        str | None,
        typer.Option(
            envvar="CALLSCHED_STATE",
            metavar="PATH|URL|none",
            help="The journal: a SQLite file (by default in the working directory), or a postgresql:// address.",
        ),
    ] = None,
    fsync: Annotated[
        bool,
        typer.Option(
            envvar="CALLSCHED_FSYNC",
            help="Wait for the disk at every SQLite commit. Without, a power cut can lose the last ones.",
        ),
    ] = True,
    lease: Annotated[
        float,
        lease_option("How long a call lives without a renewal, unless it names a lease."),
    ] = limits.DEFAULT_LEASE_SECONDS,
    loan_time: Annotated[
        float,
        time_option(
            least=limits.SHORTEST_LEASE_SECONDS,
            most=limits.LONGEST_LEASE_SECONDS,
            envvar="CALLSCHED_LOAN_TIME",
            help="How long an elastic call keeps a loan unrenewed, and so how long a dead one can delay an admission.",
        ),
    ] = limits.DEFAULT_LOAN_SECONDS,
    recover: Annotated[
        float | None,
        time_option(
            most=limits.LONGEST_LEASE_SECONDS,
            help="At the start, only learn which calls are active, for this long; 0 skips a recovery that is due.",
        ),
    ] = None,
    max_wait: MaxWaitOption = None,
    half_life: HalfLifeOption = limits.DEFAULT_HALF_LIFE_SECONDS,
    max_waiting: Annotated[
        int, typer.Option(envvar="CALLSCHED_MAX_WAITING", min=0, help="The most calls that may wait.")
    ] = limits.WAITING_CALLS,
    max_waiting_per_node: Annotated[
        int, typer.Option(envvar="CALLSCHED_MAX_WAITING_PER_NODE", min=0, help="The most from one source.")
    ] = limits.WAITING_CALLS_PER_NODE,
    http: Annotated[
        str | None,
        typer.Option(
            envvar="CALLSCHED_HTTP",
            metavar="[HOST:]PORT",
            help="Serve the dashboard, /metrics and /healthz. A bare port means loopback.",
        ),
    ] = None,
    log_level: Annotated[LogLevel, typer.Option(envvar="CALLSCHED_LOG_LEVEL")] = LogLevel.INFO,
    dial: Annotated[
        str | None, typer.Option(hidden=True, help="The clock on which `replay` has timetables run.")
    ] = None,
) -> None:
    """Admit calls. SIGHUP reads the network's file again."""
    if context.args:  # Typer would repeat them, and they may be the rest of a password
        raise InputError("controller takes only options, and got other words; put a value that has a space in quotes")

    hang_ups = remember_signal("SIGHUP")  # the file may change while we start

    from callsched_controller.journal.opening import open_journal
    from callsched_controller.scheduling.policies import policy_named
    from callsched_controller.service.controller import Controller
    from callsched_controller.service.log import configure_logging
    from callsched_controller.service.operators import OperatorService
    from callsched_controller.service.program import Companion, run_controller
    from callsched_controller.settings import Settings
    from callsched_protocol.running import run_until_signalled

    timetable_dial = None if dial is None else _parse_dial(dial)
    accounts: list[str] = []
    settings = Settings(
        network.load(accounts.append),
        policy_named(policy),
        None if max_wait is None else from_seconds(max_wait),
        from_seconds(lease),
        () if roots is None else _split_names(roots),
        max_waiting,
        max_waiting_per_node,
        loan_ns=from_seconds(loan_time),
        half_life_ns=from_seconds(half_life),
    )
    broker, topics = mqtt.address(), mqtt.topics()
    companions: list[Companion] = [OperatorService]
    if http is not None:
        from callsched_controller.web.server import parse_address, serve_http

        companions.append(partial(serve_http, *parse_address(http)))
    configure_logging(log_level)
    for account in accounts:
        logging.getLogger("callsched").info("%s", account)
    journal = open_journal(state, settings, topics.prefix, syncs=fsync)
    recovery_ns = None if recover is None else from_seconds(recover)
    service = Controller(settings, broker, topics, journal, recovery_ns=recovery_ns, dial=timetable_dial)
    reload = partial(network.load, None, partial(logging.getLogger("callsched").warning, "%s"))
    run_until_signalled(run_controller(service, reload, companions, hang_ups))


def _parse_dial(text: str) -> "Dial":
    from callsched_controller.network.calendar import Dial

    if not (parts := re.fullmatch(r"([0-9]{1,30}),([0-9]{1,30}),([1-9][0-9]{0,30}(?:/[1-9][0-9]{0,30})?)", text)):
        raise InputError("--dial takes the nanoseconds shown, the Unix nanoseconds at which they are, and a speed")
    return Dial(int(parts[1]), int(parts[2]), Fraction(parts[3]))


def _split_names(text: str) -> tuple[str, ...]:
    try:
        names = tuple(filter(None, next(csv.reader([text], skipinitialspace=True, strict=True))))
    except csv.Error as error:
        raise InputError(f"--roots cannot be read: {error}") from None
    if not names:
        raise InputError("--roots names no root; leave it out to serve them all")
    return names
