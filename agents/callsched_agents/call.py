"""A call as an asynchronous context manager."""

import asyncio
import contextlib
import sys
import threading
from collections.abc import Callable
from types import TracebackType
from typing import Any, Literal, Protocol, Self, TypeAlias, cast

from callsched_agents.core.borrowing import Borrowing
from callsched_agents.core.holder import Holder, lapse, not_followed
from callsched_agents.core.holding import ACTIVE, ASKED, OVER, WAITING, Holding
from callsched_agents.core.outcomes import TIMEOUT, checked_outcome, outcome_of
from callsched_agents.errors import CallError, CallLost, CallRejected
from callsched_agents.follower import Follower
from callsched_agents.interrupting import Block
from callsched_agents.meter import Meter, check_size, floor_of
from callsched_agents.pacer import Pacer
from callsched_agents.uplink import Uplink
from callsched_protocol import limits
from callsched_protocol.amounts import Amount, AmountLike, Share, as_text, parse_bandwidth, to_number
from callsched_protocol.clock import steady_ns
from callsched_protocol.errors import InputError, quoted
from callsched_protocol.events import Event
from callsched_protocol.names import check_group, check_id, check_name
from callsched_protocol.times import SECOND, from_seconds
from callsched_protocol.waits import names_a_link, without_countdown

OnLost: TypeAlias = Literal["stop", "continue"]
OnRate: TypeAlias = Callable[[Any], object]  # given an int or a float; plain or async

ANSWER_SECONDS = 1  # a controller gets this long to answer, however short the timeout


class CallsAgent(Protocol):
    """What a call needs of its agent."""

    node: str
    holder: Holder
    uplink: Uplink

    def open_holding(self, holding: Holding) -> None: ...

    def close_holding(self, holding: Holding, outcome: str | None = None) -> None: ...

    def send_soon(self) -> None: ...

    def warn_once(self, warning: str) -> None: ...


class Lost(asyncio.Event):
    """Set once the call is lost. It is true then too, so `if call.lost` reads as it should, in any thread."""

    def __init__(self, is_lost: Callable[[], bool]) -> None:
        super().__init__()
        self._is_lost = is_lost

    def is_set(self) -> bool:
        return self._is_lost() or super().is_set()

    async def wait(self) -> Literal[True]:
        return self.is_set() or await super().wait()

    __bool__ = is_set


