"""What a node asks of the controllers.

The classes are plain dataclasses, which the simulator builds directly; pydantic checks those that come off the wire.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BeforeValidator, Field, PlainValidator, StrictBool, TypeAdapter, ValidationError, WithJsonSchema

from callsched_protocol import limits
from callsched_protocol.amounts import Amount, Share, parse_bandwidth
from callsched_protocol.errors import InputError, quoted
from callsched_protocol.fields import CallId, Exact, Name, Priority, Serial
from callsched_protocol.names import check_group, check_id, check_name


class _Decimal(float):
    """A JSON number that remembers its text, so that 0.1 is one tenth."""

    __slots__ = ("text",)

    def __init__(self, text: str) -> None:
        self.text = text

    def __str__(self) -> str:
        return self.text


Lease = Annotated[float, Field(strict=True, ge=limits.SHORTEST_LEASE_SECONDS, le=limits.LONGEST_LEASE_SECONDS)]
Bandwidth = Annotated[
    Amount | Share,
    PlainValidator(parse_bandwidth),
    WithJsonSchema(
        {
            "anyOf": [{"type": "number", "exclusiveMinimum": 0}, {"type": "string"}],
            "examples": [0.25, "1/3", "200M", "25MB/s", "25%"],
        }
    ),
]
Label = Annotated[str, Field(strict=True, max_length=limits.ID_LENGTH)]
HolderName = Annotated[Label | None, Field(description="Tells apart the programs that speak for one node.")]
Outcome = Annotated[
    Label,
    BeforeValidator(lambda given: str(given) if type(given) is int else given, json_schema_input_type=Label | int),
]
CallIds = Annotated[list[CallId], Field(max_length=limits.REQUESTS_PER_MESSAGE)]


@dataclass(slots=True)
class Setup:
    """Ask for a call. Repeating it renews the lease, and is answered with the call's present state."""

    id: CallId
    dst: Name
    bandwidth: Bandwidth
    priority: Priority = 0
    lease: Annotated[Lease | None, Field(description="Seconds; by default the controller's.")] = None
    confirms: Annotated[
        StrictBool, Field(description="If another party ends the call, keep it booked until the source's teardown.")
    ] = False
    active: Annotated[
        StrictBool, Field(description="The source holds this call already; for a controller that lost its journal.")
    ] = False
    type: Literal["setup"] = "setup"
    token: Annotated[Label | None, Field(description="Comes back in the event that answers this very setup.")] = None
    holder: HolderName = None
    ceiling: Annotated[Bandwidth | None, Field(description="Makes `bandwidth` a floor: it may borrow up to this.")] = (
        None
    )
    group: Annotated[CallId | None, Field(description="Its job, team or tenant; by default its source.")] = None


@dataclass(slots=True)
class Teardown:
    """End or withdraw a call. With `src`, the sender is the destination hanging up."""

    id: CallId
    src: Name | None = None
    type: Literal["teardown"] = "teardown"
    holder: HolderName = None
    outcome: Annotated[Outcome | None, Field(description="How the work went, for `callsched history`.")] = None


@dataclass(slots=True)
class Renew:
    """Renew many calls at once, saying what the source believes of each. The reply corrects what is wrong."""

    token: CallId
    waiting: CallIds = field(default_factory=list)
    active: CallIds = field(default_factory=list)
    ending: Annotated[CallIds, Field(description="Teardowns that it has not seen confirmed.")] = field(
        default_factory=list
    )
    epoch: Annotated[int | None, Field(strict=True, description="The oldest `epoch` in these calls' events.")] = None
    type: Literal["renew"] = "renew"
    holder: HolderName = None


