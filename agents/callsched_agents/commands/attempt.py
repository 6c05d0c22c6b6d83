"""One call, and one run of the command under it. The call is torn down once nothing of the command is left."""

import asyncio
import contextlib
import os
import secrets
import signal
from typing import Any

from callsched_agents.agent import Agent
from callsched_agents.call import Call
from callsched_agents.commands.command import Command
from callsched_agents.commands.deadlines import Deadlines
from callsched_agents.commands.environment import terms_of, without_secrets
from callsched_agents.commands.inheritance import Inheritance
from callsched_agents.commands.job import Job
from callsched_agents.commands.rate_line import RateLine, RateLineFailed
from callsched_agents.commands.streams import Streams
from callsched_agents.commands.waiting import Waiting
from callsched_agents.commands.warden import Start
from callsched_agents.core.holder import lapse
from callsched_agents.core.outcomes import INTERRUPTED
from callsched_agents.errors import CallError, CallLost
from callsched_protocol.logs import Log
from callsched_protocol.names import printable

log = Log("callsched.run")

STREAM_FAILED = 74  # EX_IOERR

_NAME_LENGTH = 64
_STANDARD_ERROR = 2
_LAST_OUTPUT_SECONDS = 1  # once a signal has told us to end


class Attempt:
    def __init__(self, job: Job, waiting: Waiting, inheritance: Inheritance, *, is_last: bool) -> None:
        self.streams = Streams(job, inheritance)
        self.command = Command(inheritance.descriptors, self.streams.commands_ends)
        self.call_id = ""
        self._job, self._waiting, self._inheritance, self._is_last = job, waiting, inheritance, is_last
        self._deadlines: Deadlines | None = None
        self._status: int | None = None  # of a command that has ended by itself
        self._ending_signal: asyncio.Future[int] = asyncio.get_running_loop().create_future()

    async def run(self, agent: Agent) -> int:
        """Returns the status of a command that has ended by itself, and else raises what a call does."""
        while True:
            rate_line = None if self._job.on_rate is None else RateLine(self._job.on_rate)
            call = self._new_call(agent, rate_line)
            try:
                async with call:
                    if self._job.on_lost == "stop":
                        self._deadlines = Deadlines(agent.holder.holdings[call.id], self.command)
                    with self._waiting.suspended():
                        await self._supervise(call, rate_line)
            except CallLost as loss:
                if not self.command.is_started:
                    if loss.reason == "expired":
                        continue  # nothing has started, so it can simply queue again
                    raise
            return self._report(call)

    def note_ending_signal(self, number: int) -> None:
        if not self._ending_signal.done():
            self._ending_signal.set_result(number)

    def close(self) -> None:
        self.command.close()
        self.streams.close()

    def _new_call(self, agent: Agent, rate_line: RateLine | None) -> Call:
        async def on_rate(rate: float) -> None:
            assert rate_line is not None
            if self._deadlines is not None:
                self._deadlines.pass_on()  # first, since we may be frozen the moment that a raise is in force
            await rate_line.put_in_force(call, rate)

        job = self._job
        # Two runs with one id would be taken for one call, and would both use its bandwidth.
        name = printable(job.name or os.path.basename(job.arguments[0]))[:_NAME_LENGTH]
        self.call_id = f"{name}-{secrets.token_hex(6)}"
        call = agent.call(
            job.dst,
            job.bandwidth,
            timeout=self._waiting.timeout,
            priority=job.priority,
            lease=job.lease,
            on_lost=job.on_lost,
            id=self.call_id,
            on_queued=self._waiting.on_queued,
            ceiling=job.ceiling,
            on_rate=None if rate_line is None else on_rate,
            group=job.group,
        )
        return call

    async def _supervise(self, call: Call, rate_line: RateLine | None) -> None:
        """Returns, or lets an interruption through, only once nothing of the command is left."""
        job, command = self._job, self.command
        with contextlib.ExitStack() as stack:
            if self._deadlines is None:
                stack.callback(asyncio.create_task(_go_on_if_lost(call, rate_line)).cancel)
            else:
                self._deadlines.pass_on()
                stack.callback(self._deadlines.stop)
            variables = without_secrets() | terms_of(call.admission, call.group)
            command.start(Start(list(job.arguments), variables, job.leaves_running, self._inheritance))
            try:
                self.streams.start(call, outlives_call=job.on_lost == "continue")
                if self._is_last:
                    self._inheritance.let_go(but=_STANDARD_ERROR)
                await asyncio.wait([command.ending])
                if not command.ending.result().stopped:
                    await self._pass_on_last_output()
            except asyncio.CancelledError:
                self.streams.halt()
                command.stop()
                await asyncio.wait([command.ending])
                raise
            finally:
                self.streams.halt()
                self._status = self._find_status()
                call.outcome = _outcome_of(self._status)

    async def _pass_on_last_output(self) -> None:
        if (passed := self.streams.finish()) is not None:
            ends: list[asyncio.Future[Any]] = [passed, self._ending_signal]
            await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
            await asyncio.wait([passed], timeout=_LAST_OUTPUT_SECONDS)

    def _find_status(self) -> int | None:
        if not self.command.ending.done():
            return None
        ending = self.command.ending.result()
        if ending.stopped or ending.status is None:
            return None
        if self.streams.is_output_cut:
            return (ending.status or -self._ending_signal.result()) if self._ending_signal.done() else None
        hides_failure = self.streams.failures and ending.status in (0, -signal.SIGPIPE)
        return STREAM_FAILED if hides_failure else ending.status

    def _report(self, call: Call) -> int:
        ending = self.command.ending.result()
        if ending.leftovers:
            left = printable(ending.leftovers)
            log.warning("stopped what the command left behind: %s; --leave-running would leave it", left)
        if self._status is None:
            raise call.error or lapse()
        for failure in () if self.streams.is_output_cut else self.streams.failures:
            log.error("%s", failure)
        return self._status


def _outcome_of(status: int | None) -> str:
    if status is None:
        return INTERRUPTED
    if status >= 0:
        return str(status)
    try:
        return signal.Signals(-status).name
    except ValueError:  # most real-time signals have no name
        return f"signal {-status}"


async def _go_on_if_lost(call: Call, rate_line: RateLine | None) -> None:
    await call.lost.wait()
    if call.error is not None:
        log.warning("%s; the command goes on without it", describe_failure(call.error))
        if rate_line is not None:
            await rate_line.put_in_force(call, call.bandwidth)


def describe_failure(error: CallError) -> str:
    if isinstance(error.__cause__, RateLineFailed):
        return printable(str(error.__cause__))
    is_loss = isinstance(error, CallLost) and error.reason != "cancelled"
    return printable(f"the call was lost: {error.detail}" if is_loss else error.detail)
