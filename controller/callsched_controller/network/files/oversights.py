"""What a network file may say, but its writer hardly means."""

from collections.abc import Iterator

from callsched_controller.network.files.drawing import Drawing, between
from callsched_controller.network.timetables import hidden_entries
from callsched_protocol.amounts import Amount, readable, seems_to_lack_unit


def oversights(drawing: Drawing) -> Iterator[str]:
    """One remark for each kind, on its first case."""
    for find in _forgotten_units, _closed_links, _hidden_entries, _links_made_duplex:
        cases = find(drawing)
        if first := next(cases, None):
            others = sum(1 for _ in cases)
            yield first + f" (and {others:,} more like it)" * bool(others)


def _forgotten_units(drawing: Drawing) -> Iterator[str]:
    stated = {capacity for edge in drawing.edges for capacity in edge.capacities()}
    default = drawing.capacity if any(edge.capacity is None for edge in drawing.edges) else None
    widest = max([*stated, default or 0])

    def remark(what: str, capacity: Amount | None) -> Iterator[str]:
        if capacity is not None and seems_to_lack_unit(capacity, widest):
            number = readable(capacity)
            yield f'{what} is {number} bit/s, beside {readable(widest)}; if a unit is missing, write it as in "20M"'

    yield from remark("the capacity for links that state none", default)
    if not any(seems_to_lack_unit(capacity, widest) for capacity in stated):
        return
    for edge in drawing.edges:
        link = f"the link {between(edge.a, edge.b)}"
        yield from remark(f"line {edge.line}: the capacity of {link}", edge.capacity)
        yield from remark(f"line {edge.line}: the reverse_capacity of {link}", edge.extras.reverse_capacity)
        for at, entry in enumerate(edge.extras.timetable):
            for key, capacity in ("capacity", entry.capacity), ("reverse_capacity", entry.reverse_capacity):
                yield from remark(f"line {edge.line_of_entry(at)}: the {key} in the timetable of {link}", capacity)


def _closed_links(drawing: Drawing) -> Iterator[str]:
    """Other tools write 0 for `unknown` or `unlimited`."""
    for edge in drawing.edges:
        capacity = drawing.capacity if edge.capacity is None else edge.capacity
        if capacity == 0 and not any(edge.capacities()):
            yield f"line {edge.line}: the link {between(edge.a, edge.b)} has capacity 0, which means closed"


def _hidden_entries(drawing: Drawing) -> Iterator[str]:
    for edge in drawing.edges:
        for at in hidden_entries(edge.extras.timetable):
            yield (
                f"line {edge.line_of_entry(at)}: entry {at + 1} of the timetable {between(edge.a, edge.b)} "
                "never counts, since earlier ones cover all its hours; move it up"
            )


def _links_made_duplex(drawing: Drawing) -> Iterator[str]:
    for edge in drawing.edges:
        if not drawing.duplex and edge.extras.reverse_capacity is None and edge.extras.is_duplex:
            yield (
                f"line {edge.line}: the link {between(edge.a, edge.b)} is duplex at all hours, "
                "since its timetable has a reverse_capacity; give the link one too, to say so"
            )
