"""What a long waiting list costs the engine, when all bandwidths and durations differ.

It runs the engine alone. On the star the cost follows the number of leaf pairs with waiting calls, which is still
growing at 10,000; the ratio there ranged from 1.5 to 2.2.

|                                                   | a 150-leaf star  | one link             |
| a call among 100,000 waiting, over among 10,000   | see the manual   | 1.1 (0.8 to 4.0)     |
| the same in the first release                     | 1.5 (1.4 to 2.9) | 1.1 (1.0 to 8.0)     |
| one rescan of the list, over a whole call         | 570 (520 to 610) | 1,200 (330 to 1,270) |
| memory of 100,000 waiting calls                   | see the manual   | 54 MB                |
"""

import heapq
import random
import time
import tracemalloc
from collections.abc import Callable

from benchmarks._versions import released_results
from benchmarks.harness import MEGABYTE, Result, interleaved, ratios
from callsched_controller.engine import Engine
from callsched_controller.engine.calls import WAITING
from callsched_controller.network import HUB, Star
from callsched_controller.settings import Settings
from callsched_protocol.amounts import UNIT
from callsched_protocol.requests import Setup, Teardown

_LEAVES = [f"leaf{number}" for number in range(150)]
_SHAPES: dict[str, Callable[[random.Random], list[str]]] = {
    "a 150-leaf star": lambda chance: chance.sample(_LEAVES, 2),
    "one link": lambda chance: ["leaf0", HUB],
}


class _SteadyLoad:
    """Each call that ends is replaced by a new one, so the list keeps its length."""

    def __init__(self, shape: str, waiting: int) -> None:
        self.engine = Engine(Settings(Star(UNIT)))
        self._ends = _SHAPES[shape]
        self._chance = random.Random(1)
        self._to_end: list[tuple[int, str, str]] = []
        self._made = 0
        while missing := max(waiting - self.engine.waiting_count, 0):
            self._step(0, [self._setup() for _ in range(min(missing, 1000))])

    def seconds_per_call(self, calls: int = 2000) -> float:
        setups = [self._setup() for _ in range(calls)]
        started = time.process_time()
        for setup in setups:
            now, src, call_id = heapq.heappop(self._to_end)
            self._step(now, [(src, Teardown(call_id))])
            self._step(now, [setup])
        return (time.process_time() - started) / calls

    def seconds_per_rescan(self) -> float:
        """One pass over the list, with every path looked up beforehand."""
        calls = [(call.bandwidth, call.route.loads) for call in self.engine.calls.live() if call.state is WAITING]
        started = time.process_time()
        for bandwidth, loads in calls:
            if all(bandwidth <= load.room for load in loads):
                raise AssertionError("a call fits, and waits")
        return time.process_time() - started

    def _setup(self) -> tuple[str, Setup]:
        self._made += 1
        src, dst = self._ends(self._chance)
        return src, Setup(str(self._made), dst, self._chance.randrange(UNIT // 1000, UNIT))

    def _step(self, now: int, requests: list[tuple[str, Setup | Teardown]]) -> None:
        for call in self.engine.step(now, requests).admitted:
            heapq.heappush(self._to_end, (now + self._chance.randrange(1, 10**9), call.src, call.id))


def run() -> list[Result]:
    results, released = [], released_results("waiting_list")
    for shape in _SHAPES:
        tracemalloc.start()
        long = _SteadyLoad(shape, 100_000)
        megabytes = tracemalloc.get_traced_memory()[0] / MEGABYTE
        tracemalloc.stop()
        short = _SteadyLoad(shape, 10_000)
        runs = {"short": short.seconds_per_call, "long": long.seconds_per_call, "rescan": long.seconds_per_rescan}
        seconds = interleaved(runs)
        growth = f"{shape}: a call among 100,000 over one among 10,000"
        results += [
            Result(growth, ratios(seconds["long"], seconds["short"]), at_most=4),
            Result(f"{growth}, in the release", released[growth].samples),
            Result(f"{shape}: a call among 100,000", [1e6 * each for each in seconds["long"]], "µs"),
            Result(
                f"{shape}: a rescan of 100,000 over a whole call",
                ratios(seconds["rescan"], seconds["long"]),
                at_least=50,
            ),
            Result(f"{shape}: memory of 100,000 waiting calls", [megabytes], "MB", at_most=200),
        ]
    return results
