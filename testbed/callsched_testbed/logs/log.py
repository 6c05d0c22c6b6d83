"""The calls of a log, and of a schedule."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from callsched_controller.network import Network
from callsched_protocol.amounts import Amount, Share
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
    ceiling: Amount | Share | None = None  # as asked for; with one, the call ends when bandwidth times duration is sent

    def highest_rate(self, network: Network) -> Amount:
        if self.ceiling is None:
            return self.bandwidth
        return network.ceiling(self.src, self.dst, self.bandwidth, self.ceiling)

    def shortest_ns(self, network: Network) -> Nanoseconds:
        """How long it lasts at its highest rate."""
        return -(-self.bandwidth * self.duration_ns // self.highest_rate(network))


class Elastic(NamedTuple):
    """What a schedule adds for a call with a ceiling."""

    ceiling: Amount
    duration_ns: Nanoseconds  # what it has sent, as a time at its floor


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
    elastic: Elastic | None = None  # one field, since a second would make every call larger

    @property
    def ceiling(self) -> Amount | None:
        return None if self.elastic is None else self.elastic.ceiling

    @property
    def duration_ns(self) -> Nanoseconds:
        """At its bandwidth. An elastic call may be active for less."""
        return self.end_ns - self.start_ns if self.elastic is None else self.elastic.duration_ns


class RateChange(NamedTuple):
    """A call has this rate from then on, until its next change or its end."""

    time_ns: Nanoseconds
    src: str
    id: str
    rate: Amount


@dataclass(slots=True)
class Log:
    """Calls in file order. Each joins two different nodes of `network` and fits its path; ids are unique by source."""

    calls: list[LoggedCall]
    network: Network
    format: str = "native"
    skipped: Counter[str] = field(default_factory=Counter)  # why -> how many records
    headings: dict[str, str] = field(default_factory=dict, compare=False)  # field -> the column that it was read from

    @property
    def has_ceilings(self) -> bool:
        return any(call.ceiling is not None for call in self.calls)
