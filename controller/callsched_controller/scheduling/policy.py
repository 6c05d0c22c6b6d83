"""What a policy is: an order for the list, and whether calls take turns by level."""

from collections.abc import Callable
from dataclasses import dataclass

from callsched_controller.network import Network
from callsched_protocol.amounts import LARGEST, Amount

KEY_BITS = LARGEST.bit_length() + 1
TICKET_BITS = 64
SERIAL_BITS = 48  # among several controllers, these follow the ticket


@dataclass(frozen=True, slots=True)
class Policy:
    name: str
    title: str
    key: Callable[[Network, str, str, Amount], int]  # of a call's source, destination and bandwidth; within ±LARGEST
    by_levels: bool = False
    by_service: bool = False  # its key is the rank of the call's group, which `services` keeps up to date

    def place(self, network: Network, src: str, dst: str, bandwidth: Amount, priority: int, ticket: int) -> int:
        """A call's place in the list: by priority, then by the policy's key, then by arrival. Smaller goes first."""
        return (((-priority << KEY_BITS) + self.key(network, src, dst, bandwidth)) << TICKET_BITS) + ticket
