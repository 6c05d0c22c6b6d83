"""What the ledger and the waiting list keep: claims, the links that they need, and the routes that they share."""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import TypeAlias

from callsched_controller.network import Link
from callsched_controller.scheduling.first_fit import FirstFit
from callsched_protocol.amounts import LARGEST, Amount
from callsched_protocol.times import Nanoseconds

# A link, or a link followed by PLAN: a root's private copy of it, on which `lsl` decides among several controllers.
Account: TypeAlias = tuple[str, ...]
PLAN = "plan"
Ends: TypeAlias = tuple[str, str]

_WITHHELD = 2 * LARGEST


class Stage(IntEnum):
    OUTSIDE = 0
    NEW = 1
    LISTED = 2
    BOOKED = 3


OUTSIDE, NEW, LISTED, BOOKED = Stage


class Claim:
    """A wish for a bandwidth on some links: a whole call's, or that of the part which one controller books."""

    __slots__ = (
        "bandwidth",
        "dst",
        "group",
        "id",
        "place",
        "priority",
        "round_ticket",
        "route",
        "src",
        "stage",
        "ticket",
        "via",
        "waits_from_ns",
    )

    src: str
    id: str
    dst: str
    bandwidth: Amount
    group: str
    priority: int
    is_service = True  # no other claim in this ledger counts the same call
    via: Ends | None  # what is left of its path, if an end is no longer a node
    waits_from_ns: Nanoseconds  # its arrival, plus any time for which the capacities in force were too small for it
    ticket: int  # its turn in the order of arrival
    round_ticket: int  # drawn anew after such a time
    place: int  # unique
    route: "Route"  # set while the claim is in the ledger
    stage: Stage

    @property
    def ends(self) -> Ends:
        """The nodes between which it is booked."""
        return self.via or (self.src, self.dst)


class Load:
    """A link that some claim needs. It is forgotten when none does."""

    __slots__ = ("account", "capacity", "ebb", "is_closed", "queue", "room", "routes", "scans", "watchers")

    def __init__(self, account: Account, capacity: Amount) -> None:
        self.account = account
        self.capacity = capacity
        self.room = capacity  # what an ordinary claim may take; far below zero while the link is closed
        self.ebb: Amount = 0  # by how much its capacity is about to fall
        self.is_closed = False
        self.routes = 0
        self.queue: FirstFit[Route] | None = None  # the routes that wait for this link alone
        self.watchers: dict[Route, Load] = {}  # those that wait for it and another, with that other
        self.scans = 0  # of the watchers, while they are many

    @property
    def link(self) -> Link:
        return self.account[0], self.account[1]

    @property
    def is_plan(self) -> bool:
        return len(self.account) > 2

    @property
    def free(self) -> Amount:
        return self.room + _WITHHELD if self.is_closed else self.room

    @property
    def lendable(self) -> Amount:
        return self.free - self.ebb

    @property
    def used(self) -> Amount:
        return self.capacity - self.free

    def set_closed(self, is_closed: bool) -> None:
        self.room = self.free - _WITHHELD if is_closed else self.free
        self.is_closed = is_closed


def real_loads(claim: Claim) -> list[Load]:
    """Its links, without the plans."""
    return [load for load in claim.route.loads if not load.is_plan]


class Route(FirstFit[Claim]):
    """The claims on one set of links. As a collection, it holds those that wait."""

    __slots__ = ("blocker", "claims", "key", "loads", "queued_at")

    def __init__(self, key: object, loads: Sequence[Load]) -> None:
        super().__init__()
        self.key = key
        self.loads = loads
        self.claims = 0
        self.blocker: Load | None = None  # the link that it was last found to wait for
        self.queued_at: int | None = None  # its place in that link's queue, if it is there

    def waiting(self) -> Iterator[Claim]:
        return self.items()

    def withdraw(self, claim: Claim) -> None:
        self.remove(claim.place)
