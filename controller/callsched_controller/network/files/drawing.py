"""What a file says of a network, whatever its format, and the tree that this makes."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from callsched_controller.network.calendar import Calendar
from callsched_controller.network.files.labels import speed_in
from callsched_controller.network.shapes import Link, Tree
from callsched_controller.network.timetables import Line
from callsched_protocol.amounts import UNIT, Amount, AmountLike, parse_capacity
from callsched_protocol.errors import InputError, quoted
from callsched_protocol.saved_text import tidy

NODES = 1_000_000


class Edge(NamedTuple):
    a: str
    b: str
    capacity: Amount | None = None
    is_directed: bool = False
    line: int = 0
    label: str = ""  # words for people, which may name a speed
    extras: Line = Line()
    entry_lines: Sequence[int] = ()  # of its timetable, as far as they are known

    def line_of_entry(self, at: int) -> int:
        return self.entry_lines[at] if at < len(self.entry_lines) else self.line

    def capacities(self) -> Iterator[Amount]:
        """All that it states."""
        timed = (capacity for entry in self.extras.timetable for capacity in (entry.capacity, entry.reverse_capacity))
        return (capacity for capacity in (self.capacity, self.extras.reverse_capacity, *timed) if capacity is not None)


@dataclass
class Drawing:
    edges: list[Edge] = field(default_factory=list)
    nodes: list[str] = field(default_factory=list)  # may leave out those that have an edge
    capacity: Amount | None = None  # for edges that state none
    duplex: bool = False
    calendar: Calendar = Tree.calendar
    addresses: dict[str, list[str]] = field(default_factory=dict)
    weights: dict[str, Amount] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)


def capacity_of(value: AmountLike, where: str, *, may_be_closed: bool = False) -> Amount:
    try:
        return parse_capacity(tidy(value) if isinstance(value, str) else value, may_be_closed=may_be_closed)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def tree_of(drawing: Drawing, *, spanning_tree: bool, note: Callable[[str], None]) -> Tree:
    if not drawing.edges:
        raise InputError("the network has no links; add at least one, or give a star such as star:1G")
    _take_speeds_from_labels(drawing)
    for remark in drawing.remarks:
        note(remark)
    links, lines = _merged(drawing, note)
    nodes = dict.fromkeys([*drawing.nodes, *(node for link in links for node in link)])
    if len(nodes) > NODES:
        raise InputError(f"a network has at most {NODES:,} nodes; leave out those that make no calls")
    if len(nodes) != len(links) + 1 or _has_cycle(links):
        backs = {link: line.reverse_capacity for link, line in lines.items() if line.reverse_capacity is not None}
        widths = {link: min(capacity, backs.get(link, capacity)) for link, capacity in links.items()}
        kept = _widest_links(nodes, widths, may_drop=spanning_tree)
        note(f"the spanning tree leaves out {len(links) - len(kept):,} of {len(links):,} links")
        links, lines = {link: links[link] for link in kept}, {link: lines[link] for link in kept if link in lines}
    states_some = any(edge.capacity is not None or edge.extras != Line() for edge in drawing.edges)
    if states_some and drawing.capacity is None:
        _check_capacities_are_known(drawing.edges)
    tree = Tree(
        links,
        duplex=drawing.duplex,
        addresses=drawing.addresses,
        lines=lines,
        calendar=drawing.calendar,
        weights=drawing.weights,
    )
    tree.has_stated_capacity = states_some or drawing.capacity is not None
    return tree


def _take_speeds_from_labels(drawing: Drawing) -> None:
    """Only if every link then has a capacity, or some have one anyway: a file that needs none must still open."""
    unstated = {at: speed_in(edge.label) for at, edge in enumerate(drawing.edges) if edge.capacity is None}
    unclear = [drawing.edges[at] for at, speed in unstated.items() if speed is None]
    speeds = {at: speed for at, speed in unstated.items() if speed is not None}
    if speeds and unclear and drawing.capacity is None and len(unstated) == len(drawing.edges):
        drawing.remarks.append(
            f"LinkLabel is not used, since {len(unclear):,} of {len(unstated):,} links have no plain speed in it, "
            f"such as the one {between(unclear[0].a, unclear[0].b)}; give those one with --capacity"
        )
        return
    for at, speed in speeds.items():
        drawing.edges[at] = drawing.edges[at]._replace(capacity=speed)
    if speeds:
        drawing.remarks.append(f"the capacities of {len(speeds):,} of {len(drawing.edges):,} links are from LinkLabel")
    if labelled := [edge for edge in unclear if edge.label]:
        drawing.remarks.append(
            f"LinkLabel is not used for {len(labelled):,} of {len(drawing.edges):,} links, since it is no plain speed, "
            f"such as {quoted(labelled[0].label)} on line {labelled[0].line}; --capacity is for those"
        )


def _has_cycle(links: Iterable[Link]) -> bool:
    leader: dict[str, str] = {}
    for link in links:
        a, b = (_leader(leader, end) for end in link)
        if a == b:
            return True
        leader[a] = b
    return False


def _leader(leader: dict[str, str], node: str) -> str:
    while node in leader:
        above = leader[node]
        leader[node] = leader.get(above, above)
        node = above
    return node


def _merged(drawing: Drawing, note: Callable[[str], None]) -> tuple[dict[Link, Amount], dict[Link, Line]]:
    """Parallel edges add up. Opposite arrows are one link: as wide as the narrower, or if duplex as each of them."""
    default = UNIT if drawing.capacity is None else drawing.capacity
    links: dict[Link, Amount] = {}
    arrows: dict[Link, Amount] = {}
    # Capacities by direction mean nothing unless the link keeps its own a and b.
    lines = {(edge.a, edge.b): edge.extras for edge in drawing.edges if edge.extras != Line()}
    parallel = []
    for edge in drawing.edges:
        a, b = edge.a, edge.b
        key = (a, b) if a < b else (b, a)
        sums, key = (arrows, (a, b)) if edge.is_directed else (links, key)
        if lines and ((a, b) in lines or (b, a) in lines):
            key = (a, b)
            if key in links or (b, a) in links:
                raise InputError(
                    f"line {edge.line}: this is a second link {between(a, b)}, and one of them has a reverse_capacity "
                    "or a timetable; write them as one link"
                )
        if key in sums:
            parallel.append(key)
        sums[key] = sums.get(key, 0) + (default if edge.capacity is None else edge.capacity)
    for (a, b), there in arrows.items():
        if a <= b or (b, a) not in arrows:
            key, back = (a, b) if a < b else (b, a), arrows.get((b, a), there)
            shared = links.get(key, 0)
            links[key] = shared + (there if drawing.duplex else min(there, back))
            if drawing.duplex and back != there:
                lines[key] = Line(shared + back)
    if parallel:
        note(f"parallel links add up, such as those {between(*parallel[0])}")
    return links, lines


def _check_capacities_are_known(edges: Iterable[Edge]) -> None:
    if unstated := [edge for edge in edges if edge.capacity is None]:
        others = f" and {len(unstated) - 1:,} more" if len(unstated) > 1 else ""
        raise InputError(
            f"line {unstated[0].line}: some links state a capacity, but not the one "
            f"{between(unstated[0].a, unstated[0].b)}{others}; give one for them with --capacity"
        )


def _widest_links(nodes: Iterable[str], links: Mapping[Link, Amount], *, may_drop: bool) -> list[Link]:
    """The spanning tree of a network that is not a tree; or an error that says why it is none."""
    import networkx

    graph: networkx.Graph[str] = networkx.Graph()
    graph.add_nodes_from(sorted(nodes))
    # Ranks keep the comparison exact, and settle ties by name and not by the order of the file.
    for rank, link in enumerate(sorted(links, key=lambda link: (-links[link], sorted(link)))):
        graph.add_edge(*link, weight=rank)
    parts = sorted((sorted(part) for part in networkx.connected_components(graph)), key=len)
    if len(parts) > 1:
        listed = "; ".join(f"{_some(part)} ({len(part):,} node{'s' * (len(part) > 1)})" for part in parts[:5])
        raise InputError(
            f"the network is not connected; it has {len(parts):,} parts: {listed}{'; …' * (len(parts) > 5)}. "
            "Add a link between them, remove the stray ones, or give each part a file and a --prefix of its own"
        )
    tree = networkx.minimum_spanning_tree(graph)
    if not may_drop:
        a, b = next(link for link in links if not tree.has_edge(*link))
        cycle = networkx.shortest_path(tree, a, b)
        raise InputError(
            f"the network is not a tree: it has a cycle through {_some(cycle, 20)}; "
            "--spanning-tree keeps the widest links"
        )
    if not tree.edges:
        raise InputError("the network has no link between two different nodes; add one")
    return [link for link in links if tree.has_edge(*link)]


def _some(nodes: Sequence[str], most: int = 5) -> str:
    return ", ".join(map(quoted, nodes[:most])) + (", …" if len(nodes) > most else "")


def between(a: str, b: str) -> str:
    return f"between {quoted(a)} and {quoted(b)}"
