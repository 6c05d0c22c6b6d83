"""How close a call comes to the transport's limit, with the journal on, beside Redis and dask.

The unit is an echo: a bare aiomqtt round trip at QoS 1 through the same Mosquitto, to a process that answers. It ranged
from 0.8 to 1.2 ms. The setup is on an idle link, and the default journal is flushed at every commit.

Redis runs a weighted semaphore over two keys as Lua scripts, through redis-py's asyncio client with hiredis and a pool
of 100 connections. Waiters block on a list, and the append-only file is synced once a second. It knows no paths, tells
no destination, lets no small call pass a large one, and records leases without renewing or expiring them.

dask's `Semaphore` has no weights and one resource, so it gets the easier job of a single count. It keeps its state in
the scheduler's memory, and can be overbooked when a lease times out.

What limits callsched is Python's time per call, about 30 µs in the agent and as much in the controller. The
controller's largest items are the SQLite commit, checking requests, and writing events. A caller that cannot be batched
pays for its own packets and for the flush.
"""

import asyncio
import contextlib
from collections import defaultdict
from collections.abc import Callable
from functools import partial

from benchmarks._callers import agent_client, calls_per_second, hand_over_seconds, setup_seconds
from benchmarks._echo import answering, echo_seconds
from benchmarks._operating import serving
from benchmarks._peers import Take, dask_client, dask_scheduler, redis_client, redis_server
from benchmarks.harness import Result, ratios

ROUNDS = 5
CALLERS = (1, 100, 1000)
_TARGETS = {("callsched", "setup"): {"at_most": 2}, ("callsched", 1000): {"at_least": 8}}


def run() -> list[Result]:
    samples: defaultdict[tuple[str, str | int], list[float]] = defaultdict(list)
    echoes = []
    with serving() as (url, _), answering(url), redis_server() as redis_port, dask_scheduler() as dask_port:
        clients = {
            "callsched": partial(agent_client, url),
            "Redis": partial(redis_client, redis_port),
            "dask": partial(dask_client, dask_port),
        }
        for _ in range(ROUNDS):
            for name, client in clients.items():
                echoes.append(asyncio.run(echo_seconds(url)))
                for measure, value in asyncio.run(_measure(client, echoes[-1])).items():
                    samples[name, measure].append(value)
    results = [Result("one echo", [1000 * echo for echo in echoes], "ms")]
    for measure in ("setup", "hand-over", *CALLERS):
        for name in clients:
            is_time = isinstance(measure, str)
            title = f"{name}: {measure}" if is_time else f"{name}: whole calls, {measure:,} at once"
            unit = "echoes" if is_time else "per echo"
            results.append(Result(title, samples[name, measure], unit, **_TARGETS.get((name, measure), {})))
    for peer in ("Redis", "dask"):
        lead = ratios(samples["callsched", 1000], samples[peer, 1000])
        results.append(Result(f"callsched over {peer}, 1,000 at once", lead, at_least=1))
    return results


async def _measure(
    client: Callable[[], contextlib.AbstractAsyncContextManager[Take]], echo: float
) -> dict[str | int, float]:
    async with client() as take:
        times = {"setup": await setup_seconds(take) / echo, "hand-over": await hand_over_seconds(take) / echo}
        return times | {callers: await calls_per_second(take, callers) * echo for callers in CALLERS}
