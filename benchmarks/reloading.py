"""A site is added under load: to 10,000 hosts with 100,000 calls, by SIGHUP and by a restart; and to a small tree.

It times the new host's first call, and no lease may be lost. The small tree has 20 hosts and 1,000 calls. On the large
one the time ranged from 0.8 to 2.2 s, and is 0.80 of a restart if every call's path changes too.
"""

import asyncio
import contextlib
import itertools
import logging
import random
import signal
import tempfile
import time
from collections.abc import Awaitable, Callable
from pathlib import Path

from benchmarks._operating import serving
from benchmarks.harness import Result, ratios
from callsched import Agent, Call, CallRejected
from callsched_testbed.local.processes import Child

LEASE_SECONDS = 30
ROUNDS = 3


class Site:
    def __init__(self, racks: int, hosts: int, file: Path) -> None:
        self.hosts = [f"host{rack}-{host}" for rack in range(racks) for host in range(hosts)]
        self.links = {host: f"rack{host[4:].partition('-')[0]}" for host in self.hosts}
        self.links |= {f"rack{rack}": "core" for rack in range(racks)}
        self._file = file
        self._numbers = itertools.count()
        self.write()

    def write(self) -> None:
        rows = "".join(f'{{ a = "{above}", b = "{node}" }},\n' for node, above in self.links.items())
        self._file.write_text(f"links = [\n{rows}]\n")

    def add_host(self, *, moves_every_call: bool = False) -> str:
        name = f"new{next(self._numbers)}"
        if moves_every_call:  # a new switch comes between the core and every rack
            self.links = {node: f"{name}-switch" if node.startswith("rack") else at for node, at in self.links.items()}
            self.links[f"{name}-switch"] = "core"
        self.links[name] = "rack0"
        self.write()
        return name


def run() -> list[Result]:
    logging.getLogger("callsched").setLevel(logging.ERROR)  # every agent would report each restart
    large, small = _measure(100, 100, 100_000), _measure(5, 4, 1000)
    what = "10,000 hosts, 100,000 calls"
    return [
        Result(f"{what}: SIGHUP to a new site's first call", large["sighup"], "s"),
        Result(f"{what}: that, over a restart", ratios(large["sighup"], large["restart"]), at_most=1),
        Result(f"{what}: the same when every path changes", ratios(large["all"], large["restart"]), at_most=1),
        Result(f"{what}: leases lost", large["lost"], "", at_most=0),
        Result("20 hosts, 1,000 calls: SIGHUP to a new site's first call", small["sighup"], "s", at_most=1),
    ]


def _measure(racks: int, hosts: int, calls: int) -> dict[str, list[float]]:
    with tempfile.TemporaryDirectory() as folder:
        site = Site(racks, hosts, file := Path(folder, "network.toml"))
        options = ("--network", str(file), "--state", f"{folder}/journal.db", "--lease", str(LEASE_SECONDS))
        with serving(*options) as (url, controller):
            return asyncio.run(_under_load(url, controller, site, calls))


async def _under_load(url: str, controller: Child, site: Site, calls: int) -> dict[str, list[float]]:
    held: list[Call] = []
    all_held, done, draw = asyncio.Event(), asyncio.Event(), random.Random(0)
    sources = draw.sample(site.hosts, min(100, len(site.hosts) // 2))
    targets = sorted(set(site.hosts).difference(sources))

    async def hold(agent: Agent) -> None:
        async with agent.call(draw.choice(targets), "1e-6", on_lost="continue") as call:
            held.append(call)
            if len(held) == calls:
                all_held.set()
            await done.wait()

    async def hang_up() -> None:
        controller.process.send_signal(signal.SIGHUP)

    async def restart() -> None:
        await asyncio.to_thread(controller.stop)
        controller.start()

    samples: dict[str, list[float]] = {"sighup": [], "all": [], "restart": []}
    async with contextlib.AsyncExitStack() as stack, asyncio.TaskGroup() as group:
        agents = [await stack.enter_async_context(Agent(source, url)) for source in sources]
        for agent in agents * (calls // len(agents)):
            group.create_task(hold(agent))
        await asyncio.wait_for(all_held.wait(), 120)
        for name in list(samples) * ROUNDS:
            host = site.add_host(moves_every_call=name == "all")
            samples[name].append(await _until_first_call(url, host, restart if name == "restart" else hang_up))
            await asyncio.sleep(calls / 20_000)
        await asyncio.sleep(LEASE_SECONDS if calls > 1000 else 0)
        samples["lost"] = [sum(bool(call.lost) for call in held)]
        done.set()
    return samples


async def _until_first_call(url: str, host: str, change: Callable[[], Awaitable[None]]) -> float:
    async with Agent(host, url) as agent:
        started = time.perf_counter()
        await change()
        while True:
            with contextlib.suppress(CallRejected):
                async with agent.call("core", "1e-6", timeout=120):
                    return time.perf_counter() - started
            await asyncio.sleep(0.05)
