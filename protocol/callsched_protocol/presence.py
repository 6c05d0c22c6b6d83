"""What a controller says of itself, in its retained message and its last will."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

from pydantic import Field, TypeAdapter, ValidationError


@dataclass(slots=True)
class Presence:
    state: Literal["up", "standby", "down"]
    roots: list[str]
    policy: str = ""
    network: Annotated[str, Field(description="A digest of the tree's shape.")] = ""
    capacities: Annotated[str, Field(description="A digest of its capacities.")] = ""
    journal: Annotated[str, Field(description="The id of its journal.")] = ""
    epoch: int = 0
    claim: Annotated[int, Field(description="Above 0 while it is about to serve its roots.")] = 0
    roll_call: Annotated[bool, Field(description="It is up, but listens for holders before it answers setups.")] = False
    protocol: Annotated[int, Field(description="The version of what controllers say to each other.")] = 1
    since: Annotated[int, Field(description="When its present service began; of two rivals the earlier wins.")] = 0
    answers: Annotated[list[int], Field(description="The latest claims that it objects to.")] = field(
        default_factory=list
    )
    next_network: Annotated[str, Field(description="The digest of a shape that it is ready to change to.")] = ""
    next_roots: Annotated[list[str], Field(description="Its roots in that.")] = field(default_factory=list)
    stand_ins: Annotated[
        dict[str, str], Field(description="During a change: removed nodes, each with where its calls are booked from.")
    ] = field(default_factory=dict)
    remnants: Annotated[
        list[tuple[str, str, str, str]],
        Field(description="Or a call's two ends, and the two that it is booked between."),
    ] = field(default_factory=list)


PRESENCE = TypeAdapter(Presence)


def decode_presence(payload: bytes) -> Presence | None:
    """None for a message that has been cleared, or that is something else."""
    try:
        return PRESENCE.validate_json(payload)
    except ValidationError:
        return None
