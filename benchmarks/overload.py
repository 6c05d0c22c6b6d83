"""A flood of setups at ten times the rate that the controller serves, beside a caller who behaves.

The flood lasts 20 s, with `--no-fsync` and a lease of 5 s. Half its setups are refused, and the rest queued or dropped.
"""

import asyncio
import itertools
import time

import psutil

from benchmarks._callers import agent_client, calls_per_second
from benchmarks._operating import serving
from benchmarks.harness import MEGABYTE, Result
from callsched import Agent, Broker, CallRejected
from callsched_protocol.mqtt.connection import Connection
from callsched_protocol.topics import Topics

SECONDS = 20
HELD_CALLS = 100
_BATCH = 2000


def run() -> list[Result]:
    with serving() as (url, controller):
        return asyncio.run(_measure(url, psutil.Process(controller.process.pid)))


async def _measure(url: str, controller: psutil.Process) -> list[Result]:
    async with agent_client(url) as take:
        rate = await calls_per_second(take, 1000)
    peak, teardown_seconds, refusals = 0, [], 0

    def count_refusals(topic: str, payload: bytes, is_retained: bool) -> None:
        nonlocal refusals
        refusals += payload.count(b'"queue_full"')

    async with Agent("good", url) as agent, Agent("other", url) as other, Connection(Broker.from_url(url)) as flooder:
        await flooder.subscribe([Topics().of("event", "flood")], count_refusals)
        calls = [await agent.call("other", 0.001, lease=5, on_lost="continue").__aenter__() for _ in range(HELD_CALLS)]
        events = other.events()
        flood = asyncio.create_task(_flood(flooder, 10 * rate))
        while not flood.done():
            await asyncio.sleep(1)
            call, started = calls.pop(), time.perf_counter()
            await call.__aexit__(None, None, None)
            while (event := await anext(events)).type != "released" or event.id != call.id:
                pass
            teardown_seconds.append(time.perf_counter() - started)
            peak = max(peak, controller.memory_info().rss)
        ended = time.perf_counter()
        while not await _is_admitted(other):
            peak = max(peak, controller.memory_info().rss)
        recovery_seconds = time.perf_counter() - ended
        lost = sum(bool(call.lost) for call in calls)
    return [
        Result("overload: setups offered, over the calls served before", [flood.result() / SECONDS / rate], at_least=9),
        Result("overload: live calls lost, with a lease of 5 s", [lost], "", at_most=0),
        Result("overload: a teardown takes", teardown_seconds, "s", at_most=2),
        Result("overload: setups refused as queue_full", [100 * refusals / flood.result()], "%", at_least=1),
        Result("overload: the controller's peak memory", [peak / MEGABYTE], "MB", at_most=1500),
        Result("overload: a new call is admitted again after", [recovery_seconds], "s", at_most=60),
    ]


async def _flood(flooder: Connection, rate: float) -> int:
    """Calls that can only wait, so that they pile up. Returns how many were sent."""
    template = b",".join(b'{"type":"setup","id":"@-%d","dst":"x","bandwidth":1}' % n for n in range(_BATCH))
    topic, started = Topics().of("request", "flood"), time.perf_counter()
    for batch in itertools.count():
        if time.perf_counter() - started >= SECONDS:
            break
        flooder.publish(topic, b"[%b]" % template.replace(b"@", b"%d" % batch))
        await asyncio.sleep(started + batch * _BATCH / rate - time.perf_counter())
    return batch * _BATCH


async def _is_admitted(agent: Agent) -> bool:
    try:
        async with agent.call("elsewhere", 0.1, timeout=1):
            return True
    except (CallRejected, TimeoutError):
        await asyncio.sleep(0.2)
        return False
