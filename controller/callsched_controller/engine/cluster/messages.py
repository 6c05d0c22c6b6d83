"""What controllers say to each other. docs/many-controllers.md gives the protocol, and why it is safe.

Any message may be lost, repeated or late. Each states how things stand, so the cure for a lost one is to say it again,
and its `stamp`, which only grows, tells the newer of two. Once a second each side repeats some of its standing
requests and grants, and a home answers a grant that it does not want with a release.

They go to `root/<root>`, or to `peers/all`, in an envelope that is ignored if its policy, tree or version differs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, TypeAlias, cast

from pydantic import Field, PlainSerializer, PlainValidator, TypeAdapter

from callsched_controller.engine.outcome import PeerMessage
from callsched_controller.network import Link
from callsched_protocol import limits
from callsched_protocol.amounts import Amount, exact_text, parse_capacity
from callsched_protocol.fields import CallId, Exact, Name, Priority
from callsched_protocol.times import SECOND

LINKS_BLAMED = 8

_LONGEST_LEASE_NS = limits.LONGEST_LEASE_SECONDS * SECOND

ExactAmount = Annotated[Amount, PlainValidator(parse_capacity), PlainSerializer(exact_text)]
Stamp = Annotated[int, Field(ge=0, lt=2**60)]
Sender = Annotated[Name, Field(alias="seat")]  # the first root of a controller, which stands for it as a whole


@dataclass(slots=True)
class Ask:
    """A call's home asks an owner for the links that it books.

    `take`: book them if they have room, and otherwise wait. `wait`: only offer them, once they have room.
    `held`: they were granted.
    """

    src: Name
    id: CallId
    owner: Name
    stamp: Stamp
    mode: Literal["take", "wait", "held"]
    dst: Name
    bandwidth: ExactAmount
    priority: Priority
    ticket: Stamp
    lease_ns: Annotated[int, Field(ge=0, le=_LONGEST_LEASE_NS)]
    keep_ms: int  # how long to keep it waiting if it is not repeated
    insists: bool = False  # may take what is on offer even to an earlier call
    is_urgent: bool = False  # its source holds it already
    is_unconfirmed: bool = False  # held by the home's journal, which may be behind; its source has not said so
    round: int = 0  # `lsl` only, like the next
    is_gated: bool = False  # its turn has not come
    ceiling: ExactAmount | None = None  # the highest that it can be
    loan_ns: Annotated[int, Field(ge=0, le=_LONGEST_LEASE_NS)] = 0
    awaits_room: bool = False  # it was granted, but lent
    via: tuple[Name, Name] | None = None  # what is left of its path, if an end is no longer a node
    group: CallId | None = None  # unless that is its source
    type: Literal["ask"] = "ask"

    @property
    def ends(self) -> tuple[str, str]:
        return self.via or (self.src, self.dst)


@dataclass(slots=True)
class Answer:
    src: Name
    id: CallId
    owner: Name
    stamp: Stamp
    state: Literal["granted", "refused", "offered", "too_large", "lost"]  # lost: it was held, and its room is gone
    links: tuple[Link, ...] = ()  # those to blame
    is_lent: bool = False  # granted, but borrowers still have its room; another answer follows
    type: Literal["answer"] = "answer"


@dataclass(slots=True)
class Release:
    """Drop the claim, unless it has a later stamp."""

    src: Name
    id: CallId
    owner: Name
    stamp: Stamp
    type: Literal["release"] = "release"


@dataclass(slots=True)
class LoanAsk:
    """What a source's `borrow` is to its home, this is to an owner."""

    src: Name
    id: CallId
    owner: Name
    serial: Stamp
    epoch: Stamp | None
    seen: Stamp
    wants: Exact
    type: Literal["loan_ask"] = "loan_ask"


@dataclass(slots=True)
class LoanAnswer:
    src: Name
    id: CallId
    owner: Name
    serial: Stamp | None  # of the ask that it answers
    epoch: Stamp
    version: Stamp
    loan: Exact
    offer: Exact | None  # the loan at which one of the owner's links is full, if one is
    is_awaited: bool  # room waits for an ask that has seen this version
    type: Literal["loan_answer"] = "loan_answer"


@dataclass(slots=True)
class HangUp:
    """A destination's teardown, passed on to the call's home."""

    src: Name
    id: CallId
    dst: Name
    outcome: Annotated[str, Field(max_length=limits.ID_LENGTH)] | None = None
    type: Literal["hang_up"] = "hang_up"


@dataclass(slots=True)
class Overdue:
    """To all: this controller's longest-waiting call, if it has waited past `--max-wait`."""

    sender: Sender
    stamp: Stamp
    call: tuple[Stamp, Name, CallId, Name] | None  # ticket, src, id, dst
    type: Literal["overdue"] = "overdue"


@dataclass(slots=True)
class Turn:
    """`lsl`, from the level-0 controller: a round has opened (no level yet), or one of its levels may run."""

    round: Stamp
    level: int | None
    type: Literal["turn"] = "turn"


@dataclass(slots=True)
class Progress:
    """`lsl`, to the level-0 controller."""

    sender: Sender
    stamp: Stamp
    round: Stamp
    is_ready: bool  # the roots know all its calls of this round
    lowest_level: int | None  # among its calls of this round that have not ended
    has_later_calls: bool
    is_repeat: bool = False
    type: Literal["progress"] = "progress"


@dataclass(slots=True)
class Heard:
    """`lsl`: the answer to a repeated or outdated `Progress`, with the latest stamp known from its sender."""

    stamp: Stamp
    type: Literal["heard"] = "heard"


@dataclass(slots=True)
class RollCall:
    """This controller has started, or has been away. Every other owes it a `Statement`."""

    sender: Sender
    roots: list[Name]
    stamp: Stamp
    heard: list[Name]  # the first roots of those who have answered
    is_to_all: bool
    type: Literal["roll_call"] = "roll_call"


@dataclass(slots=True)
class Statement:
    """One part of the answer to a `RollCall`."""

    sender: Sender
    roots: list[Name]  # in the first part only
    roll: Stamp
    stamp: Stamp
    part: int
    parts: int
    held: list[Ask]  # what our calls hold of the caller's links
    granted: list[tuple[Name, CallId]]  # the caller's calls that hold some of ours
    unsure_ns: Annotated[int, Field(ge=0, le=2 * _LONGEST_LEASE_NS)] = 0  # for so long, unknown calls may hold more
    type: Literal["statement"] = "statement"


Message: TypeAlias = (
    Ask | Answer | Release | LoanAsk | LoanAnswer | HangUp | Overdue | Turn | Progress | Heard | RollCall | Statement
)


@dataclass(slots=True)
class Envelope:
    agreement: str  # the sender's network and policy
    messages: Annotated[list[Annotated[Message, Field(discriminator="type")]], Field(alias="letters")]


ENVELOPE = TypeAdapter(Envelope)


def encode(agreement: str, messages: Sequence[PeerMessage]) -> bytes:
    return ENVELOPE.dump_json(Envelope(agreement, cast("list[Message]", list(messages))), by_alias=True)
