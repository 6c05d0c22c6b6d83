"""Where calls are booked when the tree has changed."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from callsched_controller.engine.calls import ENDED, WAITING, Call, State
from callsched_controller.engine.outcome import Journalled
from callsched_controller.network import Network, Tree
from callsched_controller.scheduling.claims import Claim, Ends
from callsched_controller.settings import Settings


@dataclass
class Move:
    """Set while calls of an earlier tree may still be learnt. Those are booked whether they fit or not."""

    is_recent: bool = False
    stand_ins: dict[str, str] = field(default_factory=dict)  # for each removed node, the nearest that is left
    hearsay: Mapping[str, str] = field(default_factory=dict)  # the same, from controllers that knew the earlier tree

    def begin(self, old: Network | None, new: Network) -> None:
        self.is_recent, self.stand_ins = True, self.stand_ins_after(old, new)

    def end(self) -> None:
        self.is_recent, self.stand_ins = False, {}

    def stand_ins_after(self, old: Network | None, new: Network) -> dict[str, str]:
        nearest = _nearest_left(old, new) if isinstance(old, Tree) else {}
        earlier = {node: nearest.get(stand_in, stand_in) for node, stand_in in self.stand_ins.items()}
        return {node: stand_in for node, stand_in in (earlier | nearest).items() if node not in new}

    def ends_of(self, network: Network, src: str, dst: str) -> Ends | None:
        """For a call of which only its holder tells."""
        a, b = (node if node in network else self.stand_ins.get(node) or self.hearsay.get(node) for node in (src, dst))
        return (a, b) if a and b and a in network and b in network else None


def remnant(claim: Claim, old: Network | None, new: Network) -> Ends | None:
    """The first and last nodes of its old path that are left; None if it has both its ends.

    A journal of format 1 does not hold the old tree. Then the centre stands in, which on a star is right.
    """
    src, dst = claim.src, claim.dst
    if src in new and dst in new:
        return None
    nodes = [claim.ends[0], new.centre, claim.ends[1]] if old is None else _nodes_along(old, claim.ends)
    left = [node for node in (src, *nodes, dst) if node in new] or [new.centre]
    return left[0], left[-1]


def carry_over(
    stored: Iterable[tuple[Call, State]], old: Network | None, settings: Settings, changes: dict[int, Journalled | None]
) -> list[tuple[Call, State]]:
    """The calls of a journal that stay with us. The sources of the others will tell their new homes, or be rejected."""
    kept = []
    for call, state in stored:
        if state is not ENDED:
            via = remnant(call, old, settings.network)
            if settings.is_anothers_node(call.src) or (via and state is WAITING):
                changes[call.ticket] = None
                continue
            if via != call.via:
                call.via, changes[call.ticket] = via, call
        kept.append((call, state))
    return kept


def undisturbed_nodes(old: Network, new: Network) -> set[str]:
    """Between any two of these, the path, its levels and its depth are as they were."""
    if not (isinstance(old, Tree) and isinstance(new, Tree)) or old.centre != new.centre:
        return set()
    if old.has_directions != new.has_directions:  # the ledger then tells routes apart in another way
        return set()
    nodes = {new.centre}
    for node, parent in new.parent.items():
        is_in_place = parent in nodes and old.parent.get(node) == parent and old.levels[node] == new.levels[node]
        if is_in_place and old.is_duplex((parent, node)) == new.is_duplex((parent, node)):
            nodes.add(node)
    return nodes


def _nodes_along(network: Network, ends: Ends) -> list[str]:
    nodes = [ends[0]]
    for a, b in network.path(*ends):
        nodes.append(b if a == nodes[-1] else a)
    return nodes


def _nearest_left(old: Tree, new: Network) -> dict[str, str]:
    nearest = {node: node for node in old.levels if node in new}
    reached = list(nearest)
    for node in reached:
        for neighbour in old.neighbours[node]:
            if neighbour not in nearest:
                nearest[neighbour] = nearest[node]
                reached.append(neighbour)
    return {node: nearest.get(node, new.centre) for node in old.levels if node not in new}