@dataclass(slots=True)
class Borrow:
    """Ask for an active call's loan, or renew it. The answer comes on the reply topic."""

    id: CallId
    serial: Annotated[Serial, Field(description="Larger with each request. It comes back in the answer.")]
    epoch: Annotated[Serial | None, Field(description="That of the loan which `seen` names.")] = None
    seen: Annotated[Serial, Field(description="The `version` of the latest loan that the source keeps to.")] = 0
    wants: Annotated[Exact | None, Field(description="The largest loan of use; by default up to the ceiling.")] = None
    type: Literal["borrow"] = "borrow"
    holder: HolderName = None


@dataclass(slots=True)
class Invalid:
    """A request that could not be read, with as much of it as can be shown in the rejection."""

    detail: str
    id: str | None = None
    dst: str | None = None
    bandwidth: Amount | None = None
    holder: str | None = None
    group: str | None = None


WireRequest: TypeAlias = Annotated[Setup | Teardown | Renew | Borrow, Field(discriminator="type")]
Request: TypeAlias = Setup | Teardown | Renew | Borrow | Invalid

_ONE: TypeAdapter[Request] = TypeAdapter(WireRequest)
_MANY: TypeAdapter[Sequence[Request]] = TypeAdapter(Annotated[list[WireRequest], Field(fail_fast=True)])


def _read_integer(text: str) -> int | _Decimal:
    # Python refuses to convert thousands of digits, which would fail the whole array and not just one member.
    return int(text) if len(text) < 100 else _Decimal(text)


_DECODER = json.JSONDecoder(parse_float=_Decimal, parse_int=_read_integer)


def decode_requests(payload: bytes) -> Sequence[Request]:
    """Read one message. This never raises: whatever is wrong becomes an `Invalid` in its place."""
    if len(payload) > limits.MESSAGE_BYTES:
        return [Invalid(f"the message has {len(payload)} bytes, and the limit is {limits.MESSAGE_BYTES}")]
    try:
        document = _DECODER.decode(payload.decode("utf-8-sig" if payload[:1] == b"\xef" else "utf-8"))
    except UnicodeDecodeError:
        return [Invalid("the message is not UTF-8")]
    except RecursionError:
        return [Invalid("the message is nested too deeply; send one request, or a flat array of them")]
    except ValueError as error:
        return [Invalid(f"the message is not JSON: {error}")]
    members = document if isinstance(document, list) else [document]
    if len(members) > limits.REQUESTS_PER_MESSAGE:
        return [Invalid(f"the array has {len(members)} requests, and the limit is {limits.REQUESTS_PER_MESSAGE}")]
    try:
        return _MANY.validate_python(members)
    except ValidationError:
        return [_decode_member(member) for member in members]


def _decode_member(member: Any) -> Request:
    if not isinstance(member, dict):
        return Invalid('a request is a JSON object, such as {"type": "teardown", "id": "backup-17"}')
    if member.get("type") not in ("setup", "teardown", "renew", "borrow"):
        given = f", not {quoted(member['type'])}" if isinstance(member.get("type"), str) else ""
        return _invalid(member, f'"type" must be "setup", "teardown", "renew" or "borrow"{given}')
    try:
        return _ONE.validate_python(member)
    except ValidationError as error:
        return _invalid(member, "; ".join(describe_problems(error, skip=1)))


def describe_problems(error: ValidationError, skip: int = 0) -> list[str]:
    """The first few things that pydantic found, in plain words. `skip` drops leading parts of each location."""
    return [
        f"{'.'.join(map(str, problem['loc'][skip:])) or 'the message'}: {problem['msg'].removeprefix('Value error, ')}"
        for problem in error.errors(include_url=False, include_input=False)[:3]
    ]


def _invalid(member: dict[str, Any], detail: str) -> Invalid:
    def readable(key: str, read: Any) -> Any:
        try:
            return read(member[key]) if isinstance(member.get(key), str | int | float) else None
        except InputError:
            return None

    bandwidth = readable("bandwidth", parse_bandwidth)
    amount = bandwidth if isinstance(bandwidth, int) else None
    holder, group = readable("holder", check_id), readable("group", check_group)
    return Invalid(detail, readable("id", check_id), readable("dst", check_name), amount, holder, group)
