"""The options of the commands that start controllers of their own."""

import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

from callsched.cli.options import lease_option
from callsched.cli.policy_options import HalfLifeOption, MaxWaitOption, PolicyOption
from callsched_protocol.limits import DEFAULT_HALF_LIFE_SECONDS

if TYPE_CHECKING:
    from callsched_controller.network import Network
    from callsched_testbed.local.fleet import Note
    from callsched_testbed.local.plan import Plan
    from callsched_testbed.replay import Replay

EXIT_INTERRUPTED = 130

_SLOWEST, _FASTEST = 1e-6, 1e6


def _check_speed(speed: float) -> float:
    if not _SLOWEST <= speed <= _FASTEST:
        raise typer.BadParameter(f"{speed:g} is not between {_SLOWEST:g} and {_FASTEST:g}")
    return speed


SpeedOption = Annotated[
    float, typer.Option("--speed", metavar="X", callback=_check_speed, help="Play this many times as fast.")
]
HttpOption = Annotated[
    str | None, typer.Option("--http", metavar="[HOST:]PORT", help="Serve the dashboard. A bare port means loopback.")
]


@dataclass(frozen=True, kw_only=True)
class ControllerOptions:
    policy: PolicyOption = "ls"
    max_wait: MaxWaitOption = None
    half_life: HalfLifeOption = DEFAULT_HALF_LIFE_SECONDS
    lease: Annotated[
        float | None,
        lease_option("The controllers' --lease."),
    ] = None
    http: HttpOption = None

    def plan(self, network: "Network", controllers: str, note: "Note", *, least: int = 1) -> "Plan":
        from callsched_controller.scheduling.policies import policy_named
        from callsched_testbed.analysis.printing import counted
        from callsched_testbed.local.assignment import assign_roots, controllers_wanted
        from callsched_testbed.local.plan import Plan

        wanted = controllers_wanted(controllers, network, least=least)
        assignments = assign_roots(network, wanted)
        if len(assignments) < wanted:
            roots, started = counted(len(assignments), "level-root"), counted(len(assignments), "controller")
            note(f"the network has only {roots}, so it gets {started}")
        if not assignments and (self.max_wait, self.lease, self.http) != (None, None, None):
            note("--max-wait, --lease and --http do not change controllers that are running already")
        if not assignments and self.half_life != DEFAULT_HALF_LIFE_SECONDS:
            note("--half-life does not change controllers that are running already")
        policy = policy_named(self.policy)
        return Plan(network, assignments, policy, self.max_wait, self.lease, self._http(), half_life=self.half_life)

    def _http(self) -> tuple[str, int] | None:
        if self.http is None:
            return None
        from callsched_controller.web.server import parse_address
        from callsched_testbed.local.processes import reserved_port

        host, port = parse_address(self.http)
        if port == 0:  # chosen here, so that we can tell the user, and it stays the same after a restart
            with reserved_port() as port:
                pass
        return host, port


def unless_interrupted(played: "Replay | None") -> "Replay":
    if played is None:
        print("stopped before the end, so there is no schedule", file=sys.stderr)
        raise typer.Exit(EXIT_INTERRUPTED)
    return played


def conclude(played: "Replay") -> None:
    sys.stdout.flush()
    print(*played.verdict(), sep="\n", file=sys.stderr)
    if not played.is_whole:
        raise typer.Exit(1)
