"""Today's agent and controller beside those of the first release, taken from git: calls, starts and takeovers.

They take turns, each with its own Mosquitto. The claim and the roll call delay the first admission: by 0.80 s at a
first start and at a clean restart, and by 0.76 s at a takeover.
"""

import asyncio
import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial

from benchmarks._operating import serving
from benchmarks._versions import both_versions
from benchmarks.harness import Missing, Result, interleaved
from callsched import Agent
from callsched_testbed.local.processes import Child
from tests.support.postgres import find_postgres, private_postgres

# Short turns, since the machine's speed drifts; and new processes now and then, since each has a luck of its own.
STARTS = 6
TURNS_PER_START = 15

# Runs under either version's packages, which both have these workloads.
_CALLER = """
import asyncio, sys
from benchmarks._callers import agent_client, calls_per_second, setup_seconds

async def main():
    async with agent_client(sys.argv[1]) as take:
        while line := await asyncio.to_thread(sys.stdin.readline):
            callers = int(line)
            print(await (calls_per_second(take, callers, 0.2) if callers else setup_seconds(take, 100)), flush=True)

asyncio.run(main())
"""


def run() -> list[Result]:
    if not find_postgres():
        raise Missing("PostgreSQL is missing: apt install postgresql")
    with both_versions() as versions:
        return [*call_results(versions, "the release's"), *_starts(versions)]


def call_results(versions: Mapping[str, Mapping[str, str]], whose: str, starts: int = STARTS) -> list[Result]:
    """Both use the same kind of broker in turn, so the time of an echo cancels out."""
    over_release: dict[int, list[float]] = {0: [], 1: [], 1000: []}  # by the number of callers; 0 for a setup
    for _ in range(starts):
        with contextlib.ExitStack() as stack:
            measures = {name: stack.enter_context(_caller(variables)) for name, variables in versions.items()}
            for callers, samples in over_release.items():
                for turn in range(TURNS_PER_START):
                    figures = {name: measures[name](callers) for name in sorted(versions, reverse=bool(turn % 2))}
                    samples.append(figures["today"] / figures["release"])
    return [
        Result(f"a setup, over {whose}", over_release[0], at_most=1.05),
        Result(f"whole calls by 1 caller, over {whose}", over_release[1], at_least=0.95),
        Result(f"whole calls by 1,000 callers, over {whose}", over_release[1000], at_least=0.95),
    ]


@contextlib.contextmanager
def _caller(variables: Mapping[str, str]) -> Iterator[Callable[[int], float]]:
    with (
        serving(variables=variables) as (url, _),
        subprocess.Popen(
            [sys.executable, "-P", "-c", _CALLER, url],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **variables},
            text=True,
        ) as process,
    ):

        def measure(callers: int) -> float:
            assert process.stdout is not None
            print(callers, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield measure


def _starts(versions: Mapping[str, Mapping[str, str]]) -> list[Result]:
    results = []
    for what, measure in (("a first start", _first_start), ("a clean restart", _restart), ("a takeover", _takeover)):
        seconds = interleaved({name: partial(measure, variables) for name, variables in versions.items()}, 11)
        longer = [today - release for today, release in zip(seconds["today"], seconds["release"], strict=True)]
        results.append(Result(f"{what} until the first admission, beyond the release's", longer, "s", at_most=1))
    return results


def _first_start(variables: Mapping[str, str]) -> float:
    with serving("--prefix", "other", variables=variables) as (url, other):
        controller = Child("the controller", other.command[:-2], other.log_file.with_name("first.log"), variables)
        try:
            return _seconds_to_admission(url, controller.start, controller)
        finally:
            controller.kill()


def _restart(variables: Mapping[str, str]) -> float:
    with serving(variables=variables) as (url, controller):
        controller.stop()
        return _seconds_to_admission(url, controller.start, controller)


def _takeover(variables: Mapping[str, str]) -> float:
    with private_postgres() as postgres, serving("--state", postgres.url, variables=variables) as (url, leader):
        standby = Child("the standby", leader.command, leader.log_file.with_name("standby.log"), variables)
        try:
            standby.start()
            standby.wait_for_output("standing by")
            return _seconds_to_admission(url, leader.kill, standby)
        finally:
            standby.kill()


def _seconds_to_admission(url: str, cause: Callable[[], None], controller: Child) -> float:
    async def call() -> None:
        async with Agent("a", url) as agent, agent.call("b", 1, timeout=10):
            pass

    started = time.perf_counter()
    cause()
    controller.wait_for_output('"serving"')
    asyncio.run(call())
    return time.perf_counter() - started
