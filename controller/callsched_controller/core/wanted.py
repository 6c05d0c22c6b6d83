"""A network that a controller has read, and when controllers that share a tree may change to it.

They change together. Each serves the old tree and says that it is ready, until all are and every new root has one.
This only spares calls their leases: controllers of different trees never serve at the same time, whatever it says.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from callsched_controller.network import Network
from callsched_controller.settings import Settings
from callsched_protocol.errors import quoted
from callsched_protocol.presence import Presence

_NAMES_LISTED = 20


class Wanted(NamedTuple):
    network: Network
    roots: frozenset[str]  # may be none, if all of `--roots` have ceased to be level-roots

    @classmethod
    def of(cls, network: Network, given_roots: Sequence[str]) -> "Wanted":
        roots = frozenset(network.roots)
        return cls(network, roots.intersection(given_roots) if given_roots else roots)

    @property
    def is_central(self) -> bool:
        return len(self.roots) == len(self.network.roots)

    def applied_to(self, settings: Settings) -> Settings:
        return replace(settings, network=self.network, only_roots=() if self.is_central else tuple(sorted(self.roots)))

    def is_quiet_for(self, settings: Settings) -> bool:
        """Whether it can be put in force between two steps, with no word to other controllers."""
        is_same_share = self.network.shape_digest == settings.network.shape_digest and self.roots == settings.roots
        return is_same_share or (self.is_central and settings.is_central)

    def obstacle(self, settings: Settings, others: Mapping[str, Presence], *, is_starting: bool) -> str | None:
        """What the change still waits for, in words."""
        shape = self.network.shape_digest
        serving = {name: other for name, other in others.items() if other.state == "up"}
        is_agreed = shape == settings.network.shape_digest or any(other.network == shape for other in serving.values())
        if is_agreed or (is_starting and not serving):
            return None
        if unready := sorted(name for name, other in serving.items() if other.next_network != shape):
            return f"the controller {some(unready)} has not read it; send that SIGHUP too"
        covered = self.roots.union(
            *(other.next_roots for other in others.values() if other.next_network == shape),
            *(other.roots for other in others.values() if other.network == shape and not other.next_network),
        )
        if unserved := [root for root in self.network.roots if root not in covered]:
            return f"no controller has its level-root {some(unserved)}; start one, or add it to a controller's --roots"
        return None


def some(names: Sequence[str]) -> str:
    rest = len(names) - _NAMES_LISTED
    return ", ".join(map(quoted, names[:_NAMES_LISTED])) + (f" and {rest:,} more" if rest > 0 else "")
