"""The figures of a schedule: its length against the lower bound, its waits, and its busiest links."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from callsched_controller.scheduling.policies import policy_named
from callsched_controller.scheduling.policy import Policy
from callsched_protocol.times import SECOND, Nanoseconds
from callsched_testbed.analysis.bounds import Bounds, LinkLoad, bounds_of
from callsched_testbed.analysis.groups import group_times
from callsched_testbed.analysis.guarantees import Guarantee, guarantee_for
from callsched_testbed.analysis.supply import mean_capacity
from callsched_testbed.logs.log import Log, ScheduledCall

PERCENTILES = (50, 90, 99)
GROUP_PERCENTILES = (50, 99)
BUSIEST_LINKS = 5


@dataclass(frozen=True, slots=True)
class Summary:
    calls: int
    skipped: Mapping[str, int]  # why -> how many records
    makespan_ns: Nanoseconds
    lower_bound_ns: Nanoseconds
    mean_wait_ns: Nanoseconds
    wait_percentiles_ns: Mapping[int, Nanoseconds]
    max_wait_ns: Nanoseconds
    peak_waiting: int
    busiest_links: Sequence[LinkLoad]
    duplex: bool
    policy: Policy | None = None
    guarantee: Guarantee | None = None
    optimal: bool | None = None  # only a search for the shortest schedule says
    _: KW_ONLY
    groups: int = 0
    mean_group_time_ns: Nanoseconds = 0
    group_time_percentiles_ns: Mapping[int, Nanoseconds] = field(default_factory=dict)

    @property
    def ratio(self) -> float:
        """The makespan over the lower bound. The ratio to the shortest schedule is no larger."""
        return self.makespan_ns / self.lower_bound_ns if self.lower_bound_ns else 1.0

    def use_of(self, load: LinkLoad) -> float:
        """The share of a link that is booked or lent, on average over the makespan."""
        return load.busy_ns / self.makespan_ns if self.makespan_ns else 0.0

    def as_json(self) -> dict[str, Any]:
        """Times are seconds."""
        document: dict[str, Any] = {} if self.policy is None else {"policy": self.policy.name}
        document |= {
            "calls": self.calls,
            "skipped": sum(self.skipped.values()),
            "skipped_by_reason": dict(self.skipped),
            "makespan": self.makespan_ns / SECOND,
            "lower_bound": self.lower_bound_ns / SECOND,
            "ratio": self.ratio,
            "mean_wait": self.mean_wait_ns / SECOND,
            **{f"p{percent}_wait": wait_ns / SECOND for percent, wait_ns in self.wait_percentiles_ns.items()},
            "max_wait": self.max_wait_ns / SECOND,
            "peak_waiting": self.peak_waiting,
            "groups": self.groups,
            "mean_group_time": self.mean_group_time_ns / SECOND,
            **{
                f"p{percent}_group_time": time_ns / SECOND
                for percent, time_ns in self.group_time_percentiles_ns.items()
            },
            "busiest_links": [
                {"a": load.link[0], "b": load.link[1], "calls": load.calls, "load": load.load_ns / SECOND}
                for load in self.busiest_links
            ],
        }
        if self.guarantee is not None:
            document["proven_ratio"] = None if self.guarantee.ratio is None else float(self.guarantee.ratio)
            document["proven_ratio_step"] = self.guarantee.step_ns / SECOND if self.guarantee.step_ns else None
            document["proven_ratio_reason"] = self.guarantee.reason
        if self.optimal is not None:
            document["optimal"] = self.optimal
        return document


def summarise(
    schedule: Sequence[ScheduledCall],
    log: Log,
    *,
    policy: Policy | str | None = None,
    max_wait_ns: Nanoseconds | None = None,
    bounds: Bounds | None = None,
) -> Summary:
    """The figures of a schedule of `log`. With the policy that made it, they include what is proven of it."""
    bounds = bounds or bounds_of(log)
    policy = policy_named(policy) if isinstance(policy, str) else policy
    waits = sorted(call.start_ns - call.arrival_ns for call in schedule) or [0]
    times = sorted(group_times(schedule).values())
    return Summary(
        calls=len(schedule),
        skipped=dict(log.skipped),
        makespan_ns=makespan_of(schedule),
        lower_bound_ns=bounds.makespan_ns,
        mean_wait_ns=sum(waits) // len(waits),
        wait_percentiles_ns=_percentiles(waits, PERCENTILES),
        max_wait_ns=waits[-1],
        peak_waiting=_peak_waiting(schedule),
        busiest_links=loads_in(schedule, log, bounds)[:BUSIEST_LINKS],
        duplex=log.network.duplex,
        policy=policy,
        guarantee=None if policy is None else guarantee_for(log, bounds, policy, max_wait_ns),
        groups=len(times),
        mean_group_time_ns=sum(times) // max(len(times), 1),
        group_time_percentiles_ns=_percentiles(times or [0], GROUP_PERCENTILES),
    )


def _percentiles(ordered: Sequence[Nanoseconds], percents: Sequence[int]) -> dict[int, Nanoseconds]:
    return {percent: ordered[(percent * len(ordered) - 1) // 100] for percent in percents}


def loads_in(schedule: Sequence[ScheduledCall], log: Log, bounds: Bounds) -> list[LinkLoad]:
    """Busiest first. Under timetables that depends on the schedule: on what its shares got, and on its hours."""
    if not (bounds.has_steps and schedule):
        return bounds.loads
    network = log.network
    if log.has_shares:
        bounds = bounds_of(Log([call.as_logged() for call in schedule], network))
    span = min(call.arrival_ns for call in schedule), max(call.end_ns for call in schedule)
    alike = {network.weeks[load.link]: load.link for load in bounds.loads if load.link in network.weeks}
    means = {week: mean_capacity(network, link, *span) for week, link in alike.items()}
    loads = [
        replace(load, mean_capacity=means[network.weeks[load.link]]) if load.link in network.weeks else load
        for load in bounds.loads
    ]
    return sorted(loads, key=lambda load: (-load.busy_ns, load.link))


def makespan_of(schedule: Sequence[ScheduledCall]) -> Nanoseconds:
    """The last end less the first arrival."""
    return max((call.end_ns for call in schedule), default=0) - min((call.arrival_ns for call in schedule), default=0)


def _peak_waiting(schedule: Sequence[ScheduledCall]) -> int:
    arrivals = sorted(call.arrival_ns for call in schedule)
    starts = sorted(call.start_ns for call in schedule)
    return max((count - bisect_right(starts, now_ns) for count, now_ns in enumerate(arrivals, 1)), default=0)
