"""The network in force as a journal entry, with the roots that the journal's controller serves of it."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic_core import from_json, to_json

from callsched_controller.network import Network, Star, Tree
from callsched_controller.network.calendar import Calendar
from callsched_controller.network.timetables import Entry, Line
from callsched_controller.settings import Settings
from callsched_protocol.amounts import UNIT, Amount, exact_text
from callsched_protocol.errors import InputError, quoted


def encode(settings: Settings) -> bytes:
    """An open star has one capacity, and a tree has links."""
    network, roots = settings.network, [] if settings.is_central else sorted(settings.roots)
    if not isinstance(network, Tree):
        return to_json(("network", network.duplex, exact_text(min(network.capacities)), roots))
    lines = network.lines
    links = [(*link, exact_text(own), *_encode_line(lines.get(link))) for link, own in network.written.items()]
    weights = {group: exact_text(weight) for group, weight in network.weights.items()}
    return to_json(("network", network.duplex, links, roots, str(network.calendar.zone), weights))


def decode(entry: bytes, settings: Settings) -> Settings:
    """`settings`, with the entry's network and roots."""
    if entry == encode(settings):
        return settings
    network, roots = _decode(*from_json(entry)[1:])
    return replace(settings, network=network, only_roots=tuple(roots))


def _decode(
    duplex: bool, links: Any, roots: Sequence[str] = (), zone: str = "UTC", weights: dict[str, str] | None = None
) -> tuple[Network, Sequence[str]]:
    if isinstance(links, str):
        return Star(_amount(links), duplex=duplex), roots
    try:
        calendar = Calendar(ZoneInfo(zone))
    except ZoneInfoNotFoundError:
        raise InputError(f"the journal's time zone {quoted(zone)} is not known here; upgrade tzdata") from None
    lines = {(a, b): _decode_line(*line) for a, b, _, *line in links if line}
    amounts = {text: _amount(text) for text in {link[2] for link in links}}
    own = {(a, b): amounts[text] for a, b, text, *_ in links}
    by_group = {group: _amount(text) for group, text in (weights or {}).items()}
    return Tree(own, duplex=duplex, lines=lines, calendar=calendar, weights=by_group), roots


def _encode_line(line: Line | None) -> tuple[Any, ...]:
    if line is None:
        return ()
    timetable = [(*when, _text(there), _text(back)) for *when, there, back in line.timetable]
    return _text(line.reverse_capacity), timetable


def _decode_line(reverse: str | None, timetable: list[Any]) -> Line:
    entries = (Entry(tuple(days), start, end, *map(_if_any, both)) for days, start, end, *both in timetable)
    return Line(_if_any(reverse), tuple(entries))


def _text(amount: Amount | None) -> str | None:
    return None if amount is None else exact_text(amount)


def _if_any(text: str | None) -> Amount | None:
    return None if text is None else _amount(text)


def _amount(text: str) -> Amount:
    return int(Fraction(text) * UNIT)
