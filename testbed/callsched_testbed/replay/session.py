"""One replay: start what is missing, play the log, and stop it all again."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass, fields, replace
from operator import attrgetter
from typing import Any

from callsched_agents.census import inquiry_on, is_calling_roll, take_census, why_silent
from callsched_agents.uplink import Uplink
from callsched_controller.network.calendar import Dial
from callsched_controller.scheduling.policies import policy_named
from callsched_controller.scheduling.policy import Policy
from callsched_protocol.broker import Broker
from callsched_protocol.errors import InputError, Unavailable, quoted
from callsched_protocol.garbage import collect_rarely
from callsched_protocol.limits import SHORTEST_HALF_LIFE_SECONDS
from callsched_protocol.running import run_until_signalled
from callsched_protocol.times import from_seconds
from callsched_protocol.topics import Topics
from callsched_testbed.analysis.printing import VIOLATIONS_SHOWN, counted
from callsched_testbed.analysis.simulation import (
    LONGEST_HALF_LIFE_SECONDS,
    LONGEST_MAX_WAIT_SECONDS,
    refuse_endless_waits,
)
from callsched_testbed.analysis.summary import Summary, summarise
from callsched_testbed.analysis.verification import Violation, verify
from callsched_testbed.local import brokers
from callsched_testbed.local.fleet import Fleet, Note
from callsched_testbed.local.plan import Plan
from callsched_testbed.logs.log import Log, RateChange, ScheduledCall
from callsched_testbed.replay.appointment import Appointment, Missed, wall_dial
from callsched_testbed.replay.player import Player
from callsched_testbed.replay.tasks import until_first_ends

Display = Callable[[Player], Coroutine[Any, Any, None]]  # runs beside the player until it is cancelled

_FIND_CONTROLLERS_SECONDS = 3
_SUBSCRIBE_SECONDS = 60  # a log may have tens of thousands of sources
_STEP_LEEWAY_SECONDS = 1  # an agent may learn after a timetable's step of what was decided before it
_LEASE_SECONDS = 600  # our controllers end with our agents, so a shorter one frees nothing and could only lose calls


@dataclass(frozen=True, kw_only=True)
class ReplaySummary(Summary):
    speed: float
    kept_up: bool
    lost: int
    feasible: bool

    def as_json(self) -> dict[str, Any]:
        return super().as_json() | {name: getattr(self, name) for name in ("speed", "kept_up", "lost", "feasible")}


@dataclass(frozen=True)
class Replay:
    schedule: list[ScheduledCall]
    summary: ReplaySummary
    losses: list[str]
    violations: list[Violation]  # but those that follow from the losses
    distortion: float
    rate_changes: Sequence[RateChange] = ()

    @property
    def rates(self) -> list[RateChange]:
        """At each start and change, in order of time."""
        starts = (RateChange(call.start_ns, call.src, call.id, call.bandwidth) for call in self.schedule)
        return sorted([*starts, *self.rate_changes], key=attrgetter("time_ns"))

    @property
    def is_whole(self) -> bool:
        return not self.losses and not self.violations

    def verdict(self) -> list[str]:
        lines = []
        for heading, faults in (
            (f"lost {counted(len(self.losses), 'call')}:", self.losses),
            (f"not feasible, with {counted(len(self.violations), 'violation')}:", self.violations),
        ):
            if faults:
                rest = len(faults) - VIOLATIONS_SHOWN
                lines += [heading, *(f"  {fault}" for fault in faults[:VIOLATIONS_SHOWN])]
                lines += [f"  and {rest:,} more"] * (rest > 0)
        if self.is_whole:
            whole = "to its end" if any(call.elastic for call in self.schedule) else "for its whole duration"
            lines.append(f"every call ran once and {whole}, and no link was overbooked")
        if not self.summary.kept_up:
            lines.append(
                f"could not keep up with --speed {self.summary.speed:g}: delays in the agents, the broker and the "
                f"controllers stretched the calls by {self.distortion:,.0%}, so the figures are too high; "
                "lower the speed, or use `callsched simulate`"
            )
        return lines


def replay(
    log: Log, plan: Plan, broker: Broker | None, topics: Topics, *, speed: float, display: Display, note: Note
) -> Replay | None:
    """None if a signal stopped it. With no broker the embedded one is started.

    A plan with no assignments uses the controllers that run under `topics`. Any other gets a prefix of its own.
    """
    refuse_endless_waits(log)
    appointment = None
    if log.network.has_timetable and plan.assignments:
        appointment = Appointment(log, speed, len(plan.assignments))
    elif log.network.has_timetable:
        now = log.network.with_dial(Dial()).calendar.text(time.time_ns())
        note(f"the running controllers follow the timetable on the wall clock, not the log's, and it is {now}")

    async def play() -> tuple[Player, Policy]:
        while True:
            used = Topics(f"{topics.prefix[:200]}-replay-{secrets.token_hex(4)}") if plan.assignments else topics
            try:
                return await _session(log, _for_replay(plan, speed), broker, used, speed, display, note, appointment)
            except Missed:
                note("the controllers came up too late for the timetable's clock; starting them again")

    collect_rarely()
    played = run_until_signalled(play())
    return None if played is None else _judge(*played, plan)


def _for_replay(plan: Plan, speed: float) -> Plan:
    """--max-wait and --half-life are on the log's clock, as in a simulation, and the controllers have a real one."""
    max_wait = None if plan.max_wait is None else min(plan.max_wait / speed, LONGEST_MAX_WAIT_SECONDS)
    half_life = min(max(plan.half_life / speed, SHORTEST_HALF_LIFE_SECONDS), LONGEST_HALF_LIFE_SECONDS)
    return replace(plan, max_wait=max_wait, half_life=half_life, lease=plan.lease or _LEASE_SECONDS)


