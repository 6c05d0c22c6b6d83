"""What `callsched run` is asked to do."""

from collections.abc import Sequence
from dataclasses import dataclass

from callsched_agents.call import OnLost


@dataclass(frozen=True)
class Job:
    node: str
    dst: str
    bandwidth: str
    arguments: Sequence[str]
    timeout: float | None = None
    priority: int = 0
    lease: float | None = None
    on_lost: OnLost = "stop"
    name: str | None = None
    retries: int = 0
    leaves_running: bool = False
    ceiling: str | None = None
    paces_input: bool = False
    paces_output: bool = False
    on_rate: str | None = None  # a line of shell
    group: str | None = None
