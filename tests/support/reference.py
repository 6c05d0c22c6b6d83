"""The policies, written as naively as possible: what the engine is compared with. It shares no code with it."""

from dataclasses import dataclass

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
        return next(filter(self.fits, sorted(candidates, key=lambda entry: entry.order)), None)
