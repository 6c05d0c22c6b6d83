"""Networks: which links a call uses, what they carry and when, and which node's controller books them."""

import copy
import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain, pairwise
from typing import Self, TypeAlias

from callsched_controller.network.calendar import Calendar, Dial
from callsched_controller.network.levels import separate
from callsched_controller.network.timetables import Line, Week, weeks_of
from callsched_protocol.amounts import UNIT, Amount, Share
from callsched_protocol.times import Nanoseconds

# What a call books. Of a duplex link that is one direction, (from, to); otherwise the upper end comes first.
Link: TypeAlias = tuple[str, str]

HUB = "hub"


class Network(ABC):
    """As it is read, its links have their own figures. `at` gives it as the timetables have it at some time."""

    duplex: bool  # every link is
    has_directions: bool  # some link is duplex
    centre: str  # the level-0 node
    roots: Sequence[str]  # the level-roots, by level and then by name
    calendar = Calendar()
    weights: Mapping[str, Amount] = {}  # of groups; any other has 1
    weeks: Mapping[Link, Week] = {}  # of the links whose capacity changes in the course of a week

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
        """The level-root whose controller keeps the node's calls. For a stranger, that is the centre."""

    @abstractmethod
    def links(self) -> Mapping[Link, Amount]:
        """Every link, once, with its own capacity from its upper end down. An open star has none to list."""

    @property
    @abstractmethod
    def capacities(self) -> frozenset[Amount]:
        """The different capacities that occur, in either direction and at any time."""

    @property
    def is_star(self) -> bool:
        return len(self.roots) == 1

    @cached_property
    def largest_capacity(self) -> Amount:
        return max(self.capacities)

    @property
    def has_timetable(self) -> bool:
        return bool(self.weeks)

    def weight(self, group: str) -> Amount:
        return self.weights.get(group, UNIT)

    def is_duplex(self, link: Link) -> bool:
        return self.duplex

    def ways(self) -> Iterator[Link]:
        """All that can be booked: each link, and both directions of a duplex one."""
        for a, b in self.links():
            yield from ((a, b), (b, a)) if self.is_duplex((a, b)) else ((a, b),)

    def at(self, time_ns: Nanoseconds) -> Self:
        """With the capacities in force at that time."""
        return self

    def with_capacities(self, capacities: Mapping[Link, Amount]) -> Self:
        """With these in force, on links that have a timetable."""
        return self

    def with_dial(self, dial: Dial) -> Self:
        """For a caller whose times are not Unix time."""
        return self

    def widest(self, link: Link) -> Amount:
        """Its highest capacity of the week."""
        return max(self.weeks[link].capacities) if link in self.weeks else self.capacity(link)

    def narrowest(self, src: str, dst: str) -> Link:
        return min(self.path(src, dst), key=self.capacity)

    def bottleneck(self, src: str, dst: str) -> Amount:
        """The smallest capacity on a path; 0 for one with no link."""
        return min(map(self.capacity, self.path(src, dst)), default=0)

    def ceiling(self, src: str, dst: str, floor: Amount, asked: Amount | Share) -> Amount:
        """What a call's ceiling works out at: no more than its narrowest link, and no less than its floor."""
        return ceiling_within(self.bottleneck(src, dst), floor, asked)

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
        """Equal for networks that differ at most in their capacities, timetables and weights."""
        duplex_links = [] if self.duplex else sorted(filter(self.is_duplex, self.links()))
        return _digest([self.duplex, sorted(self.links()), *duplex_links])

    @cached_property
    def capacity_digest(self) -> str:
        return _digest([sorted(self.links().items()), sorted(self.capacities), *self._peculiarities()])

    def _peculiarities(self) -> list[object]:
        """What a network of the first release cannot have, so that the digests of those stay as they were."""
        return []

    def _nodes_on_path(self, src: str, dst: str) -> Iterable[str]:
        return chain([src], *self.path(src, dst))


def ceiling_within(bottleneck: Amount, floor: Amount, asked: Amount | Share) -> Amount:
    return max(floor, min(bottleneck, asked.of(bottleneck) if isinstance(asked, Share) else asked))


