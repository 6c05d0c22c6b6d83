"""The metrics that are labelled by group. Names come and go, so only the first few ever get a series."""

import time
from collections.abc import Callable, Iterator
from heapq import nsmallest

from prometheus_client.core import GaugeMetricFamily, Metric

from callsched_controller.engine import Engine
from callsched_controller.operating.groups import groups_of, service_of
from callsched_protocol.amounts import to_number
from callsched_protocol.operators.groups import busiest_first
from callsched_protocol.operators.messages import GroupReport
from callsched_protocol.times import SECOND, Nanoseconds

GROUPS_EXPORTED = 100  # of those that have a weight, and as many of the others

# Counting reads every call. Where that takes long, the figures are kept for this many times as long.
_SLOW_NS = SECOND // 20
_KEPT_PER_COST = 200


class GroupMetrics:
    def __init__(self) -> None:
        self._weighted: set[str] = set()
        self._others: set[str] = set()
        self._latest: list[Metric] = []
        self._stale_ns: Nanoseconds = 0

    def collect(self, engine: Engine, now: Nanoseconds) -> list[Metric]:
        if now >= self._stale_ns:
            started_ns = time.thread_time_ns()
            self._latest = list(self._count(engine, now))
            cost_ns = time.thread_time_ns() - started_ns
            self._stale_ns = now + _KEPT_PER_COST * cost_ns if cost_ns > _SLOW_NS else now
        return self._latest

    def _count(self, engine: Engine, now: Nanoseconds) -> Iterator[Metric]:
        network, groups = engine.settings.network, groups_of(engine, engine.calls.live())
        for name in network.weights:
            if len(self._weighted) < GROUPS_EXPORTED:
                self._weighted.add(name)
        if len(self._others) < GROUPS_EXPORTED:
            new = (
                each for each in groups.values() if each.name not in self._weighted and each.name not in self._others
            )
            self._others.update(
                each.name for each in nsmallest(GROUPS_EXPORTED - len(self._others), new, key=busiest_first)
            )
        names = sorted(self._weighted | self._others)
        exported = [groups.pop(name, GroupReport(name, network.weight(name))) for name in names]
        figures: list[tuple[str, str, Callable[[GroupReport], float]]] = [
            ("rate", "What a group's active calls may send, with their loans.", lambda each: to_number(each.rate)),
            ("weight", "A group's weight.", lambda each: to_number(each.weight)),
            ("active_calls", "A group's calls that hold their links.", lambda each: each.active),
            ("waiting_calls", "A group's calls that wait.", lambda each: each.waiting),
        ]
        if engine.ledger.services is not None:
            figures.append(
                (
                    "service",
                    "Rate times seconds, faded. Do not add up controllers'.",
                    lambda each: service_of(engine, each.name, now) or 0,
                )
            )
        for what, meaning, figure in figures:
            gauge = GaugeMetricFamily(f"callsched_group_{what}", meaning, labels=["group"])
            for group in exported:
                gauge.add_metric([group.name], figure(group))
            yield gauge
        yield GaugeMetricFamily("callsched_groups_omitted", "Groups with calls that have no series.", value=len(groups))
