"""Tables and capacities as people write them in TOML."""

import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

from callsched_controller.network.files.drawing import capacity_of
from callsched_protocol.amounts import Amount
from callsched_protocol.errors import InputError, quoted
from callsched_protocol.spelling import suggestion

_REMARKS = ("name", "title", "description", "comment")


def table_of(
    value: object, keys: Collection[str], place_of: Callable[[str], str], *, example: str, strays: Mapping[str, str]
) -> dict[str, Any]:
    """With its keys in lower case. `strays` says where the keys of other tables belong."""
    if not isinstance(value, dict):
        raise InputError(f"{place_of('')} must be a table, such as {example}")
    table = {key.lower(): member for key, member in value.items()}
    if len(table) < len(value):
        raise InputError(f"{place_of('')} has one key twice, in upper and lower case; keep one")
    for key in table:
        if key not in keys and key not in _REMARKS:
            hint = f"; it belongs {strays[key]}" if key in strays else suggestion(key, keys)
            hint = hint or f"; the keys are {', '.join(keys)}"
            raise InputError(f"{place_of(key)} has the unknown key {quoted(key)}{hint}")
    return table


def capacity_in(table: Mapping[str, Any], key: str, where: str) -> Amount | None:
    if (value := table.get(key)) is None:
        return None
    if isinstance(value, str) and re.search(r"\d,\d", value):
        raise InputError(f"{where} {key}: write {quoted(value)} with a decimal point, and no commas")
    return capacity_of(value, f"{where} {key}", may_be_closed=True)
