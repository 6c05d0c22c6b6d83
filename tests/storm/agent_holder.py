"""A process that makes calls through `callsched.Agent`, and writes down what it believes."""

import asyncio
import time

from callsched import Agent, CallLost, CallRejected
from tests.storm.borrower import Borrower
from tests.storm.diary import TRUSTED_SHARE
from tests.storm.workload import CALLS_AT_ONCE, TICK, Workload


async def main(workload):
    async with Agent(workload.node, workload.broker, prefix=workload.prefix, connect_timeout=3600) as agent:
        await asyncio.gather(*(call_until_calm(agent, workload) for _ in range(CALLS_AT_ONCE)))
        fate = None
        while fate != "completed":
            await asyncio.sleep(TICK)
            fate = await make_call(agent, workload)


async def call_until_calm(agent, workload):
    while not workload.is_calm:
        await make_call(agent, workload)
        await asyncio.sleep(TICK)


async def make_call(agent, workload):
    wish, fate = workload.ask(), "lost"
    borrower = Borrower(agent, wish, workload.diary)
    try:
        async with borrower.call as call:
            try:
                workload.diary.write("started", wish.name, epoch=call.admission.epoch)
                fate = await hold(call, borrower, wish, workload)
            finally:
                workload.diary.write("ended", wish.name, fate=fate)
    except TimeoutError:
        workload.diary.write("ended", wish.name, fate=(fate := "withdrawn"))
    except CallRejected:
        workload.diary.write("ended", wish.name, fate=(fate := "rejected"))
    except CallLost:
        workload.diary.write("ended", wish.name, fate=(fate := "lost"))
    return fate


async def hold(call, borrower, wish, workload):
    end, written = time.monotonic() + wish.seconds, 0
    while True:
        now = time.monotonic()  # first, so that a freeze among these lines cannot stretch the belief
        if call.lost:
            return "lost"
        until = max(now, now + borrower.floor_booked_for - (1 - TRUSTED_SHARE) * call.lease)
        if until > written + 0.001:
            workload.diary.write("holds", wish.name, at=now, until=until)
            written = until
        await borrower.tick()
        if now >= end or workload.is_calm:
            return "completed"
        await asyncio.sleep(TICK)


if __name__ == "__main__":
    asyncio.run(main(Workload()))
