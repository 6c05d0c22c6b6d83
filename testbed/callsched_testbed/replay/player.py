"""Plays every source's agent. Only this side knows how long a call lasts."""

import asyncio
import contextlib
import itertools
import secrets
from collections.abc import AsyncIterator, Callable
from functools import partial
from heapq import heappop, heappush

from callsched_agents.agent import Agent
from callsched_agents.core.borrowing import Borrowing
from callsched_agents.core.holding import ACTIVE, Holding
from callsched_agents.errors import CallError
from callsched_agents.uplink import Uplink
from callsched_protocol import limits
from callsched_protocol.alarm import Alarm
from callsched_protocol.amounts import Amount, Share, parse_capacity
from callsched_protocol.clock import steady_ns
from callsched_protocol.errors import quoted
from callsched_protocol.names import printable
from callsched_protocol.times import SECOND, Nanoseconds, seconds_text
from callsched_testbed.analysis.transfer import Transfer
from callsched_testbed.logs.log import Elastic, Log, LoggedCall, RateChange, ScheduledCall, ShareCall
from callsched_testbed.logs.writing import amount_cell
from callsched_testbed.replay.pace import LogClock, Pace, Window

_LATE_SECONDS = 5
_QUEUE_FULL_PAUSE_NS = SECOND


class Turn:
    """One call, from its arrival to its end."""

    __slots__ = ("answered_ns", "call", "holding", "position", "start_ns", "transfer")

    def __init__(self, position: int, call: LoggedCall) -> None:
        self.position = position
        self.call = call
        self.holding: Holding | None = None
        self.answered_ns: Nanoseconds | None = None
        self.start_ns: Nanoseconds | None = None
        self.transfer: Transfer | None = None  # from the start of a call with a ceiling

    @property
    def loan(self) -> Amount:
        return 0 if self.transfer is None else self.transfer.rate - self.call.bandwidth


