"""Messages per call with one controller for each level-root, on the deterministic test network."""

from benchmarks.harness import Result
from callsched_controller.network import Tree
from callsched_controller.policies import LS, LSL, Policy
from callsched_controller.settings import Settings
from callsched_protocol.amounts import UNIT
from callsched_protocol.times import SECOND
from tests.histories.world import MILLISECOND, AgentProcess, Transfer, World

CALLS = 400


def run() -> list[Result]:
    return [
        result
        for policy, traffic in ((LS, "local"), (LS, "uniform"), (LSL, "uniform"))
        for nodes in (15, 255, 4095)
        for result in _measure(nodes, policy, traffic)
    ]


def _measure(nodes: int, policy: Policy, traffic: str) -> list[Result]:
    """A complete binary tree whose leaves call each other, one call at a time, so that no messages are batched."""
    tree = Tree({(str(node // 2), str(node)): UNIT for node in range(2, nodes + 1)})
    world = World(1, Settings(tree, policy), [[root] for root in tree.roots])
    world.weather.longest_delay_ns = MILLISECOND
    leaves, agents, links = range(nodes // 2 + 1, nodes + 1), {}, 0
    for _ in range(CALLS):
        src, dst = world.random.sample(leaves, 2)
        if traffic == "local":  # within the leaf's group of four
            dst = src ^ world.random.randint(1, 3)
        if src not in agents:
            agents[src] = AgentProcess(world, str(src), "tag")
        transfer = Transfer(agents[src], str(dst), UNIT // 10, 100 * MILLISECOND)
        transfer.begin()
        world.run(lambda transfer=transfer: transfer.fate and not world.in_flight, 60 * SECOND)
        links += len(tree.path(str(src), str(dst)))
    handled = [world.received[controller] for controller in world.controllers]
    title = f"{policy.name}, {traffic}, {nodes:,} nodes"
    # An owner costs a question, an answer and a release. Besides, a call has two requests, and under `lsl` its round.
    most = 3 * links / CALLS + (12 if policy.by_levels else 2)
    return [
        Result(f"{title}: links on a path", [links / CALLS], ""),
        Result(f"{title}: messages to controllers per call", [sum(handled) / CALLS], "", at_most=most),
        Result(f"{title}: the busiest controller's share", [100 * max(handled) / sum(handled)], "%"),
    ]
