"""An agent's call that may be elastic, and writes down each rate that it believes in."""

import asyncio
import time

from callsched_agents.core.holding import ACTIVE
from callsched_protocol.clock import steady_ns
from callsched_protocol.times import SECOND


class Borrower:
    """A rate is written before the agent can confirm a lower one, and with the time at which it would give it up."""

    def __init__(self, agent, wish, diary):
        self._wish, self._diary = wish, diary
        self._follows = wish.manner == "follows"
        self._in_force = 0  # under `on_rate`
        self._written = (0, 0)
        self.call = agent.call(
            wish.dst,
            wish.bandwidth,
            timeout=wish.patience,
            lease=wish.lease,
            ceiling=wish.ceiling,
            on_rate=self._follow if self._follows else None,
        )
        self.call.divert_rates(lambda on_rate: on_rate, self._write)

    @property
    def floor_booked_for(self):
        """`booked_for` is shorter while `on_rate` has a loan in force."""
        holding = self.call._held
        return (holding.renewed_ns + holding.lease_ns - steady_ns()) / SECOND

    async def tick(self):
        self._write()
        if self._wish.manner == "idles":
            await self.call.pace(0)

    async def _follow(self, rate):
        """At its worst: a higher rate is in force at once, and a lower one only at the end."""
        is_first, self._in_force = not self._in_force, max(self._in_force, rate)
        self._write()
        await asyncio.sleep(0 if is_first else self._wish.seconds_to_follow)
        self._in_force = rate
        self._write()

    def _write(self):
        now, now_ns = time.monotonic(), steady_ns()  # in this order, so that a freeze cannot stretch the belief
        holding = self.call._held
        if holding.borrowing is None or holding.phase is not ACTIVE:
            return
        if self._follows:
            rate, until_ns = self._in_force, holding.gives_up_ns
        else:
            rate, until_ns = self.call.rate, holding.borrowing.lapses_ns
        if (rate, until_ns) != self._written:
            self._written = (rate, until_ns)
            self._diary.write("borrows", self._wish.name, at=now, rate=rate, until=now + (until_ns - now_ns) / SECOND)
