"""The live engine on a virtual clock. The clock knows the durations; the engine never does."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from heapq import heappop, heappush

from callsched_controller.engine import Engine
from callsched_controller.engine.answers import OnlyAdmissions
from callsched_controller.scheduling.policies import POLICIES, policy_named
from callsched_controller.scheduling.policy import Policy
from callsched_controller.settings import Settings
from callsched_protocol.errors import InputError
from callsched_protocol.garbage import collector_paused
from callsched_protocol.limits import DEFAULT_HALF_LIFE_SECONDS, SHORTEST_HALF_LIFE_SECONDS
from callsched_protocol.requests import Setup, Teardown
from callsched_protocol.times import Nanoseconds, from_seconds
from callsched_testbed.analysis.bounds import bounds_of
from callsched_testbed.analysis.lending import Lending
from callsched_testbed.analysis.summary import Summary, summarise
from callsched_testbed.analysis.violations import named
from callsched_testbed.logs.log import Elastic, Log, LoggedCall, RateChange, ScheduledCall
from callsched_testbed.logs.paths import most_room, why_never_open
from callsched_testbed.logs.start import Start, starting_at

LONGEST_MAX_WAIT_SECONDS = 10**9
LONGEST_HALF_LIFE_SECONDS = 10**9
_CALLS_BETWEEN_REPORTS = 1000


@dataclass(frozen=True)
class Simulation:
    """What a policy does with a log."""

    log: Log = field(repr=False)
    policy: Policy
    max_wait_ns: Nanoseconds | None
    schedule: list[ScheduledCall] = field(repr=False)  # in the log's order

    @cached_property
    def summary(self) -> Summary:
        return summarise(self.schedule, self.log, policy=self.policy, max_wait_ns=self.max_wait_ns)


def simulate(
    log: Log,
    policy: str = "ls",
    max_wait: float | None = None,
    *,
    progress: Callable[[int], object] | None = None,
    on_rate: Callable[[RateChange], object] | None = None,
    start: Start | None = None,
    half_life: float = DEFAULT_HALF_LIFE_SECONDS,
) -> Simulation:
    """Schedule a log as a controller would. `max_wait` is in seconds; `progress` is told how many calls started.

    `on_rate` is told each call's rate at its start and at each change, in order of time.
    `start` says when the log's time 0 is, for the network's timetables.
    `half_life` is the time in seconds after which a group's service counts half, under `fair`.
    """
    if max_wait is not None and not 0 <= max_wait <= LONGEST_MAX_WAIT_SECONDS:
        raise InputError(f"max_wait is between 0 and {LONGEST_MAX_WAIT_SECONDS} seconds, not {max_wait}")
    if not SHORTEST_HALF_LIFE_SECONDS <= half_life <= LONGEST_HALF_LIFE_SECONDS:
        allowed = f"between {SHORTEST_HALF_LIFE_SECONDS} and {LONGEST_HALF_LIFE_SECONDS} seconds"
        raise InputError(f"half_life is {allowed}, not {half_life}")
    chosen = policy_named(policy)
    max_wait_ns = None if max_wait is None else from_seconds(max_wait)
    if start is not None:
        log = replace(log, network=starting_at(log.network, start))
    refuse_endless_waits(log)
    settings = Settings.for_simulation(log.network, chosen, max_wait_ns, from_seconds(half_life))
    with collector_paused():
        if on_rate is None and not log.has_ceilings and not log.has_shares:
            schedule = schedule_from(log, _VirtualClock(log).run(Engine(settings, OnlyAdmissions), progress))
        else:
            schedule = _LendingClock(log, Engine(settings, OnlyAdmissions), on_rate).schedule(progress)
        return Simulation(log, chosen, max_wait_ns, schedule)


def compare(
    log: Log,
    max_wait: float | None = None,
    *,
    progress: Callable[[str, int], object] | None = None,
    half_life: float = DEFAULT_HALF_LIFE_SECONDS,
) -> list[Summary]:
    """The summary of every policy. Only one schedule is in memory at a time."""
    bounds = bounds_of(log)

    def summary_of(policy: str) -> Summary:
        run = simulate(
            log, policy, max_wait, progress=partial(progress, policy) if progress else None, half_life=half_life
        )
        return summarise(run.schedule, log, policy=policy, max_wait_ns=run.max_wait_ns, bounds=bounds)

    return [summary_of(policy) for policy in POLICIES]


def refuse_endless_waits(log: Log) -> None:
    """The log readers let no such call through, but a `Log` can be made by hand."""
    network = log.network
    for call in log.calls if 0 in network.capacities else ():
        src, dst = call.src, call.dst
        if src != dst and src in network and dst in network and not most_room(network, src, dst):
            raise InputError(f"{named(call)} is never admitted: {why_never_open(network, src, dst)}")


def schedule_from(log: Log, starts_ns: Sequence[Nanoseconds]) -> list[ScheduledCall]:
    calls = log.calls
    if log.has_shares:
        calls = [call.admitted_at(log.network, start_ns) for call, start_ns in zip(calls, starts_ns, strict=True)]
    return [
        ScheduledCall(
            call.id,
            call.src,
            call.dst,
            call.bandwidth,
            call.arrival_ns,
            start_ns,
            start_ns + call.duration_ns,
            None,
            call.group,
        )
        for call, start_ns in zip(calls, starts_ns, strict=True)
    ]


class _VirtualClock:
    """Plays every node's agent. To the engine, a call's id is its position in the log."""

    def __init__(self, log: Log) -> None:
        self._calls = calls = log.calls
        self._to_arrive = sorted(range(len(calls)), key=lambda position: calls[position].arrival_ns)
        self._to_arrive.reverse()
        self._to_end: list[tuple[Nanoseconds, int, str, str]] = []  # a heap of ends, with position, source and id

    def run(self, engine: Engine, progress: Callable[[int], object] | None) -> list[Nanoseconds]:
        """When each call starts."""
        starts_ns: list[Nanoseconds | None] = [None] * len(self._calls)
        started = reported = 0
        while started < len(starts_ns) and (now_ns := self._next_instant(engine.next_deadline())) is not None:
            for admitted in engine.step(now_ns, self._requests_at(now_ns)).admitted:
                position = int(admitted.id)
                starts_ns[position] = now_ns
                heappush(
                    self._to_end, (now_ns + self._calls[position].duration_ns, position, admitted.src, admitted.id)
                )
                started += 1
            if progress and (started - reported >= _CALLS_BETWEEN_REPORTS or started == len(starts_ns)):
                progress(reported := started)
        if None in starts_ns:
            raise _never_admitted(self._calls[starts_ns.index(None)])
        return [start_ns for start_ns in starts_ns if start_ns is not None]

    def _next_instant(self, deadline_ns: Nanoseconds | None) -> Nanoseconds | None:
        instants = [] if deadline_ns is None else [deadline_ns]
        if self._to_arrive:
            instants.append(self._calls[self._to_arrive[-1]].arrival_ns)
        if self._to_end:
            instants.append(self._to_end[0][0])
        return min(instants, default=None)

    def _requests_at(self, now_ns: Nanoseconds) -> Iterator[tuple[str, Setup | Teardown]]:
        """All teardowns first, then the arrivals in file order."""
        while self._to_end and self._to_end[0][0] == now_ns:
            _, _, src, call_id = heappop(self._to_end)
            yield src, Teardown(call_id)
        while self._to_arrive and self._calls[self._to_arrive[-1]].arrival_ns == now_ns:
            position = self._to_arrive.pop()
            call = self._calls[position]
            yield call.src, Setup(str(position), call.dst, call.asked, call.priority, group=call.group)


class _LendingClock(_VirtualClock):
    """For calls whose ends move with their loans, or whose bandwidth is a share.

    The engine is told of no ceiling: it admits on floors.
    """

    def __init__(self, log: Log, engine: Engine, on_rate: Callable[[RateChange], object] | None) -> None:
        super().__init__(log)
        self._network = log.network
        self._engine = engine
        self._lending = Lending(engine.ledger, on_rate)
        self._rows: dict[int, ScheduledCall] = {}

    def schedule(self, progress: Callable[[int], object] | None) -> list[ScheduledCall]:
        engine, lending, calls, rows = self._engine, self._lending, self._calls, self._rows
        reported = 0
        while (now_ns := self._next_instant(engine.next_deadline())) is not None:
            for admitted in engine.step(now_ns, self._requests_at(now_ns)).admitted:
                call = calls[position := int(admitted.id)].given(admitted.bandwidth)
                elastic = None if call.ceiling is None else Elastic(call.highest_rate(self._network), call.duration_ns)
                rows[position] = ScheduledCall(
                    call.id, call.src, call.dst, call.bandwidth, call.arrival_ns, now_ns, now_ns, elastic, call.group
                )
                lending.start(now_ns, position, call, admitted)
            if self._next_instant(engine.next_deadline()) != now_ns:  # else calls of no duration have yet to end
                lending.divide(now_ns)
            if progress and (len(rows) - reported >= _CALLS_BETWEEN_REPORTS or reported < len(rows) == len(calls)):
                progress(reported := len(rows))
        if len(rows) < len(calls):
            raise _never_admitted(next(call for position, call in enumerate(calls) if position not in rows))
        return [rows[position] for position in range(len(calls))]

    def _requests_at(self, now_ns: Nanoseconds) -> Iterator[tuple[str, Setup | Teardown]]:
        """The engine sets its clock before it reads these, so a loan counts as service up to its call's end."""
        for position in self._lending.end_those_done(now_ns):
            self._rows[position].end_ns = now_ns
            heappush(self._to_end, (now_ns, position, self._calls[position].src, str(position)))
        yield from super()._requests_at(now_ns)

    def _next_instant(self, deadline_ns: Nanoseconds | None) -> Nanoseconds | None:
        instants = (super()._next_instant(deadline_ns), self._lending.next_end())
        return min((instant for instant in instants if instant is not None), default=None)


def _never_admitted(call: LoggedCall) -> InputError:
    return InputError(
        f"{named(call)} is never admitted: "
        "it must join two different nodes of the network, and fit every link between them"
    )
