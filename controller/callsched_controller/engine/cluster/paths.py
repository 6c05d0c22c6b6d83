"""How a call is divided among controllers: who owns which part of its path, and where it stands in their lists."""

from callsched_controller.network import Network
from callsched_controller.scheduling.claims import PLAN, Account
from callsched_controller.scheduling.policy import SERIAL_BITS, Policy
from callsched_protocol.amounts import Amount


class Paths:
    def __init__(self, network: Network, policy: Policy) -> None:
        self._network = network
        self._policy = policy
        self._serial = 0

    def place(self, src: str, dst: str, bandwidth: Amount, priority: int, ticket: int) -> int:
        self._serial += 1  # tickets of different controllers can be equal
        return (self._policy.place(self._network, src, dst, bandwidth, priority, ticket) << SERIAL_BITS) + self._serial

    def owners(self, src: str, dst: str) -> list[str]:
        """The owners of a path's links, in the order in which every call asks them. The call's root is first."""
        network = self._network
        return sorted({network.owner(link) for link in network.path(src, dst)}, key=lambda at: (network.level(at), at))

    def accounts(self, src: str, dst: str, owner: str) -> tuple[Account, ...]:
        """What one owner books."""
        return tuple(link for link in self._network.path(src, dst) if self._network.owner(link) == owner)

    def deciding_accounts(self, src: str, dst: str) -> tuple[Account, ...]:
        """The accounts on which the order of admission is decided."""
        return tuple(self._network.path(src, dst))


class PlannedPaths(Paths):
    """Under `lsl` a call's root decides alone, on a plan: its private copy of every link of the path."""

    def accounts(self, src: str, dst: str, owner: str) -> tuple[Account, ...]:
        owned = super().accounts(src, dst, owner)
        return owned + self.deciding_accounts(src, dst) if owner == self._network.root(src, dst) else owned

    def deciding_accounts(self, src: str, dst: str) -> tuple[Account, ...]:
        return tuple((*link, PLAN) for link in self._network.path(src, dst))
