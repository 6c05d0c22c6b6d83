"""The native network file, in TOML."""

import ipaddress
import re
import tomllib
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from itertools import chain, repeat
from typing import Any

from callsched_controller.network.calendar import Calendar
from callsched_controller.network.files.drawing import Drawing, Edge, between
from callsched_controller.network.files.toml_outline import Outline, with_times_quoted
from callsched_controller.network.files.toml_timetables import entry_toml, timetable_of
from callsched_controller.network.files.toml_values import capacity_in, table_of
from callsched_controller.network.files.toml_weights import weight_toml, weights_of
from callsched_controller.network.files.zones import zone_of
from callsched_controller.network.shapes import Tree
from callsched_controller.network.timetables import ENTRIES, Line
from callsched_protocol.amounts import SURELY_NO_RATE, UNIT, exact_text
from callsched_protocol.errors import InputError, quoted
from callsched_protocol.names import check_name
from callsched_protocol.spelling import suggestion

TITLE = "TOML"

_SETTINGS = ("capacity", "duplex", "timezone", "links", "addresses", "weights")
_LINK_KEYS = ("a", "b", "capacity", "reverse_capacity", "timetable")
_EXAMPLE = '{ a = "core", b = "lab" }'
_STRAYS = {
    **dict.fromkeys(_SETTINGS, "at the top of the file, above the first [[links]]"),
    **dict.fromkeys(_LINK_KEYS, "to a link, as in [[links]] and [[links.timetable]]"),
    **dict.fromkeys(("days", "from", "to"), "in an entry of a link's timetable"),
}


class _Number(str):
    """A TOML float as it was written, since 0.1 must stay one tenth."""


def recognises(text: str) -> bool:
    return "=" in text and not re.match(r"\s*(\{|(strict\s+)?(di)?graph\b)", text)


def read(text: str) -> Drawing:
    outline = Outline(text)
    outline.check_cost()
    document = table_of(
        _parse(text), _SETTINGS, lambda key: f"line {outline.line_of(key)}: the file", example="", strays=_STRAYS
    )
    drawing = Drawing(_edges(document.get("links", []), outline))
    drawing.remarks += _links_named_both_ways(drawing.edges)
    drawing.duplex = document.get("duplex", False)
    if not isinstance(drawing.duplex, bool):
        where = f"line {outline.line_of('duplex')}"
        raise InputError(f"{where}: duplex must be true or false, without quotes, not {quoted(drawing.duplex)}")
    stated = [capacity for edge in drawing.edges for capacity in edge.capacities()]
    if "capacity" in document:
        drawing.capacity = capacity_in(document, "capacity", f"line {outline.line_of('capacity')}:")
    elif stated and max(stated) < SURELY_NO_RATE:
        drawing.capacity = UNIT  # beside links of 10G, nobody means 1 bit/s
    drawing.calendar = _calendar(document, outline, drawing)
    drawing.weights = weights_of(document.get("weights", {}), outline.line_of_weight, _SETTINGS, drawing.remarks.append)
    nodes = {node for edge in drawing.edges for node in (edge.a, edge.b)}
    try:
        drawing.addresses = _addresses(document.get("addresses", {}), nodes)
    except InputError as error:
        raise InputError(f"line {outline.line_of('addresses')}: {error}") from None
    return drawing


def network_toml(tree: Tree) -> str:
    """The file that reads back as this tree."""
    lines = [f"duplex = {str(tree.duplex).lower()}", "links = ["]
    if tree.calendar.zone != Calendar().zone or any(line.timetable for line in tree.lines.values()):
        lines.insert(0, f'timezone = "{tree.calendar.zone}"')
    for (a, b), capacity in tree.written.items():
        reverse, timetable = tree.lines.get((a, b), Line())
        keys = f'a = {_string(a)}, b = {_string(b)}, capacity = "{exact_text(capacity)}"'
        if reverse is not None:
            keys += f', reverse_capacity = "{exact_text(reverse)}"'
        if timetable:
            keys += ", timetable = [\n" + "".join(f"    {entry_toml(entry)},\n" for entry in timetable) + "  ]"
        lines.append(f"  {{ {keys} }},")
    lines.append("]")
    if tree.addresses:
        lines += ["", "[addresses]"]
        lines += [f"{_string(node)} = [{', '.join(map(_string, own))}]" for node, own in tree.addresses.items()]
    if tree.weights:
        lines += ["", "[weights]"]
        lines += [f"{_string(group)} = {weight_toml(weight)}" for group, weight in tree.weights.items()]
    return "\n".join(lines) + "\n"


def _string(text: str) -> str:
    """Escapes keep what the reader would otherwise tidy away."""
    if not text.isprintable() or not unicodedata.is_normalized("NFC", text) or '"' in text or "\\" in text:
        text = re.sub(r'[^ -~]|["\\]', lambda char: f"\\U{ord(char[0]):08x}", text)
    return f'"{text}"'


