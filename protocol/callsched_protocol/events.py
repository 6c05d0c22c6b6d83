"""What the controllers tell a node."""

import zlib
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import Field, TypeAdapter

from callsched_protocol import limits
from callsched_protocol.fields import CallId, Name

EventType: TypeAlias = Literal["queued", "admitted", "released", "rejected"]
EndReason: TypeAlias = Literal["teardown", "expired", "cancelled"]
RejectReason: TypeAlias = Literal["invalid", "unknown_node", "too_large", "conflict", "queue_full"]

_ALWAYS_PRESENT = ("type", "id", "src", "dst", "bandwidth")


@dataclass(slots=True)
class Event:
    """One change in a call's state. Fields after `bandwidth` are left out where they do not apply."""

    type: EventType
    id: str | None
    src: str
    dst: str | None
    bandwidth: int | float | None
    exact: Annotated[str | None, Field(description="The bandwidth as exact text, unless it is whole.")] = None
    reason: EndReason | RejectReason | None = None
    detail: Annotated[str | None, Field(description="Why the call was rejected, or why it waits.")] = None
    blocked_on: Annotated[list[tuple[str, str]] | None, Field(description="Links that lack room for it.")] = None
    lease: Annotated[float | None, Field(description="Seconds that the call lives after each renewal.")] = None
    epoch: Annotated[int | None, Field(description="Changes whenever the controller starts afresh.")] = None
    arrival: Annotated[float | None, Field(description="Unix seconds, like `start` and `end`.")] = None
    start: float | None = None
    end: float | None = None
    holder: Annotated[str | None, Field(description="The holder that it is for, if one was named.")] = None
    token: Annotated[str | None, Field(description="That of the setup which it answers.")] = None
    ceiling: Annotated[int | float | None, Field(description="An elastic call's highest rate.")] = None
    exact_ceiling: Annotated[str | None, Field(description="The ceiling as exact text, unless it is whole.")] = None
    duration: Annotated[
        float | None,
        Field(
            description="What an elastic call was granted, in seconds at its floor. "
            "It may lack loans from before a restart."
        ),
    ] = None
    warning: Annotated[str | None, Field(description="The bandwidth seems to lack its unit.")] = None
    group: Annotated[str | None, Field(description="The one that its setup named, or else its source.")] = None
    outcome: Annotated[str | None, Field(description="That of its teardown.")] = None

    @property
    def exact_bandwidth(self) -> str:
        """The bandwidth as text that `parse_bandwidth` reads back exactly."""
        return self.exact or str(self.bandwidth)

    def as_json(self) -> dict[str, Any]:
        fields = ((name, getattr(self, name)) for name in self.__slots__)
        return {name: value for name, value in fields if value is not None or name in _ALWAYS_PRESENT}


@dataclass(slots=True)
class Reply:
    """The answer to a `renew` or a `sync`: whatever the node got wrong. Every other call that it named is renewed."""

    token: str
    epoch: int
    events: Annotated[list[Event], Field(description="Events that the node seems to have missed.")] = field(
        default_factory=list
    )
    unknown: Annotated[list[str], Field(description="Ids that were not renewed; set them up again.")] = field(
        default_factory=list
    )
    stranger: Annotated[bool, Field(description="The node is not in the network.")] = False


@dataclass(slots=True)
class Sync:
    """A destination lists the incoming calls that it believes active, as [src, id], and is told what it missed."""

    token: CallId
    incoming: Annotated[list[tuple[Name, CallId]] | None, Field(max_length=limits.INCOMING_PER_SYNC)] = None
    parts: Annotated[int, Field(ge=1, description="A long list is sent in this many parts.")] = 1
    part: Annotated[int, Field(ge=0, description="The CRC-32 of `src/id` leaves this remainder.")] = 0


def part_of(src: str, call_id: str, parts: int) -> int:
    return zlib.crc32(f"{src}/{call_id}".encode()) % parts


EVENTS = TypeAdapter(list[Event])
REPLY = TypeAdapter(Reply)
SYNC = TypeAdapter(Sync)
