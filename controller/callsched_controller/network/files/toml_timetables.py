"""A link's timetable in the native network file."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from callsched_controller.network.files.hours import days_of, days_text, time_of, time_text
from callsched_controller.network.files.toml_values import capacity_in, table_of
from callsched_controller.network.timetables import ENTRIES_PER_LINK, EVERY_DAY, Entry
from callsched_protocol.amounts import exact_text
from callsched_protocol.errors import InputError

_EXAMPLE = '{ days = "Mon-Fri", from = "08:00", to = "18:00", capacity = "5M" }'
_KEYS = ("days", "from", "to", "capacity", "reverse_capacity")
_STRAYS = {
    **dict.fromkeys(("timezone", "duplex"), "at the top of the file, above the first [[links]]"),
    **dict.fromkeys(("a", "b"), "to a link, above its first [[links.timetable]]"),
}

_Read = TypeVar("_Read")


def timetable_of(value: object, where: str, place_of_entry: Callable[[int], str]) -> tuple[Entry, ...]:
    entries = [value] if isinstance(value, dict) else value
    if not isinstance(entries, list):
        raise InputError(f"{where}: timetable must be a list, such as [{_EXAMPLE}]")
    if len(entries) > ENTRIES_PER_LINK:
        raise InputError(
            f"{where} has {len(entries):,} timetable entries, and the limit is {ENTRIES_PER_LINK}; "
            "let one entry name several days"
        )
    return tuple(_entry(entry, place_of_entry(at)) for at, entry in enumerate(entries))


def entry_toml(entry: Entry) -> str:
    texts = {"days": days_text(entry.days), "from": time_text(entry.start), "to": time_text(entry.end)}
    for key, capacity in ("capacity", entry.capacity), ("reverse_capacity", entry.reverse_capacity):
        if capacity is not None:
            texts[key] = exact_text(capacity)
    return "{ " + ", ".join(f'{key} = "{text}"' for key, text in texts.items()) + " }"


def _entry(value: object, where: str) -> Entry:
    table = table_of(value, _KEYS, lambda _: where, example=_EXAMPLE, strays=_STRAYS)
    if ("from" in table) != ("to" in table):
        given, missing = ("from", "to") if "from" in table else ("to", "from")
        raise InputError(f"{where} has {given} but no {missing}; give both, or neither for the whole day")
    entry = Entry(
        _read(table, "days", days_of, where, EVERY_DAY),
        _read(table, "from", lambda time: time_of(time, is_end=False), where, 0),
        _read(table, "to", lambda time: time_of(time, is_end=True), where, 0),
        capacity_in(table, "capacity", f"{where},"),
        capacity_in(table, "reverse_capacity", f"{where},"),
    )
    if entry.capacity is None and entry.reverse_capacity is None:
        raise InputError(f"{where} has no capacity or reverse_capacity; give one, or 0 to close the link")
    return entry


def _read(table: Mapping[str, Any], key: str, read: Callable[[object], _Read], where: str, default: _Read) -> _Read:
    try:
        return read(table[key]) if key in table else default
    except InputError as error:
        raise InputError(f"{where}, {key}: {error}") from None
