"""The speed in a link's label, as the Internet Topology Zoo has them: `155 Mbps SDH`, `dark fibre 1 Gb/s`."""

import re
from contextlib import suppress

from callsched_protocol.amounts import Amount, parse_capacity
from callsched_protocol.errors import InputError

_LONGEST_LABEL = 200
_WORDS = r"(?:[^\W\d_]+|[\s()])*+"
# `MB` is left out: the Zoo writes it for megabits, and others for megabytes.
_PLAIN = re.compile(
    rf"{_WORDS}(?<!\w)(\d+(?:\.\d+)?) ?([kKMGT])(?:bps|bits?(?:/s|/sec)?|b/s|bE|E|igE)?(?![\w/]){_WORDS}"
)
_VAGUE = re.compile(
    r"(?i)\b(up|to|or|than|under|over|below|above|least|most|min|max|n|x|times|multiple|dual|double|two)\b"
)


def speed_in(label: str) -> Amount | None:
    """None unless it names one rate, with its unit. `4*2 Mbps`, `<10 Gbps` and `34-155 Mbps` do not."""
    if len(label) <= _LONGEST_LABEL and (plain := _PLAIN.fullmatch(label)) and not _VAGUE.search(label):
        with suppress(InputError):
            return parse_capacity(plain[1] + plain[2].replace("K", "k"))
    return None
