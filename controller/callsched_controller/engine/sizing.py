"""What a call's bandwidth and ceiling come to under the capacities in force."""

from typing import NamedTuple

from callsched_controller.engine.calls import WAITING, Call
from callsched_controller.network import Link, Network
from callsched_controller.network.outlook import best_room
from callsched_controller.network.shapes import ceiling_within
from callsched_controller.scheduling.claims import Ends
from callsched_protocol.amounts import UNIT, Amount, Share


class Room(NamedTuple):
    """What a path carries."""

    path: list[Link]
    now: Amount
    at_best: Amount | None  # of the week, links closed all week aside; None if all are

    @classmethod
    def between(cls, network: Network, ends: Ends) -> "Room":
        path = network.path(*ends)
        return cls(path, min(map(network.capacity, path), default=0), best_room(network, path))

    def size_of(self, asked: Amount | Share, *, is_in_use: bool = False) -> Amount:
        """A share of a closed path only needs some figure to show. One in use may date from the widest hour."""
        if not isinstance(asked, Share):
            return asked
        return asked.of((self.at_best if is_in_use else self.now) or self.at_best or UNIT)

    def is_never_enough_for(self, asked: Amount | Share) -> bool:
        if isinstance(asked, Share):
            return asked.fraction > 1
        return self.at_best is not None and asked > self.at_best

    def work_out_ceiling(self, call: Call) -> bool:
        """True if an active call may now get more than the journal says."""
        terms = call.elastic
        assert terms is not None
        before = 0 if call.state is WAITING else terms.highest
        terms.ceiling = ceiling_within(self.now, call.bandwidth, terms.asked)
        terms.highest = max(before, ceiling_within(self.at_best or 0, call.bandwidth, terms.asked))
        return terms.highest > before > 0
