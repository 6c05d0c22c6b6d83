"""Networks: which links a call uses, what they carry, and which node's controller books them."""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import TypeAlias

from callsched_controller.network.levels import separate
from callsched_protocol.amounts import Amount, Share

# What a call books. On a duplex network that is one direction, (from, to); otherwise the upper end comes first.
Link: TypeAlias = tuple[str, str]

HUB = "hub"


class Network(ABC):
    duplex: bool
    centre: str  # the level-0 node
    roots: Sequence[str]  # the level-roots, by level and then by name

    @abstractmethod
    def __contains__(self, node: str) -> bool: ...

    @abstractmethod
    def path(self, src: str, dst: str) -> list[Link]:
        """The links from `src` to `dst`, in that order."""

    @abstractmethod
    def capacity(self, link: Link) -> Amount: ...

    @abstractmethod
    def level(self, node: str) -> int: ...

    @abstractmethod
    def depth(self, node: str) -> int:
        """How many links lie between the node and the centre."""

    @abstractmethod
    def home(self, node: str) -> str:
        """The level-root whose controller keeps the node's calls."""

    @abstractmethod
    def links(self) -> Mapping[Link, Amount]:
        """Every link, once, with its capacity. An open star has none to list."""

    @property
    @abstractmethod
    def capacities(self) -> frozenset[Amount]:
        """The different capacities that occur."""

    @property
    def is_star(self) -> bool:
        return len(self.roots) == 1

    def narrowest(self, src: str, dst: str) -> Link:
        return min(self.path(src, dst), key=self.capacity)

    def ceiling(self, src: str, dst: str, floor: Amount, asked: Amount | Share) -> Amount:
        """What a call's ceiling works out at: no more than its narrowest link, and no less than its floor."""
        capacity = self.capacity(self.narrowest(src, dst))
        return max(floor, min(capacity, asked.of(capacity) if isinstance(asked, Share) else asked))

    def owner(self, link: Link) -> str:
        return min(link, key=self.level)

    def root(self, src: str, dst: str) -> str:
        """The node of smallest level on the path."""
        return min(self._nodes_on_path(src, dst), key=self.level)

    def top_depth(self, src: str, dst: str) -> int:
        """The depth of the path's top node."""
        return min(map(self.depth, self._nodes_on_path(src, dst)))

    @cached_property
    def shape_digest(self) -> str:
        """Equal for networks that differ at most in their capacities."""
        return _digest([self.duplex, sorted(self.links())])

    @cached_property
    def capacity_digest(self) -> str:
        return _digest([sorted(self.links().items()), sorted(self.capacities)])

    def _nodes_on_path(self, src: str, dst: str) -> Iterable[str]:
        return (node for link in self.path(src, dst) for node in link)


class Star(Network):
    """An open star: every name but `hub` is a leaf. It keeps no table of them."""

    centre = HUB
    roots = (HUB,)

    def __init__(self, capacity: Amount, *, duplex: bool = False) -> None:
        self._capacity = capacity
        self.duplex = duplex

    def __contains__(self, node: str) -> bool:
        return True

    def path(self, src: str, dst: str) -> list[Link]:
        up = (src, HUB) if self.duplex else (HUB, src)
        if dst == HUB:
            return [up]
        return [(HUB, dst)] if src == HUB else [up, (HUB, dst)]

    def capacity(self, link: Link) -> Amount:
        return self._capacity

    def level(self, node: str) -> int:
        return 0 if node == HUB else 1

    depth = level

    def home(self, node: str) -> str:
        return HUB

    def links(self) -> Mapping[Link, Amount]:
        return {}

    @property
    def capacities(self) -> frozenset[Amount]:
        return frozenset([self._capacity])


class Tree(Network):
    """A tree with named nodes. The links must form one; the file readers check that, and say why not."""

    def __init__(
        self,
        links: Mapping[Link, Amount],
        *,
        duplex: bool = False,
        addresses: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        self.duplex = duplex
        self.has_stated_capacity = True  # or else its file gave none, and its links have 1
        self.addresses = dict(addresses or {})  # node -> the IP prefixes that stand for it in a log
        self.neighbours: dict[str, list[str]] = {}
        for a, b in links:
            self.neighbours.setdefault(a, []).append(b)
            self.neighbours.setdefault(b, []).append(a)
        if len(self.neighbours) != len(links) + 1:
            raise ValueError("the links do not form a tree")
        self.levels, self.cut_off_by = separate(self.neighbours)
        if len(self.levels) != len(self.neighbours):
            raise ValueError("the links do not form a tree")
        self.centre = min(self.levels, key=self.level)
        self.roots = sorted({self.owner(link) for link in links}, key=lambda node: (self.levels[node], node))
        self._is_root = frozenset(self.roots)
        self.parent: dict[str, str] = {}
        self._depth = {self.centre: 0}
        hanging = [self.centre]
        for node in hanging:
            for child in self.neighbours[node]:
                if child not in self._depth:
                    self.parent[child] = node
                    self._depth[child] = self._depth[node] + 1
                    hanging.append(child)
        self._links = {(a, b) if self.parent.get(b) == a else (b, a): capacity for (a, b), capacity in links.items()}
        self._capacities = frozenset(links.values())

    def with_capacity(self, capacity: Amount) -> "Tree":
        """The same tree, with this capacity on every link."""
        return Tree(dict.fromkeys(self._links, capacity), duplex=self.duplex, addresses=self.addresses)

    def __contains__(self, node: str) -> bool:
        return node in self.levels

    def path(self, src: str, dst: str) -> list[Link]:
        up, down = [src], [dst]
        while up[-1] != down[-1]:
            deeper = up if self._depth[up[-1]] >= self._depth[down[-1]] else down
            deeper.append(self.parent[deeper[-1]])
        climb = list(pairwise(up)) if self.duplex else [(above, below) for below, above in pairwise(up)]
        return climb + list(pairwise(reversed(down)))

    def capacity(self, link: Link) -> Amount:
        return self._links.get(link) or self._links[link[1], link[0]]

    def level(self, node: str) -> int:
        return self.levels[node]

    def depth(self, node: str) -> int:
        return self._depth[node]

    def home(self, node: str) -> str:
        return node if node in self._is_root else self.cut_off_by[node]

    def links(self) -> Mapping[Link, Amount]:
        return self._links

    @property
    def capacities(self) -> frozenset[Amount]:
        return self._capacities


def _digest(description: object) -> str:
    return hashlib.sha256(json.dumps(description).encode()).hexdigest()[:16]
