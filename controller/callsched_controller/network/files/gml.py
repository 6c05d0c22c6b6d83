"""GML: keys, each followed by a number, a string or a bracketed list of more keys.

networkx's reader refuses repeated labels, repeated edges and non-ASCII text, all of which real files have.
"""

import html
import re
from collections.abc import Iterator
from typing import TypeAlias

from callsched_controller.network.files.drawing import Drawing
from callsched_controller.network.files.graphs import GraphEdge, GraphNode, drawing_of_graph, is_directed
from callsched_protocol.errors import InputError, quoted
from callsched_protocol.saved_text import NESTING

Pairs: TypeAlias = list[tuple[str, "str | Pairs"]]

TITLE = "GML"

_LINE = "line number"  # a key of ours in each list, since no real one has a space
_TOKEN = re.compile(r'#.*|"[^"]*"|[\[\]"]|[^\s\[\]"]+')
_KEY = re.compile(r"[^\W\d][\w.:\u0300-\u036f-]*")
_ENTITY = re.compile(r"&(?:#\d{1,7}|#x[0-9a-fA-F]{1,6}|\w{1,32});")


def recognises(text: str) -> bool:
    return bool(re.search(r"(?i)\bgraph\s*\[", text)) and not re.search(r"(?m)^[ \t]*(links[ \t]*=|\[\[)", text)


def read(text: str) -> Drawing:
    graphs = list(_lists(_parse(text), "graph"))
    if len(graphs) != 1:
        raise InputError(f"a GML file must hold one graph, and this has {len(graphs)}; save one by itself")
    are_directed = _is_directed(_values(graphs[0]), False)
    edges = [
        GraphEdge(
            _needed(edge, "source", "an edge"),
            _needed(edge, "target", "an edge"),
            edge,
            _is_directed(edge, are_directed),
            int(edge[_LINE]),
        )
        for edge in map(_values, _lists(graphs[0], "edge"))
    ]
    linked = {end for edge in edges for end in (edge.source, edge.target)}
    nodes = [
        GraphNode(_needed(node, "id", "a node"), node.get("label") or node.get("name", ""), int(node[_LINE]))
        for node in map(_values, _lists(graphs[0], "node"))
        if node.get("isgroup") != "1" or node.get("id") in linked  # yEd's frames around nodes
    ]
    return drawing_of_graph(nodes, edges)


def _is_directed(values: dict[str, str], default: bool) -> bool:
    return is_directed(values.get("directed"), default, int(values[_LINE]))


def _parse(text: str) -> Pairs:
    open_lists: list[Pairs] = [[]]
    key = None
    line, counted = 1, 0
    for match in _TOKEN.finditer(text):
        token, problem = match[0], None
        line, counted = line + text.count("\n", counted, match.start()), match.start()
        if token.startswith("#"):
            continue
        if token == '"':
            problem = "a string is never closed"
        elif key is None and token == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif key is None:
            key = token.lower()
            problem = None if _KEY.fullmatch(token) else f"expected a key, not {quoted(token)}"
        elif token == "]":
            problem = f"{quoted(key)} has no value"
        elif token == "[":
            inner: Pairs = [(_LINE, str(line))]
            open_lists[-1].append((key, inner))
            open_lists.append(inner)
            key = None
            problem = f"lists are nested more than {NESTING} deep" if len(open_lists) > NESTING else None
        else:
            open_lists[-1].append((key, token.strip('"')))
            key = None
        if problem:
            raise InputError(f"line {line}: not valid GML: {problem}; mend it, or export it again")
    if key is not None or len(open_lists) > 1:
        raise InputError(f"line {line}: the GML is cut short in a list, or after a key; export it again")
    return open_lists[0]


def _lists(pairs: Pairs, wanted: str) -> Iterator[Pairs]:
    return (value for key, value in pairs if key == wanted and isinstance(value, list))


def _values(pairs: Pairs) -> dict[str, str]:
    return {
        key: _ENTITY.sub(lambda entity: html.unescape(entity[0]), value)
        for key, value in pairs
        if isinstance(value, str)
    }


def _needed(values: dict[str, str], key: str, what: str) -> str:
    if key not in values:
        raise InputError(f"line {values[_LINE]}: {what} has no {key}; add it")
    return values[key]
