"""What controllers tell each other of a change of the tree, so that one which never knew the old tree can join in."""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice

from callsched_controller.engine.departures import Departures
from callsched_controller.network import Network
from callsched_protocol.presence import Presence

_NETWORKS_KNOWN = 100
_TREES_HEARD_OF = 4
_DEPARTURES_HEARD_OF = 100_000  # of each kind, for each tree
_LETTERS_TOLD = 30_000  # of names, so that a presence fits the strictest broker's messages. Other calls are waited out


class Succession:
    def __init__(self) -> None:
        self.own_departures: Callable[[], Departures] = Departures
        self.giving_way: str | None = None  # the shape of a tree whose controllers have said that they change to ours
        self._heard: dict[str, Departures] = {}  # by the shape that they lead to
        self._earlier: dict[str, None] = {}  # digests of the shapes and capacities that give way to ours

    def is_earlier(self, digest: str) -> bool:
        return digest in self._earlier

    def departures_for(self, network: Network) -> Departures:
        return self._heard.get(network.shape_digest) or Departures()

    def leave(self, network: Network) -> None:
        self._note_earlier(network.shape_digest)
        self._note_earlier(network.capacity_digest)

    def hear(self, other: Presence, shape: str) -> None:
        """`shape` is that of our file."""
        if other.next_network == shape:
            self.giving_way = other.network
            self._note_earlier(other.network)
        if other.stand_ins or other.remnants:
            heard = self._heard.setdefault(other.next_network or other.network, Departures())
            heard.stand_ins.update(islice(other.stand_ins.items(), _DEPARTURES_HEARD_OF - len(heard.stand_ins)))
            for src, dst, a, b in other.remnants[: _DEPARTURES_HEARD_OF - len(heard.remnants)]:
                heard.remnants[src, dst] = a, b
            if len(self._heard) > _TREES_HEARD_OF:
                del self._heard[next(iter(self._heard))]

    def added_to(self, presence: Presence) -> Presence:
        own, letters_left = self.own_departures(), _LETTERS_TOLD
        told = replace(presence, stand_ins={}, remnants=[])
        for pair, via in own.remnants.items():
            if (letters_left := letters_left - sum(map(len, pair + via))) >= 0:
                told.remnants.append(pair + via)
        for node, stand_in in own.stand_ins.items():
            if (letters_left := letters_left - len(node) - len(stand_in)) >= 0:
                told.stand_ins[node] = stand_in
        return told

    def _note_earlier(self, digest: str) -> None:
        self._earlier[digest] = None
        if len(self._earlier) > _NETWORKS_KNOWN:
            del self._earlier[next(iter(self._earlier))]
