"""The line of shell with which `--on-rate` puts each rate of one call in force."""

import asyncio
import time
from collections.abc import Iterator
from fractions import Fraction

from callsched_agents.call import Call
from callsched_agents.commands.environment import rate_variables, terms_of, without_secrets
from callsched_agents.commands.shell_line import run_line
from callsched_protocol.logs import Log

log = Log("callsched.run")

_FIRST_RATE_SECONDS = 5
_FIRST_PAUSE_SECONDS = 0.05
_LONGEST_PAUSE_SECONDS = 0.4
_TRIES_BEFORE_WARNING = 4  # a program that has just started may not listen yet


class RateLineFailed(Exception):
    pass


class RateLine:
    def __init__(self, line: str) -> None:
        self._line = line
        self._turn = asyncio.Lock()  # a line that was cancelled takes a moment to die
        self._has_begun = False

    async def put_in_force(self, call: Call, rate: float) -> None:
        async with self._turn:
            if self._has_begun:
                await self._change(call, rate)
            else:
                await self._begin(call)
                self._has_begun = True

    async def _begin(self, call: Call) -> None:
        """No loan limits the time for this one, and the call's links stand idle meanwhile."""
        seconds = min(_FIRST_RATE_SECONDS, call.lease / 2)
        ends, pauses = time.monotonic() + seconds, _pauses()
        while failure := await run_line(self._line, without_secrets() | terms_of(call.admission, call.group), seconds):
            if time.monotonic() + (pause := next(pauses)) >= ends:
                raise RateLineFailed(f"the --on-rate line {failure}")
            await asyncio.sleep(pause)

    async def _change(self, call: Call, rate: float) -> None:
        """Until it works. If that is too late, the call is lost and this is cancelled."""
        variables = without_secrets() | terms_of(call.admission, call.group) | {"CALLSCHED_EVENT": "rate"}
        for tries, pause in enumerate(_pauses(), 1):
            failure = await run_line(self._line, variables | rate_variables(Fraction(rate)), None)
            if failure is None:
                return
            if tries == _TRIES_BEFORE_WARNING:
                log.warning("the --on-rate line %s; trying again", failure)
            await asyncio.sleep(pause)
            rate = min(rate, call.rate or call.bandwidth)  # a raise that failed must not hold up a lower rate


def _pauses() -> Iterator[float]:
    pause = _FIRST_PAUSE_SECONDS
    while True:
        yield pause
        pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
