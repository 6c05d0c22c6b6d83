"""A time zone from its name, as people write it."""

import re
from collections.abc import Callable
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from callsched_protocol.errors import InputError, quoted
from callsched_protocol.saved_text import tidy
from callsched_protocol.spelling import suggestion

_LONGEST_NAME = 64
_HOW_TO_WRITE = 'write an IANA name such as "Europe/Berlin" or "UTC"; timedatectl list-timezones lists them'
_OFFSET = re.compile(r"(?:utc|gmt)?_?([-+])_?(\d\d?)(?::?(\d\d))?", re.ASCII)
_ABBREVIATIONS = {
    "America/New_York": "est edt et eastern",
    "America/Chicago": "cst cdt ct central",
    "America/Denver": "mst mdt mt mountain",
    "America/Los_Angeles": "pst pdt pt pacific",
    "Europe/London": "gmt bst",
    "Europe/Berlin": "cest mez mesz",
    "Europe/Athens": "eest",
    "Asia/Kolkata": "ist",
    "Asia/Tokyo": "jst",
    "Australia/Sydney": "aest aedt",
}
_PLACES = {short: place for place, shorts in _ABBREVIATIONS.items() for short in shorts.split()}


def zone_of(value: object, note: Callable[[str], None]) -> ZoneInfo:
    if type(value) is not str:
        raise InputError(f"{quoted(value)} is not a name; {_HOW_TO_WRITE}")
    key = "_".join(tidy(value).casefold().split())[:_LONGEST_NAME]
    # Only a listed name is looked up, since zoneinfo takes a name for a path.
    if (name := _names().get(key)) is None:
        raise InputError(f"{quoted(value)} is not a time zone{_remedy(key)}")
    if key in _PLACES:
        note(f"{name} has no summer time; for a clock that has, name a place such as {_PLACES[key]}")
    elif fixed := re.fullmatch(r"Etc/GMT([-+])([1-9]\d?)", name):
        note(f"{name} is {fixed[2]} h {'behind' if fixed[1] == '+' else 'ahead of'} UTC, all year")
    return ZoneInfo(name)


@cache
def _names() -> dict[str, str]:
    # `localtime` differs between the machines that read one file.
    return {name.casefold(): name for name in available_timezones() - {"localtime", "Factory", "posixrules"}}


def _remedy(key: str) -> str:
    if offset := _OFFSET.fullmatch(key):
        fixed = _names().get(f"etc/gmt{'-' if offset[1] == '+' else '+'}{int(offset[2])}")
        all_year = f', or "{fixed}" for this offset all year' if fixed and not int(offset[3] or 0) else ""
        return f'; an offset says nothing of summer time, so name a place such as "Europe/Berlin"{all_year}'
    if key in _PLACES:
        return f'; name a place, such as "{_PLACES[key]}"'
    by_city = {other.rpartition("/")[2]: name for other, name in sorted(_names().items())}
    if name := by_city.get(key.rpartition("/")[2]):
        return f"; did you mean {quoted(name)}?"
    return suggestion(key, _names().values()) or f"; {_HOW_TO_WRITE}"
