"""What loans cost: a setup into a link that borrowers fill, and a controller with a thousand of them.

Three borrowers fill the link; the setup ranged from 2.6 to 4.0 echoes. The thousand are on a 150-leaf star, where one
ends and one starts ten times a second; they took from 0.29 to 0.31 of a core.
"""

import asyncio
import contextlib
import random
import statistics
import time

import psutil

from benchmarks._echo import answering, echo_seconds
from benchmarks._operating import serving
from benchmarks.harness import Result
from callsched import Agent, Call

ROUNDS = 5
BORROWERS = 3
LEAVES = 150
CALLS = 1000
CHANGES_PER_SECOND = 10
SECONDS = 5


def run() -> list[Result]:
    with serving("--network", "star:1G") as (url, _), answering(url):
        echoes = [asyncio.run(_setup_seconds(url)) / asyncio.run(echo_seconds(url)) for _ in range(ROUNDS)]
    with serving("--network", "star:1G") as (url, controller):
        cores = asyncio.run(_cores_under_churn(url, psutil.Process(controller.process.pid)))
    return [
        Result(f"a setup while {BORROWERS} borrowers fill the link", echoes, "echoes", at_most=20),
        Result(f"a controller with {CALLS:,} elastic calls that come and go", cores, "cores", at_most=0.5),
    ]


async def _setup_seconds(url: str, count: int = 100) -> float:
    samples = []
    async with contextlib.AsyncExitStack() as stack:
        agent, *others = [await stack.enter_async_context(Agent(f"n{n}", url)) for n in range(1 + BORROWERS)]
        borrowers = [await stack.enter_async_context(other.call("archive", "10M", ceiling="100%")) for other in others]
        for _ in range(count):
            async with asyncio.timeout(10):
                while sum(call.rate for call in borrowers) < 0.999e9:  # noqa: ASYNC110 (`on_rate` would slow the answer)
                    await asyncio.sleep(0.002)
            started = time.perf_counter()
            async with agent.call("archive", "400M"):
                samples.append(time.perf_counter() - started)
    return statistics.median(samples)


async def _cores_under_churn(url: str, controller: psutil.Process) -> list[float]:
    draw, cores = random.Random(1), []
    async with contextlib.AsyncExitStack() as stack:
        agents = [await stack.enter_async_context(Agent(f"n{number}", url)) for number in range(LEAVES)]

        async def one_more() -> Call:
            src, dst = draw.sample(agents, 2)
            return await src.call(dst.node, "1M", ceiling="100%", on_lost="continue").__aenter__()

        calls = list(await asyncio.gather(*(one_more() for _ in range(CALLS))))
        for _ in range(1 + ROUNDS):
            started, used = time.perf_counter(), sum(controller.cpu_times()[:2])
            for change in range(1, 1 + SECONDS * CHANGES_PER_SECOND):
                await calls.pop(draw.randrange(CALLS)).__aexit__(None, None, None)
                calls.append(await one_more())
                await asyncio.sleep(started + change / CHANGES_PER_SECOND - time.perf_counter())
            cores.append((sum(controller.cpu_times()[:2]) - used) / SECONDS)
        assert not any(call.lost for call in calls), "a call is lost"
        assert statistics.median(call.rate for call in calls) > 20e6, "the calls do not borrow"
    return cores[1:]
