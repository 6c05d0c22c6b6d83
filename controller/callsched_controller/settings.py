"""What an engine is told once: the network, the policy, its share of the tree, and its limits."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from callsched_controller.network import Network
from callsched_controller.scheduling.orders import LS
from callsched_controller.scheduling.policy import Policy
from callsched_protocol import limits
from callsched_protocol.errors import InputError, quoted
from callsched_protocol.times import SECOND, Nanoseconds

# What controllers say to each other. The first had no number, and no roll call.
PEER_PROTOCOL = 2

_UNLIMITED = 2**62
_ROOTS_LISTED = 200


@dataclass(frozen=True)
class Settings:
    network: Network
    policy: Policy = LS
    max_wait_ns: Nanoseconds | None = None
    lease_ns: Nanoseconds = limits.DEFAULT_LEASE_SECONDS * SECOND  # 0: calls never expire
    only_roots: tuple[str, ...] = ()  # none: every level-root
    waiting_limit: int = limits.WAITING_CALLS
    waiting_limit_per_node: int = limits.WAITING_CALLS_PER_NODE
    live_limit: int = limits.LIVE_CALLS
    remembered: int = limits.REMEMBERED_CALLS
    loan_ns: Nanoseconds = limits.DEFAULT_LOAN_SECONDS * SECOND
    half_life_ns: Nanoseconds = limits.DEFAULT_HALF_LIFE_SECONDS * SECOND  # of a group's service

    def __post_init__(self) -> None:
        roots = self.network.roots
        if strangers := sorted(set(self.only_roots).difference(roots)):
            listed = ", ".join(map(quoted, roots[:_ROOTS_LISTED]))
            more = ", … (`callsched levels` lists them all)" if len(roots) > _ROOTS_LISTED else ""
            raise InputError(f"{quoted(strangers[0])} is not a level-root; the level-roots are {listed}{more}")

    @classmethod
    def for_simulation(
        cls,
        network: Network,
        policy: Policy,
        max_wait_ns: Nanoseconds | None = None,
        half_life_ns: Nanoseconds = half_life_ns,
    ) -> "Settings":
        """A simulation loses no message, so it needs no leases and no memory of ended calls; and it has no limits."""
        return cls(
            network,
            policy,
            max_wait_ns,
            0,
            (),
            _UNLIMITED,
            _UNLIMITED,
            _UNLIMITED,
            remembered=0,
            half_life_ns=half_life_ns,
        )

    @cached_property
    def roots(self) -> frozenset[str]:
        return frozenset(self.only_roots or self.network.roots)

    @cached_property
    def is_central(self) -> bool:
        return len(self.roots) == len(self.network.roots)

    @cached_property
    def first_root(self) -> str:
        """The root by which other controllers address this one as a whole."""
        return next(root for root in self.network.roots if root in self.roots)

    @cached_property
    def agreement(self) -> str:
        """What controllers must share before they listen to each other."""
        return f"{self.policy.name}/{self.network.shape_digest}/{PEER_PROTOCOL}"

    def journal_name(self, prefix: str) -> bytes:
        """A digest that is the same for controllers that stand in for each other, and differs for all others."""
        return bytes.fromhex(journal_name(prefix, () if self.is_central else self.roots))

    def has_share_of(self, other: "Settings") -> bool:
        """Whether both are for the same roots of the same tree, whatever its capacities."""
        return self.network.shape_digest == other.network.shape_digest and self.roots == other.roots

    def is_anothers_node(self, node: str) -> bool:
        return self.network.home(node) not in self.roots

    def is_home_of(self, node: str) -> bool:
        return self.network.home(node) in self.roots


def journal_name(prefix: str, roots: Iterable[str] = ()) -> str:
    return hashlib.sha256("\0".join([prefix, *sorted(roots)]).encode()).hexdigest()
