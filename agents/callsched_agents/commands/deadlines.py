"""Keeping the warden told of when the command must stop: with the lease, or with a loan that is still in use."""

import asyncio

from callsched_agents.commands.command import Command
from callsched_agents.core.borrowing import TRUSTED_PERCENT
from callsched_agents.core.holding import Holding
from callsched_protocol.clock import steady_ns
from callsched_protocol.times import SECOND

_KILLED_BY_PERCENT = 95  # of a lease or a loan that is not renewed; SIGTERM comes at TRUSTED_PERCENT
_SHORTEST_INTERVAL_NS = SECOND // 200


class Deadlines:
    def __init__(self, holding: Holding, command: Command) -> None:
        self._holding, self._command = holding, command
        self._timer: asyncio.TimerHandle | None = None

    def pass_on(self) -> None:
        """Now, and from now on."""
        self.stop()
        holding, now = self._holding, steady_ns()
        term_ns, kill_ns = holding.gives_up_ns, holding.renewed_ns + holding.lease_ns * _KILLED_BY_PERCENT // 100
        if (loan := holding.borrowing) is not None and loan.must_follow_ns is not None:
            grace_ns = loan.spare_ns * (_KILLED_BY_PERCENT - TRUSTED_PERCENT) // (100 - TRUSTED_PERCENT)
            kill_ns = min(kill_ns, loan.must_follow_ns + grace_ns)
        self._command.allow_until(term_ns, kill_ns)
        if now < term_ns:
            interval_ns = max(min(holding.lease_ns // 20, (term_ns - now) // 8, SECOND), _SHORTEST_INTERVAL_NS)
            self._timer = asyncio.get_running_loop().call_later(interval_ns / SECOND, self.pass_on)

    def stop(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
