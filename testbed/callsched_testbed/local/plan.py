"""What a testbed's controllers are told, whether they run as local processes or in containers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from callsched_controller.network import Network
from callsched_controller.network.calendar import Dial
from callsched_controller.scheduling.orders import LS
from callsched_controller.scheduling.policy import Policy
from callsched_protocol.limits import DEFAULT_HALF_LIFE_SECONDS
from callsched_testbed.local.assignment import Assignment


@dataclass(frozen=True)
class Plan:
    network: Network
    assignments: Sequence[Assignment]  # one for each controller
    policy: Policy = LS
    max_wait: float | None = None
    lease: float | None = None
    http: tuple[str, int] | None = None  # where the first controller serves the dashboard
    dial: Dial | None = None  # on which timetables are followed, if not on the wall clock
    half_life: float = DEFAULT_HALF_LIFE_SECONDS

    @property
    def http_address(self) -> str | None:
        if self.http is None:
            return None
        host, port = self.http
        return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"

    def arguments(self, number: int) -> list[str]:
        """The options of a controller, counted from 1; all but those for its network, broker, journal and dashboard."""
        options = {
            "policy": self.policy.name,
            "roots": ",".join(map(_cell, self.assignments[number - 1])) if len(self.assignments) > 1 else None,
            "max-wait": self.max_wait,
            "half-life": self.half_life if self.policy.by_service else None,
            "lease": self.lease,
            "dial": self.dial and ",".join(map(str, self.dial)),
        }
        return [f"--{name}={value}" for name, value in options.items() if value is not None]


def _cell(name: str) -> str:
    """--roots is a row of CSV, in which spaces before a bare name are skipped."""
    return name if re.fullmatch(r"[\w.-]+", name) else '"{}"'.format(name.replace('"', '""'))