class Call:
    """Entering waits for the admission. Leaving, in any way, tears the call down or withdraws it.

    The teardown leaves on the loop's next turn. `timeout` limits neither the block nor `on_rate`'s work on the floor.
    `on_rate` skips a rate that came and went while it ran. Its error is the loss's `__cause__`, and an async one is
    cancelled when the call ends. Under a controller that knows no ceilings, the rate stays at the floor.

    If an async generator holds the call and nobody waits for its next item, a loss is raised when it is resumed. The
    links stay booked until then, or until the lease ends. Meanwhile the agent has the thread's trace function, so the
    thread is slower and a debugger does not see it. Under `asynccontextmanager` the caller's block is cancelled.
    """

    _lost: Lost | None = None
    _meter: Meter | None = None
    _pacer: Pacer | None = None
    _follower: Follower | None = None
    _wake_others: Callable[[], object] | None = None
    _is_concluded_elsewhere = False
    _has_concluded = False

    def __init__(
        self,
        agent: CallsAgent,
        dst: str,
        bandwidth: AmountLike,
        *,
        timeout: float | None,
        priority: int,
        lease: float | None,
        on_lost: OnLost,
        call_id: str | None,
        on_queued: Callable[[Event], object] | None,
        ceiling: AmountLike | None = None,
        on_rate: OnRate | None = None,
        group: str | None = None,
    ) -> None:
        if timeout is not None and not timeout >= 0:
            raise InputError(f"a timeout is a number of seconds from 0 up, not {timeout}")
        if on_rate is not None and not callable(on_rate):
            raise InputError(f"on_rate is a function that takes the rate, not {quoted(on_rate)}")
        self._agent = agent
        self._terms = (dst, bandwidth, priority, lease, call_id)
        self._timeout = timeout
        self._on_lost = checked_on_lost(on_lost)
        self._on_queued = on_queued
        self._ceiling = ceiling
        self._on_rate = on_rate
        self._group = group
        self._holding: Holding | None = None
        self._answer: asyncio.Future[None] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._is_overdue = False  # its time is up, but it has had no answer yet
        self._block: Block | None = None
        self._loop: asyncio.AbstractEventLoop | None = None
        self._thread = 0  # the loop's
        self._lapse: CallLost | None = None  # as another thread has seen it
        self._admission: Event | None = None

    @property
    def id(self) -> str:
        return self._held.id

    @property
    def src(self) -> str:
        return self._agent.node

    @property
    def dst(self) -> str:
        return self._terms[0]

    @property
    def group(self) -> str:
        return self.src if self._group is None else self._group

    @property
    def outcome(self) -> str | None:
        """How the work went, for `callsched history`. Set it inside the block; it leaves with the teardown."""
        return self._held.outcome

    @outcome.setter
    def outcome(self, outcome: str | int | None) -> None:
        if self._has_concluded:
            raise too_late_for_outcome()
        self._held.outcome = checked_outcome(outcome)

    @property
    def admission(self) -> Event:
        """The event that admitted the call."""
        if self._admission is None:
            raise RuntimeError("the call has not been admitted")
        return self._admission

    @property
    def bandwidth(self) -> int | float:
        """What was granted, with a share worked out. `admission.exact_bandwidth` has every digit."""
        return self.admission.bandwidth or 0

    @property
    def rate(self) -> int | float:
        """What may be sent now: the floor and the loan, or 0 once the call is over."""
        return to_number(self.exact_rate)

    @property
    def exact_rate(self) -> Amount:
        holding = self._held
        if self.error is not None or holding.phase is not ACTIVE:
            return 0
        return floor_of(holding) + holding.loan_at(steady_ns())

    @property
    def lease(self) -> float:
        return self._held.lease_ns / SECOND

    @property
    def booked_for(self) -> float:
        """Seconds for which the links stay booked even if no renewal gets through: a lost call's time to stop."""
        return max(self._held.booked_until_ns - steady_ns(), 0) / SECOND

    @property
    def lost(self) -> Lost:
        if self._lost is None:
            vars(self).setdefault("_lost", Lost(self._is_lost))  # once, even if two threads ask
        return cast(Lost, self._lost)

    @property
    def error(self) -> CallError | None:
        """Why the call was lost, if it was."""
        self._check()
        return self._lapse or self._held.error

    async def pace(self, n_bytes: int) -> None:
        """Returns when these bytes may be sent, and raises `CallLost` once the call is over.

        From the first use on, even with 0 bytes, the call gives back what it leaves unused; a sender of fewer than
        14 pieces a second keeps more. It asks again once it has waited for 0.2 s within a second, or at all after a
        silence. If the rate changes during a wait, the rest is paid for at the new one. A cancelled wait costs nothing
        more. A loss is raised under `on_lost="continue"` too.
        """
        check_size(n_bytes)
        if self._pacer is None:
            self._pacer = Pacer(self.require_meter)
        await self._pacer.pace(n_bytes)

    async def __aenter__(self) -> Self:
        if self._holding is not None:
            raise RuntimeError("a call can be entered once; ask the agent for another")
        holding = self._holding = self._checked_holding()
        loop = self._loop = asyncio.get_running_loop()
        self._thread = threading.get_ident()
        self._answer = loop.create_future()
        try:
            self._agent.open_holding(holding)
            if self._timeout is not None:
                self._timer = loop.call_later(self._timeout, self._time_out)
            await self._answer
            if self._on_rate is not None and self.error is None:
                self._follower = Follower(self._agent.holder, holding, self._on_rate, self._agent.send_soon)
                await self._follower.start()
            self._check()
            if holding.error is not None:
                raise holding.error
            self._block = Block(sys._getframe().f_back)
        except BaseException as error:
            self._conclude(TIMEOUT if isinstance(error, TimeoutError) else outcome_of(error))
            raise
        finally:
            self._answer = None
            if self._timer is not None:
                self._timer.cancel()
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        block, self._block = self._block, None
        has_cancelled = block is not None and block.end()
        self._check()
        holding = self._held
        if self._is_concluded_elsewhere:
            self._close()
        else:
            self._conclude(outcome_of(holding.error if error is None and self._on_lost == "stop" else error))
        if has_cancelled and block is not None:
            error = await block.take_back(error)
        if holding.error is not None and self._on_lost == "stop" and error is None:
            raise holding.error from holding.error.__cause__

    def divert_queued(self, to: Callable[[Event], object]) -> Callable[[Event], object] | None:
        """Returns `on_queued`, for a caller that will run it elsewhere."""
        on_queued, self._on_queued = self._on_queued, self._on_queued and to
        return on_queued

    def divert_rates(self, wrap: Callable[[OnRate], OnRate], wake: Callable[[], object]) -> None:
        """For a caller that runs `on_rate` and paces elsewhere. `wake` is called when the rate may have changed."""
        self._on_rate = None if self._on_rate is None else wrap(self._on_rate)
        self._wake_others = wake

    def divert_outcome(self) -> None:
        """For a caller whose work may outlive the block. It calls `conclude` when that has ended."""
        self._is_concluded_elsewhere = True

    def conclude(self, default: str | None) -> None:
        if self._admission is not None and not self._has_concluded:
            self._conclude(default)

    def require_meter(self) -> Meter:
        """For whoever has the turn to pace, in any thread."""
        holding = self._held
        if (error := self.error) is not None:
            raise error.with_traceback(None)
        if holding.phase is OVER:
            raise CallLost("teardown", "the call has ended")
        if self._meter is None:
            if holding.phase is not ACTIVE or self._loop is None:
                raise RuntimeError("the call has not been admitted")
            self._meter = Meter(holding, self._loop, self._want)
        return self._meter

    def _want(self, loan: Amount | None) -> None:
        self._agent.holder.borrowings.want(self._held, loan)
        if self._agent.holder.has_requests:
            self._agent.send_soon()

    def _conclude(self, default: str | None) -> None:
        holding, self._has_concluded = self._held, True
        holding.outcome = holding.outcome or default
        self._close(holding.outcome)

    def _close(self, outcome: str | None = None) -> None:
        self._agent.close_holding(self._held, outcome)
        self._tell_of_rate()

    def _tell_of_rate(self) -> None:
        if self._follower is not None:
            self._follower.wake()
        if self._pacer is not None:
            self._pacer.wake()
        if self._wake_others is not None:
            self._wake_others()

    @property
    def _held(self) -> Holding:
        if self._holding is None:
            raise RuntimeError("the call has not been entered")
        return self._holding

    def _checked_holding(self) -> Holding:
        """A bad request is refused here, with or without a controller."""
        dst, bandwidth, priority, lease, call_id = self._terms
        try:
            text = as_text(bandwidth)
            parse_bandwidth(text)
            ceiling = None if self._ceiling is None else _checked_ceiling(self._ceiling, text)
            check_name(dst)
            if call_id is not None:
                check_id(call_id)
            if self._group is not None:
                check_group(self._group)
            if type(priority) is not int or abs(priority) > limits.PRIORITY:
                raise InputError(f"a priority is a whole number within ±{limits.PRIORITY}, not {quoted(priority)}")
            if lease is not None and not limits.SHORTEST_LEASE_SECONDS <= lease <= limits.LONGEST_LEASE_SECONDS:
                span = f"{limits.SHORTEST_LEASE_SECONDS} to {limits.LONGEST_LEASE_SECONDS}"
                raise InputError(f"a lease is {span} seconds, not {lease}")
        except InputError as error:
            raise CallRejected("invalid", str(error)) from None
        borrowing = None if ceiling is None else Borrowing(ceiling, follows_later=self._on_rate is not None)
        lease_ns = from_seconds(lease) if lease else 0
        return Holding(dst, text, priority, lease_ns, call_id, self._on_change, borrowing, self._group)

    def _is_lost(self) -> bool:
        return self._holding is not None and self.error is not None

    def _check(self) -> None:
        """Whoever has kept the loop from running must not see a lease that is over as good."""
        if (holding := self._holding) is None or holding.phase is not ACTIVE:
            return
        is_over = self._lapse is not None or steady_ns() >= holding.gives_up_ns
        if is_over and threading.get_ident() == self._thread:
            self._agent.holder.fail(holding, self._lapse or _overdue(holding))
        elif is_over and self._lapse is None and self._loop is not None:
            self._lapse = _overdue(holding)  # the thread will stop now, so a late renewal must not save the call
            with contextlib.suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._check)

    def _on_change(self) -> None:
        holding = self._held
        if holding.event is not None and holding.event.warning:
            self._agent.warn_once(holding.event.warning)
        if holding.phase is WAITING:
            if self._on_queued is not None and holding.event is not None and holding.event.type == "queued":
                asyncio.get_running_loop().call_soon(self._on_queued, holding.event)
            if self._is_overdue and holding.event is not None and holding.event.type == "queued":
                self._time_out()
            return
        if holding.phase is ACTIVE:
            self._admission = holding.event
        self._tell_of_rate()
        if self._answer is not None and not self._answer.done():
            self._answer.set_result(None)
        if holding.phase is OVER and self._lost is not None:
            self._lost.set()
        if holding.error is not None and self._block is not None:
            if self._on_lost == "stop":  # the links stay booked until the block has unwound
                self._block.interrupt(holding.error)
            else:
                self._agent.close_holding(holding)

    def _time_out(self) -> None:
        if self._answer is None or self._answer.done():
            return
        event, uplink = self._held.event, self._agent.uplink
        if event is None and not self._is_overdue and (rest := ANSWER_SECONDS - (self._timeout or 0)) > 0:
            self._is_overdue = True
            self._timer = asyncio.get_running_loop().call_later(rest, self._time_out)
            return
        if self._held.phase is ASKED or event is None or not uplink.has_controller:
            cause = uplink.why_unanswered()
        else:
            cause = f"it was waiting {without_countdown(describe_wait(event))}"
        message = f"the call to {quoted(self.dst)} was not admitted within {self._timeout:g} s: {cause}"
        self._answer.set_exception(TimeoutError(message))


