"""What the journal costs, how fast a controller is back, and whether anything grows with the history.

The measured disk flushes in well under a millisecond. The restart and the growth are measured with `--no-fsync`, and
the takeovers with PostgreSQL on the same machine. The restart's ratio ranged from 2.0 to 2.9.
"""

import asyncio
import contextlib
import json
import time
from functools import partial
from pathlib import Path

import psutil

from benchmarks._callers import agent_client, calls_per_second, setup_seconds
from benchmarks._operating import serving
from benchmarks.harness import MEGABYTE, Missing, Result, interleaved, ratios
from callsched import Agent
from callsched_protocol import limits
from callsched_testbed.local.processes import Child
from tests.support.postgres import find_postgres, private_postgres


def run() -> list[Result]:
    return [*_cost(), *_restart(), *_history(), *_take_over()]


def _throughput(url: str, seconds: float = 2) -> float:
    async def measure() -> float:
        async with agent_client(url) as take:
            return await calls_per_second(take, 1000, seconds)

    return asyncio.run(measure())


def _setup(url: str) -> float:
    async def measure() -> float:
        async with agent_client(url) as take:
            return await setup_seconds(take, 300)

    return asyncio.run(measure())


def _cost() -> list[Result]:
    if not find_postgres():
        raise Missing("PostgreSQL is missing: apt install postgresql")
    with contextlib.ExitStack() as stack:
        options = {
            "none": ["--state", "none"],
            "SQLite": [],
            "SQLite with --no-fsync": ["--no-fsync"],
            "PostgreSQL": ["--state", stack.enter_context(private_postgres()).url],
        }
        urls = {name: stack.enter_context(serving(*some))[0] for name, some in options.items()}
        rates = interleaved({name: partial(_throughput, url) for name, url in urls.items()})
        setups = interleaved({name: partial(_setup, url) for name, url in urls.items()})
    results = []
    for name in list(options)[1:]:
        least = 2 / 3 if name == "SQLite" else None
        results.append(
            Result(f"{name}: throughput over no journal", ratios(rates[name], rates["none"]), at_least=least)
        )
        results.append(Result(f"{name}: setup over no journal", ratios(setups[name], setups["none"])))
    return results


def _restart() -> list[Result]:
    def seconds_to_restart(controller: Child, calls: int) -> float:
        controller.kill()
        started = time.perf_counter()
        controller.start()
        controller.wait_for_output(f'"waiting": {calls}, "event": "serving"')
        return time.perf_counter() - started

    with serving() as (_, empty), serving("--lease", "3600") as (url, full):
        asyncio.run(_queue_up(url, 100_000))
        runs = {"empty": partial(seconds_to_restart, empty, 0), "full": partial(seconds_to_restart, full, 100_000)}
        seconds = interleaved(runs)
    return [
        Result("a restart with 100,000 calls over an empty one", ratios(seconds["full"], seconds["empty"]), at_most=5)
    ]


async def _queue_up(url: str, waiting: int) -> None:
    async with Agent("a", url) as agent:
        for first in range(0, waiting + 1, 10_000):
            numbers = range(first, min(first + 10_000, waiting + 1))
            setups = [
                {"type": "setup", "id": str(n), "dst": f"d{n % 150}", "bandwidth": 0.6 + n / 1e6} for n in numbers
            ]
            agent.uplink.connection.publish(agent.uplink.topics.of("request", "a"), json.dumps(setups).encode())
        async with agent.call("b", 0.1):  # answered after all the others
            pass


def _history() -> list[Result]:
    async def make_calls(url: str, calls: int) -> None:
        async def caller() -> None:
            for _ in range(calls // 1000):
                async with take(1):
                    pass

        async with agent_client(url) as take:
            await asyncio.gather(*(caller() for _ in range(1000)))

    def sizes(controller: Child) -> tuple[int, int]:
        journal = sum(path.stat().st_size for path in Path(controller.log_file.parent).glob("callsched.db*"))
        return psutil.Process(controller.process.pid).memory_info().rss, journal

    with serving() as (url, controller):
        asyncio.run(make_calls(url, 300_000))
        early = sizes(controller)
        asyncio.run(make_calls(url, 700_000))
        late = sizes(controller)
    return [
        result
        for name, before, after in zip(("memory", "journal"), early, late, strict=True)
        for result in (
            Result(f"{name} after 1,000,000 calls", [after / MEGABYTE], "MB"),
            Result(f"{name} after 1,000,000 calls over 300,000", [after / before], at_most=1.15),
        )
    ]


def _take_over() -> list[Result]:
    seconds: dict[str, list[float]] = {"killed": [], "frozen": []}
    with private_postgres() as postgres, serving("--state", postgres.url) as (_, leader):
        standby = Child("the standby", leader.command, leader.log_file.with_name("standby.log"))
        try:
            for fate in ["killed", "frozen"] * 3:
                standby.start()
                standby.wait_for_output("standing by")
                started, process = time.perf_counter(), psutil.Process(leader.process.pid)
                process.kill() if fate == "killed" else process.suspend()
                standby.wait_for_output('"serving"')
                seconds[fate].append(time.perf_counter() - started)
                leader.kill()
                leader, standby = standby, leader
        finally:
            leader.kill()
            standby.kill()
    most = limits.DEFAULT_LEASE_SECONDS / 4
    return [Result(f"a standby takes over from a {fate} leader", seconds[fate], "s", at_most=most) for fate in seconds]
