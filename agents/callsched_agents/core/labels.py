"""The text that goes with a call: its group, and its outcome."""

from callsched_agents.errors import CallLost
from callsched_protocol import limits
from callsched_protocol.errors import InputError, quoted
from callsched_protocol.names import check_id

TIMEOUT = "timeout"
INTERRUPTED = "interrupted"


def check_group(group: str) -> str:
    return _check_like_id(group, "a group's name")


def checked_outcome(outcome: str | int | None) -> str | None:
    if outcome is None:
        return None
    if isinstance(outcome, bool) or not isinstance(outcome, str | int):  # True would read as the status 1
        raise InputError(f"an outcome is text or a whole number, not {quoted(outcome)}")
    return _check_like_id(outcome if isinstance(outcome, str) else f"{outcome:d}", "an outcome")


def outcome_of(error: BaseException | None) -> str | None:
    """Of a block that has set none. Never the message, which may be private."""
    if error is None or isinstance(error, GeneratorExit) or (isinstance(error, SystemExit) and not error.code):
        return None
    if isinstance(error, CallLost) or not isinstance(error, Exception | SystemExit):  # a cancellation, or Ctrl-C
        return INTERRUPTED
    return type(error).__name__[: limits.ID_LENGTH]


def _check_like_id(text: str, what: str) -> str:
    try:
        return check_id(text)
    except InputError as error:
        raise InputError(str(error).replace("a call's id", what, 1)) from None