class Star(Network):
    """An open star: every name but `hub` is a leaf. It keeps no table of them."""

    centre = HUB
    roots = (HUB,)

    def __init__(self, capacity: Amount, *, duplex: bool = False) -> None:
        self._capacity = capacity
        self.duplex = self.has_directions = duplex

    def __contains__(self, node: str) -> bool:
        return True

    def path(self, src: str, dst: str) -> list[Link]:
        up = (src, HUB) if self.duplex else (HUB, src)
        if dst == HUB:
            return [] if src == HUB else [up]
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
        lines: Mapping[Link, Line] | None = None,
        calendar: Calendar = Network.calendar,
        weights: Mapping[str, Amount] | None = None,
    ) -> None:
        """`lines` names its links as `links` does, from a to b."""
        self.duplex = duplex
        self.has_stated_capacity = True  # or else its file gave none, and its links have 1
        self.addresses = dict(addresses or {})  # node -> the IP prefixes that stand for it in a log
        self.calendar = calendar
        self.weights = dict(weights or {})
        self.written = dict(links)  # each from a to b, as it was given
        self.lines = {link: line for link, line in (lines or {}).items() if line != Line()}
        self._hang(links)
        self._links = {self._downward(link): capacity for link, capacity in links.items()}
        self._special: dict[Link, Amount] = {}  # what differs from `_links`: by direction, or in force just now
        self._duplex_links: set[Link] = set()
        self.weeks: dict[Link, Week] = {}
        for link, line in self.lines.items():
            self._add_line(link, links[link], line)
        self.has_directions = duplex or bool(self._duplex_links)
        steady = (self.capacity(way) for way in self.ways() if way not in self.weeks) if self.lines else links.values()
        self._capacities = frozenset(steady).union(*(week.capacities for week in self.weeks.values()))

    def with_capacity(self, capacity: Amount) -> "Tree":
        """The same tree, with this capacity on every link."""
        lines = dict.fromkeys(self._duplex_links, Line(capacity))
        return Tree(
            dict.fromkeys(self._links, capacity),
            duplex=self.duplex,
            addresses=self.addresses,
            lines=lines,
            weights=self.weights,
        )

    def __contains__(self, node: str) -> bool:
        return node in self.levels

    def path(self, src: str, dst: str) -> list[Link]:
        up, down = [src], [dst]
        while up[-1] != down[-1]:
            deeper = up if self._depth[up[-1]] >= self._depth[down[-1]] else down
            deeper.append(self.parent[deeper[-1]])
        climb = list(pairwise(up)) if self.duplex else [(above, below) for below, above in pairwise(up)]
        if self._duplex_links and not self.duplex:
            climb = [(link[1], link[0]) if link in self._duplex_links else link for link in climb]
        return climb + list(pairwise(reversed(down)))

    def capacity(self, link: Link) -> Amount:
        if link in self._special:
            return self._special[link]
        return self._links[link] if link in self._links else self._links[link[1], link[0]]

    def is_duplex(self, link: Link) -> bool:
        return self.duplex or self._downward(link) in self._duplex_links

    def at(self, time_ns: Nanoseconds) -> Self:
        if not self.weeks:
            return self
        second = self.calendar.second_of_week(time_ns)
        return self.with_capacities({link: week.at(second) for link, week in self.weeks.items()})

    def with_capacities(self, capacities: Mapping[Link, Amount]) -> Self:
        view = copy.copy(self)
        view._special = {**self._special, **capacities}
        return view

    def with_dial(self, dial: Dial) -> Self:
        if dial == self.calendar.dial or not self.weeks:
            return self
        view = copy.copy(self)
        view.calendar = self.calendar._replace(dial=dial)
        return view

    def level(self, node: str) -> int:
        return self.levels[node]

    def depth(self, node: str) -> int:
        return self._depth[node]

    def home(self, node: str) -> str:
        return node if node in self._is_root else self.cut_off_by.get(node, self.centre)

    def links(self) -> Mapping[Link, Amount]:
        return self._links

    @property
    def capacities(self) -> frozenset[Amount]:
        return self._capacities

    def _hang(self, links: Mapping[Link, Amount]) -> None:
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
        self.parent: dict[str, str] = {}  # parents come before their children
        self._depth = {self.centre: 0}
        hanging = [self.centre]
        for node in hanging:
            for child in self.neighbours[node]:
                if child not in self._depth:
                    self.parent[child] = node
                    self._depth[child] = self._depth[node] + 1
                    hanging.append(child)

    def _downward(self, link: Link) -> Link:
        a, b = link
        return (a, b) if self.parent.get(b) == a else (b, a)

    def _add_line(self, link: Link, capacity: Amount, line: Line) -> None:
        down, back = self._downward(link), (link[1], link[0])
        if line.is_duplex:
            self._duplex_links.add(down)
        own = {link: capacity, back: capacity if line.reverse_capacity is None else line.reverse_capacity}
        self._links[down] = own[down]
        for way, week in zip(own, weeks_of(capacity, line), strict=True):
            if week.steps and (way == down or self.is_duplex(way)):
                self.weeks[way] = week
            self._special[way] = own[way] if week.steps else week.capacities[0]
        if not self.is_duplex(link):
            self._links[down] = self._special.pop(down)
            del self._special[down[1], down[0]]

    def _peculiarities(self) -> list[object]:
        directed = [(way, self.capacity(way)) for way in self._duplex_ways() if way not in self.weeks]
        zone = [str(self.calendar.zone)] if self.weeks else []
        return [*directed, *sorted(self.weeks.items()), *zone, *sorted(self.weights.items())]

    def _duplex_ways(self) -> list[Link]:
        return sorted(way for a, b in filter(self.is_duplex, self.lines) for way in ((a, b), (b, a)))


def _digest(description: object) -> str:
    return hashlib.sha256(json.dumps(description).encode()).hexdigest()[:16]