class Player:
    def __init__(self, log: Log, uplink: Uplink, speed: float, note: Callable[[str], None]) -> None:
        """The uplink is the player's alone, and has not been entered."""
        self.log = log
        self.clock = LogClock(log.first_arrival_ns, speed)
        self.pace = Pace()
        self.waiting: dict[int, Turn] = {}  # by position in the log, like `active`
        self.active: dict[int, Turn] = {}
        self.ended = 0
        self.losses: list[str] = []
        self.rate_changes: list[RateChange] = []  # as the agents believe them, after each call's start at its floor
        self._agents = {src: Agent(src, uplink=uplink) for src in dict.fromkeys(call.src for call in log.calls)}
        self._uplink = uplink
        self._note = note
        self._rows: list[ScheduledCall | None] = [None] * len(log.calls)
        self._window = Window()
        self._agenda: list[tuple[Nanoseconds, int, Turn]] = []  # a heap of calls to end, or to ask for again
        self._alarm = Alarm(self._on_time)
        self._all_ended = asyncio.Event()
        self._ids_are_taken = False
        tag = secrets.token_hex(3)
        self._suffixes = (f"~{tag}-{number}" for number in itertools.count(1))

    @property
    def schedule(self) -> list[ScheduledCall]:
        """In the log's order. A lost call is there for as long as it was active, and not at all if it never was."""
        return [row for row in self._rows if row is not None]

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """Agents enter before their uplink, which then subscribes in bulk, and leave before it, to tear calls down."""
        agents = list(self._agents.values())
        await asyncio.gather(*(agent.__aenter__() for agent in agents))
        for agent in agents:
            agent.events()  # an agent keeps events for its first reader, and this one reads none
        async with self._uplink:
            try:
                yield
            finally:
                await asyncio.gather(*(agent.__aexit__() for agent in agents))

    async def play(self, begins_ns: Nanoseconds | None = None) -> None:
        """The clock starts now, or at that Unix time.

        Calls are driven by their events: a task for each would double their cost and delay.
        """
        calls = self.log.calls
        positions = sorted(range(len(calls)), key=lambda position: calls[position].arrival_ns)
        clock = self.clock = LogClock(self.clock.start_ns, self.clock.speed, begins_ns)
        try:
            for position in positions:
                call = calls[position]
                await clock.sleep_until(call.arrival_ns)
                await self._window.enter(call.src)
                self._check_lateness(clock.now() - call.arrival_ns)
                turn = self.waiting[position] = Turn(position, call)
                self._ask(turn, self._new_id(call) if self._ids_are_taken else call.id)
            if calls:
                await self._all_ended.wait()
        finally:
            self._agenda.clear()
            for turn in [*self.waiting.values(), *self.active.values()]:
                self._let_go(turn)

    def _answered(self, turn: Turn) -> Nanoseconds:
        """When a call had its first answer, which may be now."""
        if turn.answered_ns is None:
            turn.answered_ns = self.clock.now()
            self._window.leave(turn.call.src)
        return turn.answered_ns

    def _check_lateness(self, late_ns: Nanoseconds) -> None:
        if late_ns > _LATE_SECONDS * SECOND * self.clock.speed:
            self._note(f"falling behind --speed {self.clock.speed:g} by more than {_LATE_SECONDS} s of real time")

    def _ask(self, turn: Turn, call_id: str) -> None:
        call = turn.call
        terms = (call.dst, amount_cell(call.asked), call.priority)
        borrowing = None if call.ceiling is None else Borrowing(amount_cell(self._ceiling_of(call)))
        holding = turn.holding = Holding(*terms, 0, call_id, partial(self._on_change, turn), borrowing, call.group)
        try:
            self._agents[call.src].open_holding(holding)
        except CallError as error:
            self._on_failure(turn, error)

    def _ceiling_of(self, call: LoggedCall) -> Amount | Share | None:
        network = self.log.network
        has_share = isinstance(call.asked, Share) or isinstance(call.ceiling, Share)
        return call.ceiling if has_share and network.has_timetable else call.highest_rate(network)

    def _on_change(self, turn: Turn) -> None:
        assert turn.holding is not None
        if turn.holding.error is not None:
            self._on_failure(turn, turn.holding.error)
            return
        self._answered(turn)
        if turn.holding.phase is not ACTIVE:
            return
        if turn.start_ns is None:
            start_ns = turn.start_ns = self.clock.now()
            if isinstance(turn.call, ShareCall):
                turn.call = turn.call.given(parse_capacity(turn.holding.bandwidth))
            self.active[turn.position] = self.waiting.pop(turn.position)
            turn.transfer = None if turn.call.ceiling is None else Transfer(turn.call, start_ns)
            self._plan(start_ns + turn.call.duration_ns, turn)
        if turn.transfer is not None:
            self._follow(turn, turn.transfer, turn.holding.loan_at(steady_ns()))

    def _follow(self, turn: Turn, transfer: Transfer, loan: Amount) -> None:
        """The agent confirms a lower loan only after this, so the rates written down never overlap."""
        if loan != turn.loan:
            call, now = turn.call, self.clock.now()
            transfer.change_rate(now, call.bandwidth + loan)
            self.rate_changes.append(RateChange(now, call.src, call.id, transfer.rate))
            self._plan(transfer.end_ns, turn)

    def _plan(self, time_ns: Nanoseconds, turn: Turn) -> None:
        heappush(self._agenda, (time_ns, turn.position, turn))
        if self._agenda[0][2] is turn:
            self._alarm.ring_within(self.clock.seconds_until(time_ns))

    def _on_time(self) -> None:
        agenda, now = self._agenda, self.clock.now()
        while agenda and agenda[0][0] <= now:
            turn = heappop(agenda)[2]
            if turn.start_ns is None:
                self._ask(turn, self._new_id(turn.call))
            elif turn.holding is not None and (turn.transfer is None or turn.transfer.end_ns <= now):
                self._agents[turn.call.src].holder.check(steady_ns(), turn.holding)
                if turn.holding is not None:  # unless that has found it lost
                    self._finish(turn, turn.start_ns)
        if agenda:
            self._alarm.ring_within(self.clock.seconds_until(agenda[0][0]))

    def _finish(self, turn: Turn, start_ns: Nanoseconds) -> None:
        call, active_ns = turn.call, self._end(turn) - start_ns
        needed_ns = call.duration_ns if turn.transfer is None else turn.transfer.end_ns - start_ns
        self.pace.add(self._answered(turn) - call.arrival_ns, start_ns - call.arrival_ns, needed_ns, active_ns)
        self._check_lateness(active_ns - needed_ns)

    def _end(self, turn: Turn) -> Nanoseconds:
        call, end_ns = turn.call, self.clock.now()
        self._let_go(turn)
        if turn.start_ns is None:
            del self.waiting[turn.position]
        else:
            del self.active[turn.position]
            row = self._rows[turn.position] = ScheduledCall(
                call.id, call.src, call.dst, call.bandwidth, call.arrival_ns, turn.start_ns, end_ns, None, call.group
            )
            if turn.transfer is not None:
                unsent_ns = -(-turn.transfer.left_at(end_ns) // call.bandwidth)  # of a lost call
                row.elastic = Elastic(call.highest_rate(self.log.network), call.duration_ns - unsent_ns)
        self.ended += 1
        if self.ended == len(self._rows):
            self._all_ended.set()
        return end_ns

    def _let_go(self, turn: Turn) -> None:
        holding, turn.holding = turn.holding, None
        if holding is not None:
            self._agents[turn.call.src].close_holding(holding)

    def _on_failure(self, turn: Turn, error: CallError) -> None:
        if turn.start_ns is not None or not self._may_ask_again(turn, error):
            self._lose(turn, error)
            return
        self._let_go(turn)
        pause_ns = int(_QUEUE_FULL_PAUSE_NS * self.clock.speed) if error.reason == "queue_full" else 0
        self._plan(self.clock.now() + pause_ns, turn)

    def _may_ask_again(self, turn: Turn, error: CallError) -> bool:
        """For a call that has not started, so that asking again cannot make it run twice."""
        if error.reason == "queue_full":
            self._note("the waiting list is full; the calls that it refuses ask again")
            return True
        if turn.answered_ns is not None:
            return error.reason == "expired"
        # A first answer that tells of an end is about an earlier call with this id.
        if error.reason in ("conflict", "cancelled", "expired"):
            self._note("the controllers remember this log's ids, so a suffix is added; the schedule keeps the log's")
            self._ids_are_taken = True
            return True
        return False

    def _new_id(self, call: LoggedCall) -> str:
        suffix = next(self._suffixes)
        return call.id[: limits.ID_LENGTH - len(suffix)] + suffix

    def _lose(self, turn: Turn, error: CallError) -> None:
        self._answered(turn)
        when = f"{'never started' if turn.start_ns is None else 'was lost'}, at {seconds_text(self._end(turn))} s"
        self.losses.append(f"call {quoted(turn.call.id)} of {quoted(turn.call.src)} {when} ({printable(str(error))})")
        if len(self.losses) == 1:
            self._note(f"{self.losses[0]}; the replay goes on")
