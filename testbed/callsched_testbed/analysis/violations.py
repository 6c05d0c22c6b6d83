"""What a check of a schedule can find."""

from dataclasses import dataclass
from typing import Any, Literal

from callsched_controller.network import Link, Network
from callsched_protocol.errors import quoted
from callsched_protocol.times import SECOND, Nanoseconds
from callsched_testbed.logs.log import LoggedCall, RateChange, ScheduledCall


@dataclass(frozen=True, slots=True)
class Violation:
    """One reason why a schedule is wrong. An overbooking has its link, and the time at which it begins."""

    kind: Literal["overbooked", "invalid", "early", "repeated", "missing", "extra", "changed", "rate", "short"]
    message: str
    link: Link | None = None
    time_ns: Nanoseconds | None = None

    def __str__(self) -> str:
        return self.message

    def as_json(self) -> dict[str, Any]:
        time = None if self.time_ns is None else self.time_ns / SECOND
        return {"kind": self.kind, "message": self.message, "link": self.link and list(self.link), "time": time}


def named(call: ScheduledCall | LoggedCall | RateChange) -> str:
    return f"call {quoted(call.id)} of {quoted(call.src)}"


def named_link(link: Link, network: Network) -> str:
    return "link " + (" -> " if network.is_duplex(link) else " - ").join(map(quoted, link))
