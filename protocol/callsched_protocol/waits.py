"""The words in which a controller says why a call waits, as far as their readers must take them apart."""

import re
from collections.abc import Iterable

from callsched_protocol.errors import quoted
from callsched_protocol.times import SECOND, Nanoseconds

_COUNTDOWN = re.compile(r", in [0-9,]+ s$")


def countdown(left_ns: Nanoseconds) -> str:
    """It ends the words for a pause. It goes out of date, while the rest stays true."""
    return f", in {max(-(-left_ns // SECOND), 0):,} s"


def recounted(words: str, left_ns: Nanoseconds) -> str:
    return _COUNTDOWN.sub(countdown(left_ns), words)


def without_countdown(words: str) -> str:
    return _COUNTDOWN.sub("", words)


def names_a_link(detail: str | None, blocked_on: Iterable[tuple[str, str]]) -> bool:
    """Then that link is closed or too narrow just now, and no other call is in the way."""
    names = (joint.join(map(quoted, link)) for link in blocked_on for joint in (" - ", " -> "))
    return detail is not None and any(name in detail for name in names)
