"""The policies, written as naively as possible: what the engine is compared with. It shares no code with it."""

import math
from dataclasses import dataclass
from fractions import Fraction

import networkx as nx


@dataclass(eq=False)
class Entry:
    key: tuple
    links: list
    bandwidth: int
    order: tuple
    level: int
    arrived: int


def separator_levels(graph, level=0):
    def is_separator(node):
        rest = graph.subgraph(set(graph) - {node})
        return all(2 * len(part) <= len(graph) for part in nx.connected_components(rest))

    separator = min(filter(is_separator, graph))
    levels = {separator: level}
    for part in nx.connected_components(graph.subgraph(set(graph) - {separator})):
        levels |= separator_levels(graph.subgraph(part), level + 1)
    return levels


class Rescan:
    """Reads the whole list again after every admission."""

    def __init__(self, capacities, policy, duplex=False, max_wait=None):
        self.graph = nx.Graph(list(capacities))
        self.capacities = {frozenset(link): capacity for link, capacity in capacities.items()}
        self.levels = separator_levels(self.graph)
        self.depths = nx.shortest_path_length(self.graph, min(self.levels, key=self.levels.get))
        self.policy, self.duplex, self.max_wait = policy, duplex, max_wait
        self.waiting, self.active, self.round = [], [], []
        self.arrivals = 0

    def setup(self, now, src, call_id, dst, bandwidth, priority=0):
        nodes = nx.shortest_path(self.graph, src, dst)
        links = [link if self.duplex else frozenset(link) for link in nx.utils.pairwise(nodes)]
        if any(bandwidth > self.capacities[frozenset(link)] for link in links):
            return
        self.arrivals += 1
        key = {"dbls": -bandwidth, "lls": min(self.depths[node] for node in nodes)}.get(self.policy, 0)
        level = min(self.levels[node] for node in nodes)
        self.waiting.append(Entry((src, call_id), links, bandwidth, (-priority, key, self.arrivals), level, now))

    def teardown(self, src, call_id):
        for entries in (self.waiting, self.active, self.round):
            entries[:] = [entry for entry in entries if entry.key != (src, call_id)]

    def fits(self, entry):
        return all(
            entry.bandwidth + sum(other.bandwidth for other in self.active if link in other.links)
            <= self.capacities[frozenset(link)]
            for link in entry.links
        )

    def read(self, now):
        admitted = []
        while entry := self._first_to_admit(now):
            self.waiting.remove(entry)
            self.active.append(entry)
            admitted.append(entry.key)
        return admitted

    def _first_to_admit(self, now):
        candidates = self.waiting
        if self.policy == "lsl":
            self.round = self.round or list(self.waiting)
            turn = min((entry.level for entry in self.round), default=None)
            candidates = [entry for entry in self.waiting if entry in self.round and entry.level == turn]
        if candidates and self.max_wait is not None and now - candidates[0].arrived >= self.max_wait:
            oldest = candidates[0]
            candidates = [entry for entry in candidates if entry is oldest or not set(entry.links) & set(oldest.links)]
        return self._choose(list(filter(self.fits, candidates)))

    def _choose(self, fitting):
        return min(fitting, key=lambda entry: entry.order, default=None)


@dataclass(eq=False)
class Timed:
    number: int
    links: list
    asked: object  # an amount, or a share as a Fraction
    duration: int
    priority: int
    depth: int
    level: int
    waited: int = 0
    bandwidth: int = 0
    end: int = 0


