"""GraphML, with the labels of yEd, Gephi, igraph and the Topology Zoo.

networkx's reader turns capacities into floats, and expands entities.
"""

from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from callsched_controller.network.files.drawing import Drawing
from callsched_controller.network.files.graphs import GraphEdge, GraphNode, drawing_of_graph, is_directed
from callsched_protocol.errors import InputError, quoted
from callsched_protocol.saved_text import NESTING

TITLE = "GraphML"

_LINE = "line number"  # an attribute of ours, since no real one has a space in its name


def recognises(text: str) -> bool:
    return text.lstrip().startswith("<")


def read(text: str) -> Drawing:
    root = _parse(text)
    if root.tag != "graphml":
        raise InputError(f"line {_line(root)}: this is XML of the kind {quoted(root.tag)}; export it as GraphML")
    if len(graphs := root.findall("graph")) != 1:
        raise InputError(f"a GraphML file must hold one graph, and this has {len(graphs)}; save one by itself")
    if (hyperedge := root.find(".//hyperedge")) is not None:
        raise InputError(f"line {_line(hyperedge)}: a hyperedge is not a link; put a node in its place")
    names = {key.get("id", ""): key.get("attr.name", key.get("id", "")).lower() for key in root.findall("key")}
    edge_defaults = {
        names[key.get("id", "")]: key.findtext("default", "")
        for key in root.findall("key")
        if key.get("for", "all") in ("edge", "all")
    }
    are_directed = graphs[0].get("edgedefault", "").strip() == "directed"
    edges = [
        GraphEdge(
            _needed(edge, "source"),
            _needed(edge, "target"),
            edge_defaults | _data(edge, names),
            is_directed(edge.get("directed"), are_directed, _line(edge)),
            _line(edge),
        )
        for edge in root.iter("edge")
    ]
    linked = {end for edge in edges for end in (edge.source, edge.target)}
    nodes = [
        GraphNode(_needed(node, "id"), _label(node, names), _line(node))
        for node in root.iter("node")
        if node.find("graph") is None or node.get("id") in linked  # a frame around other nodes
    ]
    return drawing_of_graph(nodes, edges)


class _Builder(TreeBuilder):
    """Takes the namespaces off the tags, and notes each element's line."""

    expat: Any
    lines_before = 0
    _depth = 0

    def start(self, tag: Any, attributes: dict[Any, Any]) -> Element:
        line, self._depth = self.lines_before + self.expat.CurrentLineNumber, self._depth + 1
        if self._depth > NESTING:
            raise InputError(f"line {line}: elements are nested more than {NESTING} deep; take the frames apart")
        return super().start(tag.rpartition("}")[2], attributes | {_LINE: str(line)})

    def end(self, tag: str) -> Element:
        self._depth -= 1
        return super().end(tag.rpartition("}")[2])


def _parse(text: str) -> Element:
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import DefusedXMLParser

    builder, document = _Builder(), text.lstrip()
    parser = DefusedXMLParser(target=builder)
    builder.expat, builder.lines_before = parser.parser, text.count("\n", 0, len(text) - len(document))
    try:
        parser.feed(document)
        root: Element = parser.close()
    except DefusedXmlException:
        raise InputError("the XML defines entities, which are never expanded; save it without its DOCTYPE") from None
    except ParseError as error:
        cause = "the XML is cut short" if str(error).startswith(("no element found", "unclosed")) else "not valid XML"
        where, detail = builder.lines_before + error.position[0], str(error).partition(": line")[0]
        raise InputError(f"line {where}: {cause}: {detail}; export it again") from None
    return root


def _line(element: Element) -> int:
    return int(element.attrib[_LINE])


def _data(element: Element, names: Mapping[str, str]) -> dict[str, str]:
    return {names.get(key := data.get("key", ""), key.lower()): data.text or "" for data in element.findall("data")}


def _label(node: Element, names: Mapping[str, str]) -> str:
    data = _data(node, names)
    return data.get("label") or node.findtext("data//NodeLabel", "").strip() or data.get("name", "")


def _needed(element: Element, attribute: str) -> str:
    if attribute not in element.attrib:
        raise InputError(f"line {_line(element)}: an <{element.tag}> has no {attribute}; add it")
    return element.attrib[attribute]
