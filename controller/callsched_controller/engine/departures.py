"""Where the calls of removed nodes run. A controller needs that for a call of which only the holder tells it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain, islice

from callsched_controller.network import Network, Tree
from callsched_controller.scheduling.claims import Claim, Ends

_STAND_INS_KEPT = 100_000


@dataclass(frozen=True)
class Departures:
    # For a removed node, the node by which all its paths left what was removed. The latest come first.
    stand_ins: dict[str, str] = field(default_factory=dict)
    # Where there were several such nodes: what is left of the paths that calls are known to use.
    remnants: dict[Ends, Ends] = field(default_factory=dict)
    # For the paths that nobody told us of. It is neither journalled nor passed on.
    last_tree: Tree | None = field(default=None, compare=False)

    def after(self, old: Network | None, new: Network, claims: Iterable[Claim]) -> "Departures":
        exits = _sole_exits(old, new) if isinstance(old, Tree) else {}
        earlier = ((node, exits.get(stand_in, stand_in)) for node, stand_in in self.stand_ins.items())
        valid = ((node, at) for node, at in chain(exits.items(), earlier) if node not in new and at in new)
        later = Departures(dict(islice(valid, _STAND_INS_KEPT)), last_tree=old if isinstance(old, Tree) else None)
        booked = self.remnants | {(claim.src, claim.dst): claim.ends for claim in claims}
        for pair, ends in booked.items():
            if later.ends_of(new, *pair) is None and (via := remnant_of(pair, ends, old, new)):
                later.remnants[pair] = via
        return later

    def ends_of(self, network: Network, src: str, dst: str) -> Ends | None:
        a, b = self.remnants.get((src, dst)) or (
            node if node in network else self.stand_ins.get(node, node) for node in (src, dst)
        )
        return (a, b) if a in network and b in network else None

    def ends_by_last_tree(self, network: Network, src: str, dst: str) -> Ends | None:
        old = self.last_tree
        return remnant_of((src, dst), (src, dst), old, network) if old and src in old and dst in old else None


def remnant_of(pair: Ends, booked: Ends, old: Network | None, new: Network) -> Ends | None:
    """The first and last nodes that are left of a path, as it was `booked`; None if the call has both its ends.

    A journal of format 1 does not hold the old tree. Then the centre stands in, which on a star is right.
    """
    src, dst = pair
    if src in new and dst in new:
        return None
    nodes = [booked[0], new.centre, booked[1]] if old is None else _nodes_along(old, booked)
    left = [node for node in (src, *nodes, dst) if node in new] or [new.centre]
    return left[0], left[-1]


def _nodes_along(network: Network, ends: Ends) -> list[str]:
    nodes = [ends[0]]
    for a, b in network.path(*ends):
        nodes.append(b if a == nodes[-1] else a)
    return nodes


def _sole_exits(old: Tree, new: Network) -> dict[str, str]:
    exits: dict[str, str] = {}
    seen: set[str] = set()
    for start in old.levels:
        if start in new or start in seen:
            continue
        part, borders = [start], []
        seen.add(start)
        for node in part:
            for neighbour in old.neighbours[node]:
                if neighbour in new:
                    borders.append(neighbour)
                elif neighbour not in seen:
                    seen.add(neighbour)
                    part.append(neighbour)
        if len(borders) <= 1:
            exits |= dict.fromkeys(part, borders[0] if borders else new.centre)
    return exits
