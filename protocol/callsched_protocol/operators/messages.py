"""What an operator asks of the controllers, on `operator/<name>`, and what each answers, on `answer/<name>`.

A node asks about its own calls on `sync/<node>`, and is answered on `reply/<node>`: those it may use under any ACL.
"""

from dataclasses import dataclass, field
from typing import Annotated, Literal, TypeAlias

from pydantic import Field, StrictBool, TypeAdapter

from callsched_protocol import limits
from callsched_protocol.events import EndReason, RejectReason
from callsched_protocol.fields import CallId, Exact, Name, Serial

LONGEST_LIST = 10_000
HOLDERS_PER_LINK = 3
BLOCKING_LINKS_PER_CALL = 16
CLOSED_LINKS_NAMED = 4
WORDS_LENGTH = 1000
REQUEST_BYTES = 8192
MOST_PARTS = 2_000
PARTS_PER_RESEND = 64

Length = Annotated[int, Field(strict=True, ge=0, le=LONGEST_LIST)]
Count = Annotated[int, Field(ge=0)]
Seconds = Annotated[float, Field(allow_inf_nan=False, ge=-1e12, le=1e12)]
PartNumber = Annotated[int, Field(strict=True, ge=0, lt=MOST_PARTS)]
UnixNs = Annotated[int, Field(ge=0, lt=2**63)]
Remark = Annotated[str, Field(max_length=limits.ID_LENGTH)]
Words = Annotated[str, Field(max_length=WORDS_LENGTH)]
_BOUNDED = Field(max_length=LONGEST_LIST)


@dataclass(frozen=True, slots=True)
class StatusRequest:
    """Every serving controller answers with a `Report`. The numbers say how long its lists may be.

    The lists are cut further to fit 16 MiB. Without `parts` the report is one message; if the broker hangs up within
    10 s of one that is over 120 KiB, later ones are cut to that size.
    """

    token: CallId
    calls: Length = 100
    links: Length = 100
    ended: Length = 0
    node: Annotated[Name | None, Field(description="List only the calls from or to this node.")] = None
    parts: Annotated[StrictBool, Field(description="The asker joins a report's parts, and reads `NotServing`.")] = False
    groups: Length = 0
    type: Literal["status"] = "status"


@dataclass(frozen=True, slots=True)
class ResendRequest:
    """Ask one controller for the parts of its report that have not come.

    It keeps its last 100 long reports, within 32 MiB, for a minute or more. Meanwhile a repeated `status` gets part 0.
    """

    token: CallId
    controller: Name
    missing: Annotated[list[PartNumber], Field(max_length=PARTS_PER_RESEND)]
    type: Literal["resend"] = "resend"


@dataclass(frozen=True, slots=True)
class CancelRequest:
    """End a call. Every serving controller answers with a `CancelAnswer`."""

    token: CallId
    src: Name
    id: CallId
    force: Annotated[StrictBool, Field(description="Free its links without waiting for its source to stop.")] = False
    type: Literal["cancel"] = "cancel"


@dataclass(frozen=True, slots=True)
class CancelGroupRequest:
    """End all of a group's calls. Every serving controller answers with a `CancelGroupAnswer`."""

    token: CallId
    group: CallId
    force: StrictBool = False
    type: Literal["cancel_group"] = "cancel_group"


@dataclass(frozen=True, slots=True)
class Cursor:
    """Where a page of history has stopped. Only the controller that gave it can make sense of it."""

    among: Literal["ended", "rejected"]
    key: Serial
    index: Serial
    left: Serial


@dataclass(frozen=True, slots=True)
class HistoryRequest:
    """Ask one controller for a `HistoryPage`."""

    token: CallId
    controller: Name
    node: Name | None = None
    group: CallId | None = None
    since_ns: Annotated[UnixNs, Field(description="List only the calls that ended then or later.")] = 0
    after: Annotated[Cursor | None, Field(description="The `next` of the page before.")] = None
    type: Literal["history"] = "history"


