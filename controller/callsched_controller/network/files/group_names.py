"""A group's name in a file."""

from callsched_protocol.errors import InputError
from callsched_protocol.names import check_id


def check_group(name: str) -> str:
    """It has the limits of an id."""
    try:
        return check_id(name)
    except InputError as error:
        raise InputError(str(error).replace("a call's id", "a group's name", 1)) from None
