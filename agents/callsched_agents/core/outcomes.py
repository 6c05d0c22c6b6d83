"""The outcome that a teardown carries."""

from callsched_agents.errors import CallLost
from callsched_protocol import limits
from callsched_protocol.errors import InputError, quoted
from callsched_protocol.names import check_outcome

TIMEOUT = "timeout"
INTERRUPTED = "interrupted"


def checked_outcome(outcome: str | int | None) -> str | None:
    if outcome is None:
        return None
    if isinstance(outcome, bool) or not isinstance(outcome, str | int):  # True would read as the status 1
        raise InputError(f"an outcome is text or a whole number, not {quoted(outcome)}")
    return check_outcome(outcome if isinstance(outcome, str) else f"{outcome:d}")


def outcome_of(error: BaseException | None) -> str | None:
    """Of a block that has set none. Never the message, which may be private."""
    if error is None or isinstance(error, GeneratorExit) or (isinstance(error, SystemExit) and not error.code):
        return None
    if isinstance(error, CallLost) or not isinstance(error, Exception | SystemExit):  # a cancellation, or Ctrl-C
        return INTERRUPTED
    return type(error).__name__[: limits.ID_LENGTH]
