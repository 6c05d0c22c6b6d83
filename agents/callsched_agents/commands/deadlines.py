"""Keeping the warden told of when the command must stop: with the lease, or with a loan that is still in use."""

import asyncio

from callsched_agents.commands.command import Command
from callsched_agents.core.borrowing import TRUSTED_PERCENT
from callsched_agents.core.holding import NEVER, Holding
from callsched_protocol.clock import steady_ns
from callsched_protocol.times import SECOND, Nanoseconds

_KILLED_BY_PERCENT = 95  # of a lease or a loan that is not renewed; SIGTERM comes at TRUSTED_PERCENT
_SHORTEST_INTERVAL_NS = SECOND // 200


class Deadlines:
    def __init__(self, holding: Holding, command: Command) -> None:
        self._holding, self._command = holding, command
        self._loan_term_ns = self._loan_kill_ns = NEVER
        self._timer: asyncio.TimerHandle | None = None

    def pass_on(self) -> None:
        """Now, and from now on."""
        self.stop()
        holding, now = self._holding, steady_ns()
        self._note_loan(now)
        term_ns = min(holding.lease_over_ns, self._loan_term_ns)
        kill_ns = min(holding.renewed_ns + holding.lease_ns * _KILLED_BY_PERCENT // 100, self._loan_kill_ns)
        self._command.allow_until(term_ns, kill_ns)
        if now < term_ns:
            interval_ns = max(min(holding.lease_ns // 20, (term_ns - now) // 8, SECOND), _SHORTEST_INTERVAL_NS)
            self._timer = asyncio.get_running_loop().call_later(interval_ns / SECOND, self.pass_on)

    def stop(self) -> None:
        if self._timer is not None:
            self._timer.cancel()

    def _note_loan(self, now: Nanoseconds) -> None:
        borrowing = self._holding.borrowing
        term_ns = (borrowing.must_follow_ns if borrowing else None) or NEVER
        if term_ns != self._loan_term_ns:
            # What is left until then is at most the trusted part of the loan's time, so this errs to the safe side.
            grace_ns = max(term_ns - now, 0) * (_KILLED_BY_PERCENT - TRUSTED_PERCENT) // TRUSTED_PERCENT
            self._loan_term_ns, self._loan_kill_ns = term_ns, term_ns + grace_ns
