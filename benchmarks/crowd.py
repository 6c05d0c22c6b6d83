"""1,000 agents on connections of their own hold 100,000 calls for longer than the default lease.

They hold them for 75 s.
"""

import asyncio
import contextlib
import resource

import psutil

from benchmarks._operating import serving
from benchmarks.harness import MEGABYTE, Result
from callsched import Agent, Call
from callsched_protocol import limits

AGENTS = 1000
CALLS_EACH = 100
SECONDS = 1.25 * limits.DEFAULT_LEASE_SECONDS


def run() -> list[Result]:
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(4 * AGENTS, most_files), most_files))
    with serving() as (url, controller):
        return asyncio.run(_hold(url, psutil.Process(controller.process.pid)))


async def _hold(url: str, controller: psutil.Process) -> list[Result]:
    held: list[Call] = []
    all_held, done = asyncio.Event(), asyncio.Event()

    async def hold(agent: Agent) -> None:
        async with agent.call("sink", "1e-6", on_lost="continue") as call:
            held.append(call)
            if len(held) == AGENTS * CALLS_EACH:
                all_held.set()
            await done.wait()

    async with contextlib.AsyncExitStack() as stack, asyncio.TaskGroup() as group:
        agents = [await stack.enter_async_context(Agent(f"node{number}", url)) for number in range(AGENTS)]
        for agent in agents * CALLS_EACH:
            group.create_task(hold(agent))
        await asyncio.wait_for(all_held.wait(), 120)
        before = sum(controller.cpu_times()[:2])
        await asyncio.sleep(SECONDS)
        cores = (sum(controller.cpu_times()[:2]) - before) / SECONDS
        results = [
            Result("1,000 agents, 100,000 calls: calls lost", [sum(bool(call.lost) for call in held)], "", at_most=0),
            Result("1,000 agents, 100,000 calls: the controller's load", [cores], "cores", at_most=0.1),
            Result("1,000 agents, 100,000 calls: its memory", [controller.memory_info().rss / MEGABYTE], "MB"),
        ]
        done.set()
    return results
