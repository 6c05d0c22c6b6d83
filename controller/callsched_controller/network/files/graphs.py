"""What GraphML and GML have in common: nodes with ids and labels, and edges with attributes."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from callsched_controller.network.files.drawing import Drawing, Edge, between, capacity_of
from callsched_protocol.errors import InputError, quoted
from callsched_protocol.names import check_name
from callsched_protocol.saved_text import tidy

CAPACITY_ATTRIBUTES = ("capacity", "bandwidth", "linkspeedraw")

_TRUTHS = {"true": True, "1": True, "false": False, "0": False}  # as XML Schema has them


class GraphNode(NamedTuple):
    id: str
    label: str
    line: int


class GraphEdge(NamedTuple):
    source: str
    target: str
    attributes: Mapping[str, str]  # under lower-case names
    is_directed: bool
    line: int


def is_directed(stated: str | None, default: bool, line: int) -> bool:
    if stated is None or not stated.strip():
        return default
    if (truth := _TRUTHS.get(stated.strip().lower())) is None:
        raise InputError(f"line {line}: directed is {quoted(stated)}; write true, false, 1 or 0")
    return truth


def drawing_of_graph(nodes: Sequence[GraphNode], edges: Iterable[GraphEdge]) -> Drawing:
    names = _names(nodes)
    drawing = Drawing(nodes=list(names.values()))
    for source, target, attributes, is_arrow, line in edges:
        for end in source, target:
            if end not in names:
                raise InputError(f"line {line}: an edge ends at {quoted(end)}, and no node has that id; add the node")
        a, b = names[source], names[target]
        stated = next((attributes[key] for key in CAPACITY_ATTRIBUTES if attributes.get(key, "").strip()), None)
        capacity = None
        if stated is not None:
            capacity = capacity_of(stated, f"line {line}: the link {between(a, b)}", may_be_closed=True)
        drawing.edges.append(Edge(a, b, capacity, is_arrow, line, tidy(attributes.get("linklabel", ""))))
    return drawing


def _names(nodes: Sequence[GraphNode]) -> dict[str, str]:
    """Each id's name. Labels that repeat are numbered in file order, which does not depend on the format."""
    wanted = [(node_id, tidy(label) or node_id, line) for node_id, label, line in nodes]
    uses = Counter(label for _, label, _ in wanted)
    numbers: Counter[str] = Counter()
    names: dict[str, str] = {}
    for node_id, label, line in wanted:
        if node_id in names:
            raise InputError(f"line {line}: two nodes have the id {quoted(node_id)}; give one another")
        name = label
        while uses[label] > 1 and name in uses:
            numbers[label] += 1
            name = f"{label}#{numbers[label]}"
        try:
            names[node_id] = check_name(name)
        except InputError as error:
            raise InputError(f"line {line}: {error}; give the node another label") from None
    return names