@dataclass(frozen=True, slots=True)
class NodeQuestion:
    """The node is the one in the topic. To a controller of version 0.1 this is a `Sync` that asks for nothing."""

    token: CallId
    ask: Annotated[StatusRequest | ResendRequest | HistoryRequest, Field(discriminator="type")]


@dataclass(slots=True)
class LinkHolder:
    src: Name
    id: CallId
    bandwidth: Exact


@dataclass(slots=True)
class StepReport:
    """The next change of a link's capacity by its timetable."""

    time: Seconds
    local: Annotated[Words, Field(description="The time in the network's zone, such as `Mon 18:00 Europe/Berlin`.")]
    capacity: Exact


@dataclass(slots=True)
class LinkReport:
    """If it or the whole network is `duplex`, this is one direction, from `a` to `b`."""

    a: Name
    b: Name
    capacity: Annotated[Exact, Field(description="The one in force; 0 while the link is closed.")]
    used: Exact = 0
    calls: Annotated[Count, Field(description="How many calls have room booked on it.")] = 0
    holders: Annotated[list[LinkHolder], Field(max_length=HOLDERS_PER_LINK, description="The largest.")] = field(
        default_factory=list
    )
    lent: Annotated[Exact, Field(description="What elastic calls have beyond `used`.")] = 0
    duplex: bool = False
    next_step: StepReport | None = None


@dataclass(slots=True)
class CallReport:
    id: CallId
    src: Name
    dst: Name
    bandwidth: Exact
    priority: int
    arrival: Annotated[Seconds, Field(description="Unix seconds, like `start` and `end`.")]
    start: Seconds | None = None
    end: Seconds | None = None
    reason: Annotated[EndReason | None, Field(description="Set on an active call too, while it is closing.")] = None
    place: Annotated[Count | None, Field(description="In this controller's waiting list, from 1.")] = None
    order: Annotated[
        str, Field(pattern=r"^-?[0-9]{1,300}$", description="A whole number that sorts all controllers' lists as one.")
    ] = "0"
    blocked_on: Annotated[list[tuple[Name, Name]], Field(max_length=BLOCKING_LINKS_PER_CALL)] = field(
        default_factory=list
    )
    detail: Annotated[Words | None, Field(description="Any other cause of its wait.")] = None
    ceiling: Exact | None = None
    loan: Annotated[Exact, Field(description="What it may send beyond its `bandwidth`.")] = 0
    until: Annotated[Seconds | None, Field(description="It waits at least until then.")] = None
    group: Annotated[CallId | None, Field(description="Left out if it is the source.")] = None
    outcome: Remark | None = None


@dataclass(slots=True)
class GroupReport:
    """A group that has calls."""

    name: CallId
    weight: Exact
    active: Count = 0
    waiting: Count = 0
    rate: Annotated[Exact, Field(description="Of its active calls, with their loans.")] = 0
    service: Annotated[float | None, Field(ge=0, allow_inf_nan=False, description="Rate times seconds, faded.")] = None


@dataclass(slots=True)
class Holdups:
    """What keeps calls waiting at one controller, however little is booked."""

    pause: Annotated[Words | None, Field(description="Why it admits no call.")] = None
    pause_until: Annotated[Seconds | None, Field(description="Unless it waits for another controller.")] = None
    awaited_change: Annotated[Words | None, Field(description="What a new network is waiting for.")] = None
    closed_count: Annotated[Count, Field(description="Of its links, with each direction of a duplex one.")] = 0
    closed: Annotated[list[LinkReport], Field(max_length=CLOSED_LINKS_NAMED, description="The first of them.")] = field(
        default_factory=list
    )


