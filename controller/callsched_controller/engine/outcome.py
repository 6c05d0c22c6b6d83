"""What a step leaves for the world outside: changes to journal first, and messages to send after."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, TypeAlias

from callsched_controller.engine.calls import Call
from callsched_controller.engine.rejected import Rejection
from callsched_controller.scheduling.claims import Claim
from callsched_protocol.events import Event, EventType
from callsched_protocol.loans import Loan


class PeerMessage(Protocol):
    """What one controller says to another."""

    @property
    def type(self) -> str: ...


class Asked(NamedTuple):
    """A call, in the answer to a setup that had a token."""

    call: Call
    token: str


Journalled: TypeAlias = Claim | Rejection

# Who is told, and either what of which call, or an event that belongs to no call.
Subject: TypeAlias = Call | Asked | Event
Notice: TypeAlias = tuple[str, EventType, Subject]


@dataclass(slots=True)
class Corrections:
    """The makings of a `Reply`."""

    node: str
    token: str
    notices: list[Notice] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)
    is_stranger: bool = False
    renews: bool = False


class Outcome:
    __slots__ = ("admitted", "changes", "ended", "loans", "notices", "queued", "rejected", "replies", "to_peers")

    def __init__(self) -> None:
        self.changes: dict[int, Journalled | None] = {}  # by journal key; None deletes
        self.notices: list[Notice] = []
        self.replies: list[Corrections] = []
        self.loans: list[tuple[str, Loan]] = []  # each with the node that is told
        self.to_peers: list[tuple[str | None, PeerMessage]] = []  # to a root, or to every controller
        # What happened, once each, for logs, metrics and simulations.
        self.queued: list[Call] = []
        self.admitted: list[Call] = []
        self.ended: list[Call] = []
        self.rejected: list[Event] = []
