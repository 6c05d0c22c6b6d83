"""The links that a controller owns, as operators are told of them: the capacity in force, and the next step."""

from collections.abc import Collection
from functools import lru_cache
from heapq import nlargest
from itertools import chain, islice
from typing import NamedTuple

from callsched_controller.engine import Engine
from callsched_controller.network import Link, Network
from callsched_controller.network.outlook import capacity_at, next_step
from callsched_controller.network.timetables import Week
from callsched_controller.scheduling.claims import Load
from callsched_protocol.operators.messages import LinkReport, StepReport
from callsched_protocol.operators.view import fullness_of
from callsched_protocol.times import SECOND


class _Owned(NamedTuple):
    ways: dict[Link, None]
    unsteady: list[Link]  # those with a timetable, or closed all week


def link_reports(engine: Engine, limit: int, wanted: Collection[Link] = ()) -> tuple[list[LinkReport], int]:
    """Up to `limit` of the links that this controller owns, the most telling ones first; and how many it owns."""
    owned, in_use = _owned_by(engine), loads_in_use(engine)
    busiest = (load.link for load in nlargest(limit, in_use, key=_demand))
    # A call that is too large for the capacities in force waits for links that may have no load.
    ours = sorted(link for link in wanted if link in owned.ways or link in engine.ledger.loads)
    ranked = chain(ours, busiest, closed_links(engine), owned.unsteady, islice(owned.ways, limit))
    return describe_links(engine, list(dict.fromkeys(ranked))[:limit]), len(owned.ways) or len(in_use)


def links_of_node(
    engine: Engine, node: str, limit: int, wanted: Collection[Link], used: Collection[Link]
) -> tuple[list[LinkReport], int]:
    """The same, of the links that touch a node or that its calls need. On an open star, others would name who calls."""
    ways = _owned_by(engine).ways or engine.ledger.loads
    touching = (link for link in _owned_by(engine).ways or (load.link for load in loads_in_use(engine)) if node in link)
    links = [link for link in dict.fromkeys(chain(sorted(wanted), sorted(used), touching)) if link in ways]
    return describe_links(engine, links[:limit]), len(links)


def loads_in_use(engine: Engine) -> list[Load]:
    return [load for load in engine.ledger.loads.values() if not load.is_plan]


def closed_links(engine: Engine) -> list[Link]:
    return [link for link in _owned_by(engine).unsteady if not engine.ledger.network.capacity(link)]


def describe_links(engine: Engine, links: list[Link]) -> list[LinkReport]:
    network, loads = engine.ledger.network, engine.ledger.loads
    steps: dict[Week, StepReport | None] = {}  # many links share a timetable
    reports = []
    for link in links:
        load, week = loads.get(link), network.weeks.get(link)
        report = LinkReport(*link, load.capacity if load else network.capacity(link), duplex=network.is_duplex(link))
        if load is not None:
            report.used, report.lent = load.used, engine.loans.lender.lent_on(load)
        if week is not None:
            report.next_step = steps[week] = steps.get(week) or _next_step(engine, link)
        reports.append(report)
    return reports


def _next_step(engine: Engine, link: Link) -> StepReport | None:
    network = engine.ledger.network
    if (step_ns := next_step(network, engine.hours.since_ns, [link])) is None:
        return None
    return StepReport(step_ns / SECOND, network.calendar.text(step_ns), capacity_at(network, link, step_ns))


def _demand(load: Load) -> tuple[bool, float]:
    return bool(load.watchers or load.queue), fullness_of(load.used, load.capacity)


def _owned_by(engine: Engine) -> _Owned:
    return _owned(engine.settings.network, engine.settings.roots)


@lru_cache(maxsize=1)
def _owned(network: Network, roots: frozenset[str]) -> _Owned:
    ways = dict.fromkeys(way for way in network.ways() if network.owner(way) in roots)
    return _Owned(ways, [way for way in ways if way in network.weeks or not network.capacity(way)])