def too_late_for_outcome() -> RuntimeError:
    return RuntimeError("the call has been left; set its outcome inside the block")


def _overdue(holding: Holding) -> CallLost:
    return lapse() if steady_ns() >= holding.lease_over_ns else not_followed()


def _checked_ceiling(ceiling: AmountLike, bandwidth: str) -> str:
    try:
        text = as_text(ceiling)
        highest, floor = parse_bandwidth(text), parse_bandwidth(bandwidth)
    except InputError as error:
        raise InputError(f"the ceiling cannot be read: {error}") from None
    if not isinstance(highest, Share) and not isinstance(floor, Share) and highest < floor:
        raise InputError(f"the ceiling {quoted(text)} is below the bandwidth {quoted(bandwidth)}, which is the floor")
    return text


def checked_on_lost(on_lost: OnLost) -> OnLost:
    if on_lost not in ("stop", "continue"):
        raise InputError(f'on_lost is "stop" or "continue", not {quoted(on_lost)}')
    return on_lost


def full_links(queued: Event) -> list[tuple[str, str]]:
    """Those on which other calls are in its way."""
    blocked_on = queued.blocked_on or []
    return [] if names_a_link(queued.detail, blocked_on) else blocked_on


def describe_wait(queued: Event) -> str:
    """What a `queued` event says, as the end of "waiting ..."."""
    links = " and ".join(f"{quoted(a)} - {quoted(b)}" for a, b in full_links(queued)[:3])
    causes = [f"for room on the link {links}" if links else "", f"because {queued.detail}" if queued.detail else ""]
    return ", and ".join(filter(None, causes)) or "for its links"
