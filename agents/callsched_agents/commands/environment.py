"""The environment of a command or a hook: ours, with the call's terms and without the broker's password."""

import contextlib
import os
import re
from fractions import Fraction

from callsched_protocol.events import Event

_SECRETS = ("CALLSCHED_PASSWORD", "CALLSCHED_PASSWORD_FILE")
_PASSWORD_IN_URL = re.compile(r"^([^/]*//[^:/]*):.*@", re.DOTALL)
_BITS_IN_UNIT = {"CALLSCHED_BITS_PER_SECOND": 1, "CALLSCHED_BYTES_PER_SECOND": 8, "CALLSCHED_KIB_PER_SECOND": 8 * 1024}


def without_secrets() -> dict[str, str]:
    variables = {name: value for name, value in os.environ.items() if name not in _SECRETS}
    with contextlib.suppress(OSError), open("/proc/self/environ", "rb") as file:
        # Where there is no locale, Python sets this for itself. Only Linux tells what it was before.
        original = [os.fsdecode(entry).partition("=") for entry in file.read().split(b"\0")]
        variables.pop("LC_CTYPE", None)
        variables |= {name: value for name, _, value in original if name == "LC_CTYPE"}
    if "CALLSCHED_BROKER" in variables:
        variables["CALLSCHED_BROKER"] = _PASSWORD_IN_URL.sub(r"\1@", variables["CALLSCHED_BROKER"])
    return variables


def terms_of(event: Event, group: str | None = None) -> dict[str, str]:
    """None of these names sets an option, so a command may itself run callsched.

    `group` is for a controller that names none.
    """
    bandwidth = "" if event.bandwidth is None else event.exact_bandwidth
    terms = {
        "CALLSCHED_EVENT": event.type,
        "CALLSCHED_REASON": event.reason or "",
        "CALLSCHED_OUTCOME": event.outcome or "",
        "CALLSCHED_CALL_ID": event.id or "",
        "CALLSCHED_CALL_SRC": event.src,
        "CALLSCHED_CALL_DST": event.dst or "",
        "CALLSCHED_CALL_GROUP": event.group or group or event.src,
        "CALLSCHED_CALL_BANDWIDTH": bandwidth,
    }
    terms |= rate_variables(Fraction(bandwidth)) if bandwidth else dict.fromkeys(_BITS_IN_UNIT, "")
    return {name: as_variable(value) for name, value in terms.items()}


def rate_variables(rate: Fraction) -> dict[str, str]:
    """Rounded down to stay within the call, but never to 0, which rsync and curl take for "no limit"."""
    return {name: str(max(rate // bits, 1)) for name, bits in _BITS_IN_UNIT.items()}


def as_variable(text: str) -> str:
    """A name may hold any character. A variable is its UTF-8, whatever the locale, and cannot hold NUL."""
    return os.fsdecode(text.replace("\0", "\\x00").encode())
