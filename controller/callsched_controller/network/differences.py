"""How one network differs from another, for the log."""

from collections.abc import Iterable

from callsched_controller.network.shapes import Link, Network, Tree
from callsched_protocol.amounts import readable

_LISTED = 20


def differences(old: Network, new: Network) -> dict[str, list[str]]:
    """By kind. A long list ends with how many it leaves out."""
    if not (isinstance(old, Tree) and isinstance(new, Tree)):
        return {} if _title(old) == _title(new) else {"network": [f"{_title(old)} to {_title(new)}"]}
    kept = [link for link in new.links() if _has(old, link)]
    turned = {link for link in kept if old.is_duplex(link) != new.is_duplex(link)}
    ways = [way for a, b in kept for way in ((a, b), (b, a))[: 1 + (new.is_duplex((a, b)) or (a, b) in turned)]]
    zones = [str(network.calendar.zone) for network in (old, new) if network.has_timetable]
    found = {
        "added_nodes": [node for node in new.levels if node not in old],
        "removed_nodes": [node for node in old.levels if node not in new],
        "added_links": [" - ".join(link) for link in new.links() if not _has(old, link)],
        "removed_links": [" - ".join(link) for link in old.links() if not _has(new, link)],
        "directions": [
            f"{' - '.join(link)}: {'duplex' if new.is_duplex(link) else 'shared'}" for link in sorted(turned)
        ],
        "capacities": capacity_changes(old, new, ways),
        "timetables": [_name(new, way) for way in ways if _week(old, way) != _week(new, way)],
        "weights": [
            f"{group}: {readable(old.weight(group))} to {readable(new.weight(group))}"
            for group in {**old.weights, **new.weights}
            if old.weight(group) != new.weight(group)
        ],
        "timezone": [" to ".join(zones)] if len(set(zones)) > 1 else [],
    }
    return {kind: shortened(items) for kind, items in found.items() if items}


def capacity_changes(old: Network, new: Network, ways: Iterable[Link]) -> list[str]:
    changed = (way for way in ways if old.capacity(way) != new.capacity(way))
    return [f"{_name(new, way)}: {readable(old.capacity(way))} to {readable(new.capacity(way))}" for way in changed]


def shortened(items: list[str]) -> list[str]:
    return items if len(items) <= _LISTED else [*items[:_LISTED], f"and {len(items) - _LISTED:,} more"]


def _has(tree: Tree, link: Link) -> bool:
    return link in tree.links() or (link[1], link[0]) in tree.links()


def _week(tree: Tree, way: Link) -> object:
    return tree.weeks.get(way) or (None if tree.is_duplex(way) else tree.weeks.get((way[1], way[0])))


def _name(network: Network, way: Link) -> str:
    return (" -> " if network.is_duplex(way) else " - ").join(way)


def _title(network: Network) -> str:
    if isinstance(network, Tree):
        return f"a tree of {len(network.levels):,} nodes"
    return f"star:{readable(network.largest_capacity)}{' --duplex' * network.duplex}"
