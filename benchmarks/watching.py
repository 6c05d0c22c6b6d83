"""What an open dashboard and `status --watch` cost a controller that has 100,000 calls waiting.

The share of the throughput that is left ranged from 0.89 to 1.03.
"""

import asyncio
import contextlib
import json
import random
import re
import subprocess
import threading
import time
from collections.abc import Iterator
from functools import partial
from urllib.request import ProxyHandler, build_opener

import psutil

from benchmarks._operating import serving
from benchmarks.harness import CALLSCHED, Result, interleaved, ratios
from callsched import Agent

WAITING = 100_000
LEAVES = 150
CALLERS = 500
SECONDS = 6


def run() -> list[Result]:
    with serving("--http", "0", "--lease", "3600") as (url, controller):
        page = re.findall(r"http://[^\"]+", controller.output())[0]
        asyncio.run(_fill_list(url, page))
        process = psutil.Process(controller.process.pid)
        with _watched(url, page):
            before = sum(process.cpu_times()[:2])
            time.sleep(2 * SECONDS)
            share = (sum(process.cpu_times()[:2]) - before) / (2 * SECONDS)

        def watched_throughput() -> float:
            with _watched(url, page):
                return _throughput(url)

        _throughput(url)
        rates = interleaved({"alone": partial(_throughput, url), "watched": watched_throughput})
    return [
        Result("throughput while watched, over that alone", ratios(rates["watched"], rates["alone"]), at_least=0.9),
        Result("the controller's time that watching takes", [100 * share], "%", at_most=10),
    ]


async def _fill_list(url: str, page: str) -> None:
    """Every leaf's link is held whole, so all the other calls wait."""
    chance = random.Random(1)
    async with Agent("hub", url) as agent:
        publish, topics = agent.uplink.connection.publish, agent.uplink.topics
        holds = [{"type": "setup", "id": str(leaf), "dst": str(leaf), "bandwidth": 1} for leaf in range(LEAVES)]
        publish(topics.of("request", "hub"), json.dumps(holds).encode())
        for leaf in range(LEAVES):
            others = [str(other) for other in range(LEAVES) if other != leaf]
            setups = [
                {"type": "setup", "id": str(number), "dst": chance.choice(others), "bandwidth": chance.uniform(0.01, 1)}
                for number in range(leaf, WAITING, LEAVES)
            ]
            publish(topics.of("request", str(leaf)), json.dumps(setups).encode())
        async with asyncio.timeout(120):
            while (await asyncio.to_thread(_look_at, page)) < WAITING:  # noqa: ASYNC110 (another process)
                await asyncio.sleep(0.2)


def _look_at(page: str) -> int:
    with build_opener(ProxyHandler({})).open(page + "view.json", timeout=60) as response:
        return int(json.load(response)["counts"]["queued"])


@contextlib.contextmanager
def _watched(url: str, page: str) -> Iterator[None]:
    """The page's own requests, without a browser: drawing is the work of the viewer's machine."""
    done = threading.Event()

    def keep_looking() -> None:
        while not done.wait(1):
            _look_at(page)

    with subprocess.Popen([*CALLSCHED, "status", "--watch", "--broker", url], stdout=subprocess.PIPE) as watch:
        assert watch.stdout is not None
        assert f"{WAITING:,} waiting" in watch.stdout.readline().decode()
        threads = [threading.Thread(target=keep_looking), threading.Thread(target=watch.stdout.read)]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            done.set()
            watch.terminate()
            for thread in threads:
                thread.join()


def _throughput(url: str) -> float:
    async def caller(agent: Agent, until: float) -> int:
        calls = 0
        while time.monotonic() < until:
            async with agent.call("sink", "0.001"):
                calls += 1
        return calls

    async def measure() -> float:
        async with Agent("source", url) as agent:
            started = time.monotonic()
            calls = await asyncio.gather(*(caller(agent, started + SECONDS) for _ in range(CALLERS)))
            return sum(calls) / (time.monotonic() - started)

    return asyncio.run(measure())