class HourByHour:
    """Plays calls on links whose capacities change, and looks at everything again in each hour. Times are whole hours.

    `capacity(a, b, hour)` is that of a direction. `duplex_links` are those whose directions do not share it.
    """

    def __init__(self, links, duplex_links, capacity, policy, max_wait=None):
        self.graph = nx.Graph(list(links))
        self.levels = separator_levels(self.graph)
        self.depths = nx.shortest_path_length(self.graph, min(self.levels, key=self.levels.get))
        self.duplex_links = set(map(frozenset, duplex_links))
        self.capacity, self.policy, self.max_wait = capacity, policy, max_wait
        self.waiting, self.active, self.round = [], [], []
        self.hour = 0

    def play(self, calls):
        """Each call is (src, dst, asked, duration, arrival, priority). Returns the start and bandwidth of each."""
        started = {}
        while len(started) < len(calls):
            self.active = [call for call in self.active if call.end > self.hour]
            for number, (src, dst, asked, duration, arrival, priority) in enumerate(calls):
                if arrival == self.hour:
                    self.waiting.append(self._timed(number, src, dst, asked, duration, priority))
            for call in self.waiting:
                room = min(self.capacity(*link, self.hour) for link in call.links)
                wanted = math.ceil(call.asked * room) if isinstance(call.asked, Fraction) else call.asked
                call.bandwidth = wanted if wanted <= room else 0
            while call := self._first_to_admit():
                self.waiting.remove(call)
                self.active.append(call)
                call.end = self.hour + call.duration
                started[call.number] = (self.hour, call.bandwidth)
            for call in self._in_their_hours():
                call.waited += 1
            self.hour += 1
        return [started[number] for number in range(len(calls))]

    def _timed(self, number, src, dst, asked, duration, priority):
        nodes = nx.shortest_path(self.graph, src, dst)
        pairs = nx.utils.pairwise(nodes)
        links = [link if frozenset(link) in self.duplex_links else tuple(sorted(link)) for link in pairs]
        depth, level = min(map(self.depths.get, nodes)), min(map(self.levels.get, nodes))
        return Timed(number, links, asked, duration, priority, depth, level)

    def _in_their_hours(self):
        return [call for call in self.waiting if call.bandwidth]

    def _fits(self, call):
        return all(
            call.bandwidth + sum(other.bandwidth for other in self.active if link in other.links)
            <= self.capacity(*link, self.hour)
            for link in call.links
        )

    def _first_to_admit(self):
        candidates = self._in_their_hours()
        if self.policy == "lsl":
            self.round = [call for call in self.round if call in candidates or call in self.active] or candidates
            turn = min((call.level for call in self.round), default=None)
            candidates = [call for call in candidates if call in self.round and call.level == turn]
        if candidates and self.max_wait is not None:
            oldest = max(candidates, key=lambda call: call.waited)
            if oldest.waited >= self.max_wait:
                candidates = [call for call in candidates if call is oldest or not set(call.links) & set(oldest.links)]

        def order(call):
            return -call.priority, {"dbls": -call.bandwidth, "lls": call.depth}.get(self.policy, 0)

        return next(filter(self._fits, sorted(candidates, key=order)), None)


class FairRescan(Rescan):
    """Least service first. Of two calls whose groups' service is nearly the same, it lets the engine choose."""

    TOLERANCE = 1.05

    def __init__(self, capacities, duplex, max_wait, weights, half_life):
        super().__init__(capacities, "fair", duplex, max_wait)
        self.weights, self.half_life = weights, half_life
        self.group_of, self.spells = {}, []  # a spell is an entry, its start and its end
        self.now, self.engines_choices = 0, []

    def setup(self, now, src, call_id, dst, bandwidth, priority=0, group=None):
        self.group_of[src, call_id] = group or src
        super().setup(now, src, call_id, dst, bandwidth, priority)

    def teardown(self, src, call_id):
        super().teardown(src, call_id)
        for spell in self.spells:
            if spell[0].key == (src, call_id):
                spell[2] = self.now

    def service(self, entry):
        def left_of_all_before(time):
            return 0.5 ** ((self.now - (self.now if time is None else time)) / self.half_life)

        group = self.group_of[entry.key]
        own = (spell for spell in self.spells if self.group_of[spell[0].key] == group)
        total = sum(each.bandwidth * (left_of_all_before(end) - left_of_all_before(start)) for each, start, end in own)
        return total / self.weights.get(group, 1)

    def _choose(self, fitting):
        if not fitting:
            return None
        service = {entry: self.service(entry) for entry in fitting}
        best = min(fitting, key=lambda entry: (entry.order[0], service[entry], entry.order[2]))
        wanted = self.engines_choices.pop(0) if self.engines_choices else None
        for entry in fitting:
            own = [other for other in fitting if self.group_of[other.key] == self.group_of[entry.key]]
            is_close = entry.order[0] == best.order[0] and 0 < service[entry] <= service[best] * self.TOLERANCE
            if entry.key == wanted and is_close and entry is min(own, key=lambda other: other.order):
                best = entry
        self.spells.append([best, self.now, None])
        return best
