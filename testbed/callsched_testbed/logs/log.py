"""The calls of a log, and of a schedule."""

from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from callsched_controller.network import Network
from callsched_controller.network.shapes import ceiling_within
from callsched_protocol.amounts import UNIT, Amount, Share
from callsched_protocol.times import SECOND, Nanoseconds
from callsched_testbed.logs.paths import least_room, most_room, room_at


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
    group: str | None = None  # None stands for its source

    @property
    def asked(self) -> Amount | Share:
        return self.bandwidth

    def asking_for(self, share: Share, count: int | Fraction | None = None) -> "ShareCall":
        terms = (self.bandwidth, self.duration_ns, self.arrival_ns, self.priority, self.ceiling, self.group)
        return ShareCall(self.id, self.src, self.dst, *terms, share=share, bytes=count)

    def given(self, bandwidth: Amount) -> "LoggedCall":
        """As it is once it has been admitted with this bandwidth."""
        return self

    def admitted_at(self, network: Network, time_ns: Nanoseconds) -> "LoggedCall":
        return self

    def at_least(self, network: Network) -> "LoggedCall":
        """A call that is no wider, no longer and no slower, whenever this one is admitted."""
        return self

    def longest_ns(self, network: Network) -> Nanoseconds:
        return self.duration_ns

    def highest_rate(self, network: Network) -> Amount:
        """At any time of the week."""
        if self.ceiling is None:
            return self.bandwidth
        return ceiling_within(most_room(network, self.src, self.dst), self.bandwidth, self.ceiling)

    def shortest_ns(self, network: Network) -> Nanoseconds:
        """How long it lasts at its highest rate."""
        return -(-self.bandwidth * self.duration_ns // self.highest_rate(network))


@dataclass(slots=True, kw_only=True)
class ShareCall(LoggedCall):
    """It asks for a share of a path with a timetable. Its `bandwidth` and `duration_ns` are those of the best hour."""

    share: Share
    bytes: int | Fraction | None = None  # if these, and not a duration, say how long it lasts

    @property
    def asked(self) -> Amount | Share:
        return self.share

    def given(self, bandwidth: Amount) -> LoggedCall:
        duration_ns = self.duration_ns if self.bytes is None or not bandwidth else time_to_move(self.bytes, bandwidth)
        return LoggedCall(
            self.id,
            self.src,
            self.dst,
            bandwidth,
            duration_ns,
            self.arrival_ns,
            self.priority,
            self.ceiling,
            self.group,
        )

    def admitted_at(self, network: Network, time_ns: Nanoseconds) -> LoggedCall:
        return self.given(self.share.of(room_at(network, self.src, self.dst, time_ns)))

    def at_least(self, network: Network) -> LoggedCall:
        least = self._at_worst(network)
        least.duration_ns = self.duration_ns
        least.ceiling = None if self.ceiling is None else self.highest_rate(network)
        return least

    def longest_ns(self, network: Network) -> Nanoseconds:
        return self._at_worst(network).duration_ns

    def _at_worst(self, network: Network) -> LoggedCall:
        return self.given(self.share.of(least_room(network, self.src, self.dst)))


def time_to_move(count: int | Fraction, bandwidth: Amount) -> Nanoseconds:
    """Of so many bytes."""
    return -(-8 * count.numerator * SECOND * UNIT // (bandwidth * count.denominator))


class Elastic(NamedTuple):
    """What a schedule adds for a call with a ceiling."""

    ceiling: Amount  # the highest of the week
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
    elastic: Elastic | None = None
    group: str | None = None  # None stands for its source

    @property
    def ceiling(self) -> Amount | None:
        return None if self.elastic is None else self.elastic.ceiling

    @property
    def duration_ns(self) -> Nanoseconds:
        """At its bandwidth. An elastic call may be active for less."""
        return self.end_ns - self.start_ns if self.elastic is None else self.elastic.duration_ns

    def as_logged(self) -> LoggedCall:
        return LoggedCall(
            self.id, self.src, self.dst, self.bandwidth, self.duration_ns, self.arrival_ns, 0, self.ceiling, self.group
        )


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

    @property
    def has_groups(self) -> bool:
        return any(call.group for call in self.calls)

    @property
    def has_shares(self) -> bool:
        return self.network.has_timetable and any(isinstance(call, ShareCall) for call in self.calls)

    @property
    def first_arrival_ns(self) -> Nanoseconds:
        return min((call.arrival_ns for call in self.calls), default=0)
