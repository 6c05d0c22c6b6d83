"""The standard input and output of one command, where `--pace` and `--pace-output` put a pump between it and ours."""

import asyncio
import os

from callsched_agents.call import Call
from callsched_agents.commands.allowance import Allowance
from callsched_agents.commands.inheritance import Inheritance
from callsched_agents.commands.job import Job
from callsched_agents.commands.pump import Pump

INPUT, OUTPUT = 0, 1

_HALT_SECONDS = 0.2


class Streams:
    def __init__(self, job: Job, inheritance: Inheritance) -> None:
        self.commands_ends: dict[int, int] = {}  # by the number that each gets; whoever hands them on closes them
        self._pumps: dict[int, Pump] = {}
        # A descriptor that is closed for us stays closed for the command.
        if job.paces_input and INPUT in inheritance.descriptors:
            self.commands_ends[INPUT], ours = os.pipe()
            self._pumps[INPUT] = Pump(os.dup(INPUT), ours, pipe=ours)
        if job.paces_output and OUTPUT in inheritance.descriptors:
            ours, self.commands_ends[OUTPUT] = os.pipe()
            self._pumps[OUTPUT] = Pump(ours, os.dup(OUTPUT), pipe=ours)

    @property
    def failures(self) -> list[str]:
        doing = {INPUT: "read standard input", OUTPUT: "write to standard output"}
        return [f"cannot {doing[number]}: {pump.error.strerror}" for number, pump in self._pumps.items() if pump.error]

    @property
    def is_output_cut(self) -> bool:
        return OUTPUT in self._pumps and not self._pumps[OUTPUT].has_run_its_course

    def start(self, call: Call, *, outlives_call: bool) -> None:
        if self._pumps:
            allowance = Allowance(call, outlives_call=outlives_call)
            for pump in self._pumps.values():
                pump.start(allowance)

    def finish(self) -> asyncio.Future[None] | None:
        """The command has ended. Gives what to wait for until the last of its output has been passed on."""
        if INPUT in self._pumps:
            self._pumps[INPUT].close()
        if OUTPUT not in self._pumps:
            return None
        self._pumps[OUTPUT].finish()
        return self._pumps[OUTPUT].ended

    def halt(self) -> None:
        for pump in self._pumps.values():
            pump.halt()

    async def are_untouched(self) -> bool:
        """After `halt`. A pump that does not end at once is in the middle of a piece."""
        pumps = [pump for pump in self._pumps.values() if pump.is_started]
        if pumps and not any(pump.has_taken for pump in pumps):
            await asyncio.wait([pump.ended for pump in pumps], timeout=_HALT_SECONDS)
        return all(pump.ended.done() and not pump.has_taken for pump in pumps)

    def close(self) -> None:
        for pump in self._pumps.values():
            pump.close()
