"""The calls of a log, and of a schedule."""

from collections import Counter
from dataclasses import dataclass, field

from callsched_controller.network import Network
from callsched_protocol.amounts import Amount
from callsched_protocol.times import Nanoseconds


@dataclass(slots=True)
class LoggedCall:
    id: str
    src: str
    dst: str
    bandwidth: Amount
    duration_ns: Nanoseconds
    arrival_ns: Nanoseconds = 0
    priority: int = 0


@dataclass(slots=True)
class ScheduledCall:
    """Active from `start_ns` up to, not including, `end_ns`."""

    id: str
    src: str
    dst: str
    bandwidth: Amount
    arrival_ns: Nanoseconds
    start_ns: Nanoseconds
    end_ns: Nanoseconds


@dataclass(slots=True)
class Log:
    """Calls in file order. Each joins two different nodes of `network` and fits its path; ids are unique by source."""

    calls: list[LoggedCall]
    network: Network
    format: str = "native"
    skipped: Counter[str] = field(default_factory=Counter)  # why -> how many records
    headings: dict[str, str] = field(default_factory=dict, compare=False)  # field -> the column that it was read from
