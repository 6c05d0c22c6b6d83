"""Where calls are booked when the tree has changed."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field

from callsched_controller.engine.calls import ENDED, WAITING, Call, State
from callsched_controller.engine.departures import Departures, remnant_of
from callsched_controller.engine.outcome import Journalled
from callsched_controller.network import Link, Network, Tree
from callsched_controller.scheduling.claims import Claim, Ends
from callsched_controller.settings import Settings


@dataclass
class Move:
    """While it `is_recent`, calls of an earlier network may be learnt. Those are booked whether they fit or not."""

    is_recent: bool = False
    known: Departures = field(default_factory=Departures)
    hearsay: Callable[[], Departures] = Departures  # from other controllers

    def end(self) -> None:
        """The stand-ins stay, since a later change may give such a call another home."""
        if self.is_recent:
            self.is_recent, self.known = False, Departures(self.known.stand_ins)

    def ends_of(self, network: Network, src: str, dst: str) -> Ends | None:
        told = self.known.ends_of(network, src, dst) or self.hearsay().ends_of(network, src, dst)
        return told or self.known.ends_by_last_tree(network, src, dst)


def remnant(claim: Claim, old: Network | None, new: Network) -> Ends | None:
    return remnant_of((claim.src, claim.dst), claim.ends, old, new)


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


def nodes_below(network: Network, links: Collection[Link]) -> set[str]:
    """Every call over one of the links has an end among these."""
    below: set[str] = set()
    for node, parent in network.parent.items() if isinstance(network, Tree) else ():
        if parent in below or (parent, node) in links or (node, parent) in links:
            below.add(node)
    return below
