"""What a holder process is told, and the calls that it draws. Both kinds of holder start from here."""

import random
import sys
from dataclasses import dataclass
from pathlib import Path

from tests.storm.diary import Diary
from tests.storm.tree import NODES

CALLS_AT_ONCE = 2
TICK = 0.05  # seconds between two looks at a call
CALM_FILE = "calm"

_BANDWIDTHS = ("1/10", "1/4", "1/3", "1/3", "1/2", "3/5")
_CEILINGS = ("100%", "100%", "2/3")
# How an elastic call learns its rate: it looks at `rate`; it also paces nothing, and so gives back; or by `on_rate`.
_MANNERS = ("looks", "looks", "idles", "follows", "follows", "follows")


@dataclass
class Wish:
    name: str
    dst: str
    bandwidth: str
    seconds: float
    patience: float | None
    lease: float
    ceiling: str | None  # plain clients leave it out
    manner: str
    seconds_to_follow: float


class Workload:
    """Its folder is the working directory. `life` counts the starts of this node's holder."""

    def __init__(self):
        self.node, self.broker, self.prefix, seed, life, lease = sys.argv[1:]
        self.diary = Diary(f"{self.node}.diary")
        self._life, self._lease = life, float(lease)
        self._random = random.Random(f"{seed} {self.node} {life}")
        self._calls = 0

    @property
    def is_calm(self):
        """The storm is over: end what is held, see the waiting calls through, complete one more, and exit."""
        return Path(CALM_FILE).exists()

    def ask(self):
        draw = self._random
        self._calls += 1
        wish = Wish(
            name=f"{self.node}-{self._life}-{self._calls}",
            dst=draw.choice([node for node in NODES if node != self.node]),
            bandwidth=draw.choice(_BANDWIDTHS),
            seconds=draw.uniform(*draw.choices([(0, 0.3), (0.5, 2), (5, 15)], weights=[12, 4, 1])[0]),
            patience=draw.choice([None, draw.uniform(0.1, 3)]),
            lease=self._lease * draw.choice([1, 1, 1, 1.2]),
            ceiling=draw.choice([None, draw.choice(_CEILINGS), draw.choice(_CEILINGS)]),
            manner=draw.choice(_MANNERS),
            seconds_to_follow=draw.choices([0, draw.uniform(0, 0.3), 60], weights=[10, 9, 1])[0],
        )
        self.diary.write("asked", wish.name, src=self.node, dst=wish.dst, bandwidth=wish.bandwidth)
        return wish