@dataclass(slots=True)
class Report:
    """One controller's view: the calls of the sources whose home it is, and the links that it owns."""

    token: CallId
    controller: Name
    time: Seconds
    policy: Name
    duplex: bool
    active_count: Count
    waiting_count: Count
    link_count: Count
    active: Annotated[list[CallReport], _BOUNDED]
    waiting: Annotated[list[CallReport], _BOUNDED]
    ended: Annotated[list[CallReport], _BOUNDED]
    links: Annotated[list[LinkReport], _BOUNDED]
    unserved_roots: Annotated[list[Name], _BOUNDED]
    recovering: bool = False
    overloaded: bool = False
    cost: Annotated[Seconds, Field(description="How long this took to make; pace repeated requests by it.")] = 0
    part: Annotated[PartNumber | None, Field(description="From 0. This and the rest need `parts` in the request.")] = (
        None
    )
    parts: Annotated[int | None, Field(ge=1, le=MOST_PARTS, description="Join the lists of all, in order.")] = None
    roots: Annotated[list[Name] | None, Field(description="The level-roots that it serves.")] = None
    other_roots: Annotated[list[Name] | None, Field(description="The network's other level-roots.")] = None
    network: Annotated[Name | None, Field(description="As in its presence, like `capacities`.")] = None
    capacities: Name | None = None
    holdups: Holdups | None = None
    groups: Annotated[list[GroupReport] | None, Field(max_length=LONGEST_LIST, description="The busiest.")] = None
    group_count: Count | None = None
    rate: Annotated[Exact | None, Field(description="Of all its groups together.")] = None
    type: Literal["status"] = "status"


@dataclass(slots=True)
class NotServing:
    """The answer to a status request of a controller that is starting, or stands by."""

    token: CallId
    controller: Name
    roots: Annotated[list[Name], Field(description="As many as fit one part.")]
    type: Literal["not_serving"] = "not_serving"


CancelResult: TypeAlias = Literal["cancelled", "closing", "ended", "unknown", "elsewhere"]


@dataclass(slots=True)
class CancelAnswer:
    token: CallId
    controller: Name
    result: Annotated[
        CancelResult,
        Field(
            description="cancelled: its links are free. closing: it is booked until its source has stopped. "
            "ended: it had ended in another way. unknown: there is no such call. "
            "elsewhere: ask the controller of `home`."
        ),
    ]
    home: Annotated[Name | None, Field(description="The level-root that keeps the source's calls.")] = None
    type: Literal["cancel"] = "cancel"


@dataclass(slots=True)
class CancelGroupAnswer:
    token: CallId
    controller: Name
    cancelled: Annotated[Count, Field(description="How many calls this request has ended.")]
    closing: Annotated[Count, Field(description="How many of the group's are booked until their sources stop.")]
    type: Literal["cancel_group"] = "cancel_group"


@dataclass(slots=True)
class PastCall:
    """One that has ended, or was rejected."""

    id: CallId
    src: Name
    reason: EndReason | RejectReason
    arrival_ns: UnixNs
    end_ns: UnixNs
    dst: Name | None = None
    bandwidth: Exact | None = None
    start_ns: UnixNs | None = None
    group: Annotated[CallId | None, Field(description="Left out if it is the source.")] = None
    outcome: Remark | None = None
    detail: Annotated[Words | None, Field(description="Why it was rejected.")] = None
    ceiling: Exact | None = None
    duration_ns: Annotated[Count | None, Field(description="What an elastic call was granted, at its floor.")] = None


@dataclass(slots=True)
class Memory:
    """How far back one of a controller's lists goes."""

    oldest_ns: UnixNs | None = None
    is_full: Annotated[bool, Field(description="So older calls may have been forgotten.")] = False


@dataclass(slots=True)
class HistoryPage:
    """It may be empty, and yet have a `next`."""

    token: CallId
    controller: Name
    calls: Annotated[list[PastCall], _BOUNDED]
    ended: Memory
    rejected: Memory
    next: Cursor | None = None
    type: Literal["history"] = "history"


OperatorRequest: TypeAlias = StatusRequest | ResendRequest | CancelRequest | CancelGroupRequest | HistoryRequest
OperatorAnswer: TypeAlias = Report | NotServing | CancelAnswer | CancelGroupAnswer | HistoryPage

OPERATOR_REQUEST: TypeAdapter[OperatorRequest] = TypeAdapter(Annotated[OperatorRequest, Field(discriminator="type")])
OPERATOR_ANSWER: TypeAdapter[OperatorAnswer] = TypeAdapter(Annotated[OperatorAnswer, Field(discriminator="type")])
NODE_QUESTION = TypeAdapter(NodeQuestion)
