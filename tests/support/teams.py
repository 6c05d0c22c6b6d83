"""Two groups of weights 3 and 1 that always have calls waiting for one link, under a real controller."""

import asyncio
import random
import time
from collections import Counter

NETWORK = """
weights = { research = 3, backups = 1 }
links = [{ a = "hub", b = "research" }, { a = "hub", b = "backups" }, { a = "hub", b = "archive" }]
"""


async def share_of_research(agents, terms, *, seconds, hold_seconds):
    """`terms` has each group's bandwidth, and how many calls it keeps asking for."""
    served, draw = Counter(), random.Random(0)

    async def keep_calling(group, bandwidth):
        while True:
            async with agents[group].call("archive", bandwidth, group=group) as call:
                started = time.monotonic()
                await asyncio.sleep(hold_seconds * draw.uniform(0.5, 1.5))
                served[group] += call.bandwidth * (time.monotonic() - started)

    async with asyncio.TaskGroup() as tasks:
        callers = [
            tasks.create_task(keep_calling(group, bandwidth))
            for group, (bandwidth, count) in terms.items()
            for _ in range(count)
        ]
        await asyncio.sleep(seconds)
        for caller in callers:
            caller.cancel()
    return served["research"] / served.total()
