"""The part of a call's path that one owner books."""

from callsched_controller.engine.elastic import Elastic
from callsched_controller.scheduling.claims import OUTSIDE, Claim
from callsched_protocol.amounts import Amount
from callsched_protocol.times import Nanoseconds


class Leg(Claim):
    __slots__ = (
        "elastic",
        "has_its_room",
        "heard_ns",
        "is_service",
        "journal_key",
        "keep_ns",
        "lease_ns",
        "owner",
        "round",
        "stamp",
    )

    def __init__(
        self,
        src: str,
        call_id: str,
        dst: str,
        owner: str,
        bandwidth: Amount,
        stamp: int,
        lease_ns: Nanoseconds,
    ) -> None:
        self.src = src
        self.id = call_id
        self.dst = dst
        self.via = None
        self.group = src
        self.priority = 0
        self.is_service = True
        self.owner = owner
        self.bandwidth = bandwidth
        self.stamp = stamp
        self.lease_ns = lease_ns
        self.stage = OUTSIDE
        self.journal_key = 0  # set while it is granted
        self.elastic: Elastic | None = None
        self.has_its_room = False  # no borrower uses it
        self.round = 0
        self.heard_ns: Nanoseconds = 0
        self.keep_ns: Nanoseconds = 0

    @property
    def is_granted(self) -> bool:
        return bool(self.journal_key)
