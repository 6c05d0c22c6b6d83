"""Small random logs on trees whose links change by the hour, the same every day. Times are whole hours."""

import random
from dataclasses import dataclass
from fractions import Fraction

from callsched_controller.network import Tree
from callsched_controller.network.timetables import EVERY_DAY, Entry, Line
from callsched_protocol.amounts import UNIT, Share
from callsched_testbed.logs.durations import HOUR
from callsched_testbed.logs.log import Log, LoggedCall
from callsched_testbed.logs.paths import most_room

CAPACITIES = (0, 1, 2, 4, 4)
SHARES = (Fraction(1, 4), Fraction(1, 2), Fraction(1))


@dataclass
class Daily:
    links: dict  # (a, b) -> its own capacity
    lines: dict
    calls: list  # (src, dst, amount or share, duration, arrival, priority)

    @property
    def duplex_links(self):
        return [link for link, line in self.lines.items() if line.reverse_capacity is not None]

    def capacity(self, a, b, hour):
        link = (a, b) if (a, b) in self.links else (b, a)
        is_back = link != (a, b) and link in self.duplex_links
        for entry in self.lines[link].timetable:
            if (hour * 3600 - entry.start) % 86400 < (entry.end - entry.start) % 86400:
                return entry.reverse_capacity if is_back else entry.capacity
        return self.lines[link].reverse_capacity if is_back else self.links[link]

    def log(self, ceilings=()):
        network, calls = Tree(self.links, lines=self.lines), []
        for number, (src, dst, asked, duration, arrival, priority) in enumerate(self.calls):
            share = Share(asked) if isinstance(asked, Fraction) else None
            bandwidth = share.of(most_room(network, src, dst)) if share else asked
            ceiling = ceilings[number % len(ceilings)] if ceilings else None
            call = LoggedCall(str(number), src, dst, bandwidth, duration * HOUR, arrival * HOUR, priority, ceiling)
            calls.append(call.asking_for(share) if share else call)
        return Log(calls, network)


def daily(seed, most_calls=8, most_nodes=6):
    draw = random.Random(seed)
    nodes = [f"n{number}" for number in range(draw.randint(2, most_nodes))]
    links = {(draw.choice(nodes[:at]), nodes[at]): UNIT * draw.choice((2, 4)) for at in range(1, len(nodes))}
    drawn = Daily(links, {link: _line(draw, draw.choice((0, 1, 2)) if at else 1) for at, link in enumerate(links)}, [])
    network, wanted = Tree(links, lines=drawn.lines), draw.randint(2, most_calls)
    while len(drawn.calls) < wanted:
        src, dst = draw.sample(nodes, 2)
        asked = draw.choice(SHARES) if draw.random() < 0.3 else UNIT * draw.choice((1, 1, 2, 3, 4))
        if most_room(network, src, dst) >= asked:
            drawn.calls.append((src, dst, asked, draw.randint(1, 5), draw.randrange(8), draw.choice((0, 0, 0, 1))))
    return drawn


def _line(draw, entries):
    """The evening has no entry, so every path is open then."""
    is_duplex = draw.random() < 0.3

    def entry():
        start = draw.randrange(12)
        there, back = (UNIT * draw.choice(CAPACITIES) for _ in range(2))
        return Entry(EVERY_DAY, start * 3600, (start + draw.randint(1, 6)) * 3600, there, back if is_duplex else None)

    return Line(UNIT * draw.choice((1, 4)) if is_duplex else None, tuple(entry() for _ in range(entries)))
