"""`callsched run`: attempts at a command under a call, until one ends by itself or no more may follow."""

import asyncio
import contextlib
import random
import signal
from collections.abc import AsyncIterator

from callsched_agents.agent import Agent
from callsched_agents.commands.attempt import Attempt, describe_failure
from callsched_agents.commands.command import why_not_runnable
from callsched_agents.commands.inheritance import Inheritance
from callsched_agents.commands.job import Job
from callsched_agents.commands.signals import Signals
from callsched_agents.commands.waiting import Waiting
from callsched_agents.commands.warden import ENDING_SIGNALS
from callsched_agents.core.holder import LOSSES
from callsched_agents.errors import CallError, CallRejected
from callsched_protocol.amounts import parse_bandwidth
from callsched_protocol.broker import Broker
from callsched_protocol.errors import InputError, Unavailable
from callsched_protocol.events import Event
from callsched_protocol.logs import Log
from callsched_protocol.mqtt.connection import USUAL_PATIENCE_SECONDS
from callsched_protocol.names import check_group, check_name, printable

log = Log("callsched.run")

TRY_AGAIN_LATER = 75  # EX_TEMPFAIL

_FIRST_PAUSE_SECONDS = 1
_LONGEST_PAUSE_SECONDS = 60


def run_job(job: Job, broker: Broker, prefix: str) -> int:
    """Returns the exit status, or minus a signal to die of. It takes over the process's signals and descriptors."""
    parse_bandwidth(job.bandwidth)
    _check_following(job)
    check_name(job.node)
    check_name(job.dst)
    if job.group is not None:
        check_group(job.group)
    if refusal := why_not_runnable(job.arguments[0]):
        log.error("%s", refusal[1])
        return refusal[0]
    return asyncio.run(_Runner(job, Inheritance.of_this_process()).run(broker, prefix))


def _check_following(job: Job) -> None:
    if job.on_rate is not None and not job.on_rate.strip():
        raise InputError("--on-rate takes a line of shell that puts the rate in force, and this one is empty")
    if job.ceiling is None:
        return
    if not (job.paces_input or job.paces_output or job.on_rate):
        raise InputError("--ceiling needs --pace, --pace-output or --on-rate: the command could not follow the rate")
    try:
        parse_bandwidth(job.ceiling)
    except InputError as error:
        raise InputError(f"the ceiling cannot be read: {error}") from None


class _Runner:
    _attempt: Attempt

    def __init__(self, job: Job, inheritance: Inheritance) -> None:
        self._job, self._inheritance = job, inheritance
        self._waiting = Waiting(job)
        self._retries = 0
        self._task: asyncio.Task[int] | None = None
        self._events: AsyncIterator[Event] | None = None
        self._signal = 0  # that ended a wait
        self._is_told_to_end = False

    async def run(self, broker: Broker, prefix: str) -> int:
        self._task = asyncio.current_task()
        signals = Signals(self._on_signal, self._pass_signal_on)
        self._prepare_attempt()
        try:
            with signals:
                patience = self._waiting.timeout or USUAL_PATIENCE_SECONDS
                async with Agent(self._job.node, broker, prefix=prefix, connect_timeout=patience) as agent:
                    return await self._keep_trying(agent)
        except asyncio.CancelledError:
            return -self._signal
        except (TimeoutError, Unavailable) as error:
            if isinstance(error, Unavailable) and self._job.timeout is None:
                raise
            log.error("%s; the command was not started%s", printable(str(error)), " again" * bool(self._retries))
            return TRY_AGAIN_LATER
        finally:
            self._attempt.close()
            signal.set_wakeup_fd(-1)  # the loop closes it too early for a last signal, such as rsync sends

    def _prepare_attempt(self) -> None:
        is_last = self._retries == self._job.retries
        self._attempt = Attempt(self._job, self._waiting, self._inheritance, is_last=is_last)

    async def _keep_trying(self, agent: Agent) -> int:
        while True:
            try:
                return await self._attempt.run(agent)
            except CallError as error:
                if isinstance(error, CallRejected) and error.reason != "queue_full":
                    raise InputError(f"the call was rejected as {error}") from None
                outcome = "was stopped" if self._attempt.command.is_started else "was not started"
                failure, pause = f"{describe_failure(error)}; the command {outcome}", self._next_pause()
                if pause is None or error.reason == "cancelled":
                    log.error("%s", failure)
                    return TRY_AGAIN_LATER
            if not await self._attempt.streams.are_untouched():
                log.error("%s; there is no retry, since part of the paced stream has been passed on", failure)
                return TRY_AGAIN_LATER
            self._retries += 1
            log.warning("%s; retry %d of %d in %.1f s", failure, self._retries, self._job.retries, pause)
            failed = self._attempt
            failed.close()
            self._prepare_attempt()
            if await self._is_cancelled_within(pause, agent, failed.call_id):
                log.error("%s, so there is no retry", LOSSES["cancelled"])
                return TRY_AGAIN_LATER

    def _next_pause(self) -> float | None:
        """None if no attempt may follow. It varies, so that calls which were lost together do not return together."""
        left = self._waiting.seconds_left
        if self._retries == self._job.retries or self._is_told_to_end or left <= 0:
            return None
        longest = min(_FIRST_PAUSE_SECONDS * 2.0 ** min(self._retries, 10), _LONGEST_PAUSE_SECONDS)
        return min(random.uniform(0.75, 1) * longest, left)

    async def _is_cancelled_within(self, seconds: float, agent: Agent, call_id: str) -> bool:
        """A `run` that was frozen finds its lease over before it reads that the call had been cancelled."""
        self._events = self._events or agent.events()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                async for event in self._events:
                    if (event.src, event.id, event.reason) == (agent.node, call_id, "cancelled"):
                        return True
        return False

    def _on_signal(self, number: int) -> None:
        if number in ENDING_SIGNALS and number not in self._inheritance.ignored:
            self._is_told_to_end = True
            self._attempt.note_ending_signal(number)
            if not self._attempt.command.is_started and self._task is not None:
                self._signal = number
                self._task.cancel()

    def _pass_signal_on(self, number: int, was_to_group: bool) -> None:
        if self._attempt.command.is_started:
            self._attempt.command.send_signal(number, was_to_group)
