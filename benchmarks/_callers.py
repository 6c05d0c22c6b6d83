"""The same three workloads, for callsched and for its peers."""

import asyncio
import contextlib
import statistics
import time
from collections.abc import AsyncIterator

from benchmarks._peers import WHOLE, Take
from callsched import Agent


@contextlib.asynccontextmanager
async def agent_client(url: str) -> AsyncIterator[Take]:
    async with Agent("a", url) as agent:
        yield lambda weight: agent.call("b", weight / WHOLE)


async def setup_seconds(take: Take, count: int = 1000) -> float:
    """One caller on an idle link, who asks again as soon as it has left."""
    samples = []
    for _ in range(count):
        started = time.perf_counter()
        async with take(1):
            samples.append(time.perf_counter() - started)
    return statistics.median(samples)


async def hand_over_seconds(take: Take, count: int = 150) -> float:
    """From one holder leaving its block to the waiter entering its own."""
    samples: list[float] = []
    left = 0.0

    async def take_turns() -> None:
        nonlocal left
        for _ in range(count // 2):
            async with take(WHOLE):
                samples.append(time.perf_counter() - left)
                await asyncio.sleep(0.006)  # time for the other to start waiting
                left = time.perf_counter()
            await asyncio.sleep(0.003)

    await asyncio.gather(take_turns(), take_turns())
    return statistics.median(samples[1:])


async def calls_per_second(take: Take, callers: int, seconds: float = 2) -> float:
    async def caller(until: float) -> int:
        calls = 0
        while time.perf_counter() < until:
            async with take(1):
                calls += 1
        return calls

    await asyncio.gather(*(caller(time.perf_counter() + 0.3) for _ in range(callers)))  # opens connections
    started = time.perf_counter()
    calls = await asyncio.gather(*(caller(started + seconds) for _ in range(callers)))
    return sum(calls) / (time.perf_counter() - started)
