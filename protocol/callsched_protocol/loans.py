"""What a controller tells the source of an elastic call. docs/protocol.md gives the exchange."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field, TypeAdapter

from callsched_protocol import limits
from callsched_protocol.fields import Exact

# How a reply with loans begins, which tells it from the reply to a renewal without reading it.
LOANS_HEAD = b'{"loans":'


@dataclass(slots=True)
class Loan:
    id: str
    holder: str | None
    serial: Annotated[int | None, Field(description="That of the `borrow` which it answers; null if unasked.")]
    epoch: int
    version: Annotated[int, Field(description="Within an epoch, the larger is the newer.")]
    loan: Annotated[Exact, Field(description="What the call may send beyond its floor.")]
    time: Annotated[
        float,
        Field(
            gt=0, le=limits.LONGEST_LEASE_SECONDS, description="Seconds from the sending of the last `borrow` answered."
        ),
    ]
    confirm: Annotated[bool, Field(description="Room waits for a `borrow` that has seen this version.")] = False


@dataclass(slots=True)
class Loans:
    loans: list[Loan]


LOANS = TypeAdapter(Loans)
