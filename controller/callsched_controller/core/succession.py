"""What controllers tell each other of a change of the tree, so that one which never knew the old tree can join in."""

from collections.abc import Callable, Mapping
from itertools import accumulate, islice

from callsched_controller.network import Network
from callsched_protocol.presence import Presence

_NETWORKS_KNOWN = 100
_REMOVED_KNOWN = 100_000
_LETTERS_TOLD = 30_000  # of removed nodes' names, so that a presence fits the strictest broker's messages


class Succession:
    def __init__(self) -> None:
        self.removed_by_us: Callable[[], Mapping[str, str]] = dict
        self.removed_by_others: dict[str, str] = {}  # each with the nearest node that is left
        self._earlier: dict[str, None] = {}  # digests of the shapes and capacities that give way to ours

    def is_earlier(self, digest: str) -> bool:
        return digest in self._earlier

    def leave(self, network: Network) -> None:
        self._note_earlier(network.shape_digest)
        self._note_earlier(network.capacity_digest)

    def hear(self, other: Presence, shape: str) -> None:
        """`shape` is that of our file."""
        if other.next_network == shape:
            self._note_earlier(other.network)
        if shape == (other.next_network or other.network):
            room = _REMOVED_KNOWN - len(self.removed_by_others)
            self.removed_by_others.update(islice(other.removed.items(), room))

    def to_tell(self) -> dict[str, str]:
        removed = self.removed_by_us().items()
        letters = accumulate(len(node) + len(stand_in) for node, stand_in in removed)
        return dict(item for item, told in zip(removed, letters, strict=True) if told <= _LETTERS_TOLD)

    def _note_earlier(self, digest: str) -> None:
        self._earlier[digest] = None
        if len(self._earlier) > _NETWORKS_KNOWN:
            del self._earlier[next(iter(self._earlier))]
