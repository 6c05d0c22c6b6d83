"""Chains and random trees, with nodes n0, n1, ..."""

import random

from callsched_controller.network import Tree
from callsched_protocol.amounts import UNIT, Amount
from callsched_protocol.errors import InputError

MOST_NODES = 100_000


def node_name(number: int) -> str:
    return f"n{number}"


def chain(nodes: int, capacity: Amount = UNIT, *, duplex: bool = False) -> Tree:
    _check(nodes)
    return Tree({(node_name(node - 1), node_name(node)): capacity for node in range(1, nodes)}, duplex=duplex)


def random_tree(nodes: int, capacity: Amount = UNIT, *, duplex: bool = False, seed: int = 0) -> Tree:
    """Each node hangs from one of those before it, all equally likely."""
    _check(nodes)
    chance = random.Random(seed)
    links = {(node_name(chance.randrange(node)), node_name(node)): capacity for node in range(1, nodes)}
    return Tree(links, duplex=duplex)


def _check(nodes: int) -> None:
    if not 2 <= nodes <= MOST_NODES:
        raise InputError(f"a generated network has from 2 to {MOST_NODES:,} nodes, not {nodes:,}")
