"""What a node's name and a call's id, group and outcome may be: any text, within a length."""

import re

from callsched_protocol import limits
from callsched_protocol.errors import InputError, quoted

_SURROGATE = re.compile("[\ud800-\udfff]")


def check_name(name: str) -> str:
    if type(name) is str and name.isascii() and 0 < len(name) <= limits.NAME_LENGTH:
        return name
    return _check(name, "a node's name", limits.NAME_LENGTH)


def check_id(call_id: str) -> str:
    return _check(call_id, "a call's id", limits.ID_LENGTH)


def check_group(group: str) -> str:
    return _check(group, "a group's name", limits.ID_LENGTH)


def check_outcome(outcome: str) -> str:
    return _check(outcome, "an outcome", limits.ID_LENGTH)


def printable(text: str) -> str:
    """Users' text for a terminal: characters that could move the cursor or reorder a line are escaped."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def _check(text: str, what: str, longest: int) -> str:
    if not isinstance(text, str):
        raise InputError(f"{what} must be text, not {quoted(text)}")
    if not text:
        raise InputError(f"{what} must not be empty")
    if len(text) > longest:
        raise InputError(f"{what} has at most {longest} characters; {quoted(text)} has {len(text)}")
    if not text.isascii() and _SURROGATE.search(text):
        raise InputError(f"{what} must be valid Unicode, and {quoted(text)} is not")
    return text
