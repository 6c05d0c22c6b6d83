"""One call, and one run of the command under it. The call is torn down once nothing of the command is left."""

import asyncio
import os
import secrets

from callsched_agents.agent import Agent
from callsched_agents.call import Call
from callsched_agents.commands.command import Command
from callsched_agents.commands.environment import terms_of, without_secrets
from callsched_agents.commands.inheritance import Inheritance
from callsched_agents.commands.job import Job
from callsched_agents.commands.waiting import Waiting
from callsched_agents.commands.warden import Start
from callsched_agents.core.borrowing import TRUSTED_PERCENT
from callsched_agents.core.holder import lapse
from callsched_agents.errors import CallError, CallLost
from callsched_protocol.clock import steady_ns
from callsched_protocol.logs import Log
from callsched_protocol.names import printable
from callsched_protocol.times import from_seconds

log = Log("callsched.run")

_KILLED_BY_PERCENT = 95  # of a lease that is not renewed; SIGTERM comes at TRUSTED_PERCENT
_NAME_LENGTH = 64
_STANDARD_ERROR = 2


class Attempt:
    def __init__(self, job: Job, waiting: Waiting, inheritance: Inheritance, *, is_last: bool) -> None:
        self.command = Command(inheritance.descriptors)
        self.call_id = ""
        self._job, self._waiting, self._inheritance, self._is_last = job, waiting, inheritance, is_last

    async def run(self, agent: Agent) -> int:
        """Returns the status of a command that has ended by itself, and else raises what a call does."""
        while True:
            call = self._new_call(agent)
            try:
                async with call:
                    with self._waiting.suspended():
                        await self._supervise(call)
            except CallLost as loss:
                if not self.command.is_started:
                    if loss.reason == "expired":
                        continue  # nothing has started, so it can simply queue again
                    raise
            ending = self.command.ending.result()
            if ending.leftovers:
                left = printable(ending.leftovers)
                log.warning("stopped what the command left behind: %s; --leave-running would leave it", left)
            if ending.stopped or ending.status is None:
                raise call.error or lapse()
            return ending.status

    def _new_call(self, agent: Agent) -> Call:
        job = self._job
        # Two runs with one id would be taken for one call, and would both use its bandwidth.
        name = printable(job.name or os.path.basename(job.arguments[0]))[:_NAME_LENGTH]
        self.call_id = f"{name}-{secrets.token_hex(6)}"
        return agent.call(
            job.dst,
            job.bandwidth,
            timeout=self._waiting.timeout,
            priority=job.priority,
            lease=job.lease,
            on_lost=job.on_lost,
            id=self.call_id,
            on_queued=self._waiting.on_queued,
        )

    async def _supervise(self, call: Call) -> None:
        """Returns, or lets an interruption through, only once nothing of the command is left."""
        job, command = self._job, self.command
        self._pass_lease_on(call)
        variables = without_secrets() | terms_of(call.admission)
        command.start(Start(list(job.arguments), variables, job.leaves_running, self._inheritance))
        try:
            if self._is_last:
                self._inheritance.let_go(but=_STANDARD_ERROR)
            while not command.ending.done():
                await asyncio.wait([command.ending], timeout=min(call.lease / 20, 1))
                self._pass_lease_on(call)
                if job.on_lost == "continue" and call.error:
                    log.warning("%s; the command goes on without it", describe_failure(call.error))
                    await asyncio.wait([command.ending])
        except asyncio.CancelledError:
            command.stop()
            await asyncio.wait([command.ending])
            raise

    def _pass_lease_on(self, call: Call) -> None:
        if self._job.on_lost == "stop":
            # The clock is read first, so that being frozen between the two readings errs to the safe side.
            freed_ns, lease_ns = steady_ns() + from_seconds(call.booked_for), from_seconds(call.lease)
            term_ns, kill_ns = (freed_ns - lease_ns * (100 - at) // 100 for at in (TRUSTED_PERCENT, _KILLED_BY_PERCENT))
            self.command.allow_until(term_ns, kill_ns)


def describe_failure(error: CallError) -> str:
    is_loss = isinstance(error, CallLost) and error.reason != "cancelled"
    return printable(f"the call was lost: {error.detail}" if is_loss else error.detail)
