"""Messages per call with one controller for each level-root: their engines, joined by a broker in memory.

The tree is complete and binary, and calls come one at a time. Local calls stay within four leaves; uniform ones join
any two. A call costs three messages for each owner but its home. The centre's controller also receives each setup and
teardown, and drops those of other homes unread. Each cell has the messages that controllers receive per call, and the
busiest controller's share of them.

| nodes | ls, local | ls, uniform | lsl, uniform | links on a uniform path |
|    15 | 8.0; 25%  | 12.5; 25%   | 21.1; 35%    |  4.8                    |
|   255 | 8.1; 25%  | 34.3; 8.8%  | 43.7; 17%    | 12.1                    |
| 4,095 | 8.1; 25%  | 57.9; 5.2%  | 67.4; 11%    | 20.0                    |
"""

import json
import random
from collections import Counter, defaultdict, deque

from benchmarks.harness import Result
from callsched_controller.core.wire import Wire, topics_to_read
from callsched_controller.network import Tree
from callsched_controller.scheduling.orders import LS, LSL
from callsched_controller.scheduling.policy import Policy
from callsched_controller.settings import Settings
from callsched_protocol.amounts import UNIT
from callsched_protocol.topics import Topics

CALLS = 400
TOPICS = Topics()


def run() -> list[Result]:
    return [
        result
        for policy, traffic in ((LS, "local"), (LS, "uniform"), (LSL, "uniform"))
        for nodes in (15, 255, 4095)
        for result in _measure(nodes, policy, traffic)
    ]


class _Fleet:
    """No time passes, so nothing is repeated, and only what a call causes is counted."""

    def __init__(self, tree: Tree, policy: Policy) -> None:
        self.received: Counter[Wire] = Counter()
        self._readers: defaultdict[str, list[Wire]] = defaultdict(list)
        for root in tree.roots:
            wire = Wire(Settings(tree, policy, only_roots=(root,)), TOPICS, (), 0)
            wire.engine.resume(0)  # with no roll call
            for topic in topics_to_read(wire.engine.settings, TOPICS):
                self._readers[topic].append(wire)

    def request(self, src: str, **request: object) -> None:
        messages = deque([(TOPICS.of("request", src), json.dumps(request).encode())])
        while messages:
            topic, payload = messages.popleft()
            for wire in self._readers[topic] + self._readers[topic.rpartition("/")[0] + "/+"]:
                self.received[wire] += 1
                if "/request/" not in topic or wire.engine.settings.is_home_of(src):
                    wire.handle(0, topic, payload)
                    messages += wire.outbox.take()


def _measure(nodes: int, policy: Policy, traffic: str) -> list[Result]:
    """A complete binary tree whose leaves call each other, one call at a time, so that no messages are batched."""
    tree = Tree({(str(node // 2), str(node)): UNIT for node in range(2, nodes + 1)})
    fleet, draw = _Fleet(tree, policy), random.Random(1)
    leaves, links = range(nodes // 2 + 1, nodes + 1), 0
    for number in range(CALLS):
        src, dst = draw.sample(leaves, 2)
        if traffic == "local":  # within the leaf's group of four
            dst = src ^ draw.randint(1, 3)
        fleet.request(str(src), type="setup", id=str(number), dst=str(dst), bandwidth=0.1)
        assert sum(wire.engine.active_count for wire in fleet.received) == 1
        fleet.request(str(src), type="teardown", id=str(number))
        links += len(tree.path(str(src), str(dst)))
    handled = fleet.received.values()
    title = f"{policy.name}, {traffic}, {nodes:,} nodes"
    # An owner costs a question, an answer and a release. Besides, a call has two requests, which the centre's
    # controller receives too, and under `lsl` its round.
    most = 3 * links / CALLS + (14 if policy.by_levels else 4)
    return [
        Result(f"{title}: links on a path", [links / CALLS], ""),
        Result(f"{title}: messages to controllers per call", [sum(handled) / CALLS], "", at_most=most),
        Result(f"{title}: the busiest controller's share", [100 * max(handled) / sum(handled)], "%"),
    ]
