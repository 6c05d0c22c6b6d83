"""Errors that are the user's to mend. The command line prints their message, and no traceback."""


class CallschedError(Exception):
    """The base of every error that callsched raises on purpose."""


class InputError(CallschedError, ValueError):
    """A file, option or argument is wrong. The message names the cause."""


class Unavailable(CallschedError, ConnectionError):
    """A broker or a controller is missing. The message says which, and how to start it."""


def quoted(text: object, limit: int = 60) -> str:
    """Users' text for a message: quoted, cut short, and with control characters escaped."""
    whole = str(text)
    return repr(whole if len(whole) <= limit else whole[:limit] + "…")
