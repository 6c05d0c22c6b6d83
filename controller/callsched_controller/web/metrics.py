"""This controller's own figures, for Prometheus. Counting is plain arithmetic, since it happens for every call."""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import accumulate
from typing import get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from callsched_controller.engine import Engine
from callsched_controller.engine.outcome import Outcome
from callsched_controller.operating.links import link_reports, loads_in_use
from callsched_controller.service.controller import Controller
from callsched_controller.service.log_stream import dropped_lines
from callsched_controller.web.group_metrics import GroupMetrics
from callsched_controller.web.health import engine_of, own_holdups
from callsched_protocol.amounts import to_number
from callsched_protocol.events import EndReason, RejectReason
from callsched_protocol.times import SECOND, from_seconds

LINKS_EXPORTED = 1000

_WAIT_BOUNDS = (0.001, 0.01, 0.1, 1.0, 10.0, 60.0, 300.0, 900.0, 3600.0, 14400.0, 86400.0)
_WAIT_BOUNDS_NS = [from_seconds(bound) for bound in _WAIT_BOUNDS]


class Metrics(Collector):
    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._queued = 0
        self._waits = [0] * (len(_WAIT_BOUNDS) + 1)
        self._waited_ns = 0
        self._released: dict[str | None, int] = dict.fromkeys(get_args(EndReason), 0)
        self._rejected: dict[str | None, int] = dict.fromkeys(get_args(RejectReason), 0)
        self._exported: set[tuple[str, str]] = set()
        self._shape = ""  # of the network that has those links
        self._groups = GroupMetrics()

    def note(self, outcome: Outcome) -> None:
        self._queued += len(outcome.queued)
        for call in outcome.admitted:
            wait_ns = max((call.admitted_ns or 0) - call.arrived_ns, 0)
            self._waits[bisect_left(_WAIT_BOUNDS_NS, wait_ns)] += 1
            self._waited_ns += wait_ns
        for call in outcome.ended:
            self._released[call.reason] += 1
        for event in outcome.rejected:
            self._rejected[event.reason] += 1

    def collect(self) -> Iterator[Metric]:
        controller = self._controller
        engine, holdups = engine_of(controller), own_holdups(controller)
        pause_seconds = max((holdups.pause_until or 0) - controller.now() / SECOND, 0)
        gauges = (
            ("serving", "1 while it serves its roots.", controller.membership.is_up),
            ("broker_up", "1 while it is connected to the broker.", controller.connection.is_connected),
            ("journal_up", "0 while the journal cannot be written.", controller.core.journal_trouble is None),
            ("recovering", "1 while it learns the active calls from renewals.", engine and bool(engine.recovery_ns)),
            ("pause_seconds_left", "Until it admits calls again, or 0 if that is not known.", pause_seconds),
            ("network_change_waiting", "1 while a new network waits to be in force.", bool(holdups.awaited_change)),
            ("links_closed", "Its links whose capacity is 0 now.", holdups.closed_count),
            ("overloaded", "1 while it refuses new calls to catch up.", engine and engine.is_overloaded),
            ("unserved_roots", "Level-roots that no controller serves.", len(controller.membership.unserved_roots())),
            ("active_calls", "Calls that hold their links.", engine and engine.active_count),
            ("waiting_calls", "The length of the waiting list.", engine and engine.waiting_count),
        )
        for name, meaning, value in gauges:
            yield GaugeMetricFamily(f"callsched_{name}", meaning, value=float(value or 0))
        yield from self._counters()
        if engine is not None:
            yield from self._links(engine)
            yield from self._groups.collect(engine, controller.now())

    def _counters(self) -> Iterator[Metric]:
        yield CounterMetricFamily("callsched_calls_admitted", "Calls admitted.", value=sum(self._waits))
        yield CounterMetricFamily("callsched_calls_queued", "Calls that had to wait.", value=self._queued)
        for what, counts in (("released", self._released), ("rejected", self._rejected)):
            counter = CounterMetricFamily(f"callsched_calls_{what}", f"Calls {what}, by reason.", labels=["reason"])
            for reason, count in counts.items():
                counter.add_metric([str(reason)], count)
            yield counter
        dropped = self._controller.inbox.dropped
        yield CounterMetricFamily("callsched_messages_dropped", "Messages dropped under overload.", value=dropped)
        yield CounterMetricFamily(
            "callsched_log_lines_dropped", "Lines that the log did not take.", value=dropped_lines()
        )
        engine = self._controller.wire and self._controller.wire.engine
        yield CounterMetricFamily(
            "callsched_forgotten_calls_found",
            "Times that a call turned out to be active of which neither journal nor broker told.",
            value=engine.recovery.forgotten_count if engine else 0,
        )
        yield CounterMetricFamily(
            "callsched_overbooked_calls",
            "Active calls that had no room beside the others, and were not renewed.",
            value=engine.unconfirmed.overbooked_count if engine else 0,
        )
        yield HistogramMetricFamily(
            "callsched_wait_seconds",
            "The time from a call's arrival to its admission.",
            buckets=list(zip([*map(str, _WAIT_BOUNDS), "+Inf"], accumulate(self._waits), strict=True)),
            sum_value=self._waited_ns / SECOND,
        )

    def _links(self, engine: Engine) -> Iterator[Metric]:
        """A link keeps its series once it has one, and no more are made past the limit: names come and go on a star."""
        network, loads, in_use = engine.ledger.network, engine.ledger.loads, loads_in_use(engine)
        if self._shape != engine.settings.network.shape_digest:
            self._shape, self._exported = engine.settings.network.shape_digest, set()
        links, link_count = link_reports(engine, LINKS_EXPORTED)
        for link in links:
            if len(self._exported) < LINKS_EXPORTED and (link.used or link_count <= LINKS_EXPORTED):
                self._exported.add((link.a, link.b))
        capacity = GaugeMetricFamily("callsched_link_capacity", "A link's capacity now.", labels=["a", "b"])
        used = GaugeMetricFamily("callsched_link_used", "The bandwidth booked on a link.", labels=["a", "b"])
        lent = GaugeMetricFamily("callsched_link_lent", "What elastic calls have beyond that.", labels=["a", "b"])
        for ends in sorted(self._exported):
            capacity.add_metric(ends, to_number(network.capacity(ends)))
            used.add_metric(ends, to_number(loads[ends].used) if ends in loads else 0)
            lent.add_metric(ends, to_number(engine.loans.lender.lent_on(loads[ends])) if ends in loads else 0)
        yield from (capacity, used, lent)
        omitted = sum(load.link not in self._exported for load in in_use)
        yield GaugeMetricFamily("callsched_links_omitted", "Links in use that have no series.", value=omitted)
        draining = sum(load.used > load.capacity for load in in_use)
        yield GaugeMetricFamily("callsched_links_draining", "Links booked beyond their capacity.", value=draining)
