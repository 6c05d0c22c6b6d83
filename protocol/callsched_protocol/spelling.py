"""What a misspelt name may have meant."""

import difflib
from collections.abc import Iterable

from callsched_protocol.errors import quoted


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about a misspelt name, or nothing."""
    folded = {other.casefold(): other for other in known}
    close = difflib.get_close_matches(name.casefold(), folded, n=1)
    return f"; did you mean {quoted(folded[close[0]])}?" if close else ""