def _parse(text: str) -> dict[str, Any]:
    text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
    if re.search("(?i)timetable", text):
        text = with_times_quoted(text)
    try:
        return tomllib.loads(text, parse_float=lambda number: _Number(number.replace("_", "")))
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        hint = "; mend that line"
        if re.search("[\u2018\u2019\u201c\u201d]", line):
            hint = '; use straight quotes (")'
        elif line.startswith("[[links") and re.search(r"(?m)^\s*links\s*=", text):
            hint = "; the file has links = [ … ] already, so write this link there too, as { a = …, b = … }"
        elif line.count("{") > line.count("}") and line.endswith((",", "{")):
            hint = "; keep what is in { } on one line, or write the link under [[links]]"
        elif re.search(r"=\s*\d\d?:\d", line):
            hint = '; times go in quotes, as in "8:00 pm"'
        elif re.search(r"=\s*\d+,\d", line):
            hint = "; write numbers with a decimal point"
        elif re.search(r"=\s*(True|False|TRUE|FALSE)\b", line):
            hint = "; write true and false in lower case"
        elif re.search(r"=\s*(?!true|false)[\d. ]*[A-Za-z/]", line):
            hint = '; names and rates go in quotes, as in "1G"'
        where = place[1] if place else text.rstrip().count("\n") + 1
        cause = re.sub(r"at line \d+, ", "at ", str(error))
        raise InputError(f"line {where}: not valid TOML: {cause}{f': {quoted(line)}' if line else ''}{hint}") from None


def _edges(links: object, outline: Outline) -> list[Edge]:
    first_line = outline.line_of("links")
    if not isinstance(links, list):
        raise InputError(f"line {first_line}: links must be a list, such as [{_EXAMPLE}]")
    lines = chain(outline.lines_of_links(), repeat((first_line, ())))
    edges, entries = [], 0
    for number, link in enumerate(links, 1):
        edges.append(edge := _edge(link, number, *next(lines)))
        entries += len(edge.extras.timetable)
        if entries > ENTRIES:
            raise InputError(
                f"line {edge.line}: a network has at most {ENTRIES:,} timetable entries; "
                "give a timetable to a site's link, and not to each of its hosts"
            )
    return edges


def _links_named_both_ways(edges: Sequence[Edge]) -> list[str]:
    """A remark on the first, if there is one."""
    seen = set()
    for edge in edges:
        if edge.extras != Line():
            continue  # a second link beside it is refused
        if (edge.b, edge.a) in seen:
            return [
                f"line {edge.line}: the link {between(edge.b, edge.a)} is named both ways, and the two add up; "
                "for a capacity in each direction, write one link with a reverse_capacity"
            ]
        seen.add((edge.a, edge.b))
    return []


def _calendar(document: Mapping[str, object], outline: Outline, drawing: Drawing) -> Calendar:
    if "timezone" in document:
        where = f"line {outline.line_of('timezone')}: timezone"
        try:
            return Calendar(zone_of(document["timezone"], lambda remark: drawing.remarks.append(f"{where}: {remark}")))
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
    if timed := next((edge for edge in drawing.edges if edge.extras.timetable), None):
        raise InputError(
            f'line {timed.line}: a timetable needs a time zone; put one such as timezone = "Europe/Berlin" '
            "at the top of the file"
        )
    return Calendar()


def _edge(value: object, number: int, line: int, entry_lines: Sequence[int]) -> Edge:
    def place_of_entry(at: int) -> str:
        return f"line {edge.line_of_entry(at)}: link {number}, timetable entry {at + 1}"

    where = f"line {line}: link {number}"
    link = table_of(value, _LINK_KEYS, lambda _: where, example=_EXAMPLE, strays=_STRAYS)
    a, b = (_node(link.get(end), f"{where}, {end}") for end in "ab")
    if a == b:
        raise InputError(f"{where} joins {quoted(a)} to itself; remove it")
    capacity, reverse = (capacity_in(link, key, f"{where},") for key in ("capacity", "reverse_capacity"))
    edge = Edge(a, b, capacity, line=line, entry_lines=entry_lines)
    timetable = timetable_of(link["timetable"], where, place_of_entry) if "timetable" in link else ()
    return edge._replace(extras=Line(reverse, timetable)) if timetable or reverse is not None else edge


def _node(value: object, where: str) -> str:
    if value is None:
        raise InputError(f"{where} is missing: a link joins the nodes a and b")
    if type(value) not in (str, int):
        raise InputError(f"{where}: put the name {quoted(value)} in quotes")
    try:
        return check_name(str(value))
    except ValueError as error:
        raise InputError(f"{where}: {error}") from None


def _addresses(value: object, nodes: Collection[str]) -> dict[str, list[str]]:
    if not isinstance(value, dict):
        raise InputError('addresses must be a table, such as { lab = ["10.1.0.0/16"] }')
    addresses: dict[str, list[str]] = {}
    owners: dict[object, str] = {}
    for node, given in value.items():
        if node not in nodes:
            hint = "; that setting belongs above [addresses]" if node in _SETTINGS else suggestion(node, nodes)
            raise InputError(f"addresses: {quoted(node)} is not a node{hint or '; give it a link'}")
        addresses[node] = given if isinstance(given, list) else [given]
        for text in addresses[node]:
            try:
                prefix = ipaddress.ip_network(text if isinstance(text, str) else "", strict=False)
            except ValueError:
                raise InputError(
                    f"addresses of {quoted(node)}: {quoted(text)} is not a prefix such as 10.1.0.0/16"
                ) from None
            if owners.setdefault(prefix, node) != node:
                raise InputError(
                    f"addresses: {prefix} is given to both {quoted(owners[prefix])} and {quoted(node)}; keep one"
                )
    return addresses