async def _session(
    log: Log,
    plan: Plan,
    broker: Broker | None,
    topics: Topics,
    speed: float,
    display: Display,
    note: Note,
    appointment: Appointment | None,
) -> tuple[Player, Policy]:
    async with contextlib.AsyncExitStack() as stack:
        fleet = Fleet(plan, broker or stack.enter_context(brokers.embedded()), topics, note)
        uplink = await stack.enter_async_context(Uplink(fleet.address, topics))
        if plan.assignments:
            stack.callback(_clear_retained, uplink, plan)
            fleet.plan = replace(plan, dial=appointment.make() if appointment else None)
            stack.enter_context(fleet.running())
            await fleet.until_up(uplink)
        policy = plan.policy if plan.assignments else await _policy_of_running_controllers(uplink, plan, note)
        player = Player(log, Uplink(fleet.address, topics, patience=_SUBSCRIBE_SECONDS), speed, note)
        await stack.enter_async_context(player.connected())
        begins_ns = await appointment.keep() if appointment else None
        await until_first_ends(player.play(begins_ns), fleet.supervise(), display(player))
    return player, policy


async def _policy_of_running_controllers(uplink: Uplink, plan: Plan, note: Note) -> Policy:
    """They must have our network, or the schedule would be checked against the wrong links."""
    network = plan.network
    async with inquiry_on(uplink) as inquiry:
        census = await take_census(inquiry, _FIND_CONTROLLERS_SECONDS)
    if not census.reports:
        raise Unavailable(why_silent(uplink))
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(_FIND_CONTROLLERS_SECONDS + 4 * uplink.connection.round_trip):
            while is_calling_roll(uplink, census):  # noqa: ASYNC110 (brief, and once)
                await asyncio.sleep(0.02)
    running = {name: census.controllers[name] for name in census.reports}
    for name, other in running.items():
        if not other.network:
            note(f"the broker withholds the presence of the controller {quoted(name)}, so its network is not checked")
        elif (other.network, other.capacities) != (network.shape_digest, network.capacity_digest):
            what = "capacities or weights" if other.network == network.shape_digest else "nodes, links or directions"
            raise InputError(
                f"the running controller {quoted(name)} has a network with other {what}; "
                "give replay the same --network, --capacity and --duplex"
            )
    silent = [root for name in census.silent for root in census.controllers[name].roots]
    if unserved := sorted({*census.unserved_roots, *census.silent_roots, *silent}):
        note(f"no controller serves {', '.join(map(quoted, unserved[:10]))}; the calls that need one wait for it")
    policy = policy_named(next(iter(running.values())).policy)
    if policy is not plan.policy:
        note(f"the running controllers use the policy {policy.name}, not {plan.policy.name}")
    return policy


def _clear_retained(uplink: Uplink, plan: Plan) -> None:
    """Nobody uses our prefix again, and the broker would keep these for ever."""
    topic_of, roots = uplink.topics.of, plan.network.roots
    topics = [topic_of(kind, name) for name in uplink.controllers for kind in ("controller", "served")]
    topics += [topic_of("served", root) for root in roots]
    first_roots = [next(root for root in roots if root in assignment) for assignment in map(set, plan.assignments)]
    topics += [topic_of("peers", f"mark-{root}") for root in first_roots]
    for topic in topics:
        uplink.connection.publish(topic, b"", retain=True)


def _judge(player: Player, policy: Policy, plan: Plan) -> Replay:
    log, schedule, max_wait = player.log, player.schedule, plan.max_wait
    if not plan.assignments:
        log = replace(log, network=log.network.with_dial(wall_dial(player.clock)))
    leeway_ns = from_seconds(_STEP_LEEWAY_SECONDS * player.clock.speed)
    rates = player.rate_changes if log.has_ceilings else None
    violations = verify(schedule, log.network, None if player.losses else log, rates=rates, leeway_ns=leeway_ns)
    plain = summarise(schedule, log, policy=policy, max_wait_ns=None if max_wait is None else from_seconds(max_wait))
    summary = ReplaySummary(
        **{field.name: getattr(plain, field.name) for field in fields(plain)},
        speed=player.clock.speed,
        kept_up=player.pace.has_kept_up,
        lost=len(player.losses),
        feasible=not violations,
    )
    return Replay(schedule, summary, player.losses, violations, player.pace.distortion, player.rate_changes)
