"""One controller's part of the status, read off its engine. Nothing is kept up to date for it between requests."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from heapq import nlargest, nsmallest
from itertools import accumulate, chain
from operator import attrgetter

from callsched_controller.engine import Engine
from callsched_controller.engine.calls import WAITING, Call
from callsched_controller.engine.waits import waits_until, why_waiting
from callsched_controller.network import Link
from callsched_controller.operating.groups import groups_of, service_of
from callsched_controller.operating.holdups import as_reported, holdups_of
from callsched_controller.operating.links import link_reports, links_of_node
from callsched_controller.scheduling.claims import BOOKED, OUTSIDE, Claim, Route
from callsched_protocol.amounts import Amount
from callsched_protocol.operators.groups import busiest_first
from callsched_protocol.operators.messages import (
    BLOCKING_LINKS_PER_CALL,
    HOLDERS_PER_LINK,
    CallReport,
    LinkHolder,
    LinkReport,
    Report,
    StatusRequest,
)
from callsched_protocol.times import SECOND, Nanoseconds

_PLACE, _BANDWIDTH = attrgetter("place"), attrgetter("bandwidth")


def make_report(
    engine: Engine,
    now: Nanoseconds,
    controller: str,
    request: StatusRequest,
    awaited_change: str | None = None,
    *,
    is_for_node: bool = False,
) -> Report:
    """With `is_for_node`, it names no call, node or group but those of the calls of `request.node`."""
    reader = request.node if is_for_node else None
    place_of = _PLACE if engine.ledger.services is None else engine.ledger.place_now
    waiting: list[Call] = []
    active: list[Call] = []
    for call in engine.calls.live():
        (waiting if call.state is WAITING else active).append(call)
    chosen_waiting, chosen_active = _involving(request.node, waiting), _involving(request.node, active)
    first = nsmallest(request.calls, chosen_waiting, key=place_of)
    places = range(1, len(first) + 1) if request.node is None else _places_among(first, waiting, place_of)
    oldest = nsmallest(request.calls, chosen_active, key=attrgetter("admitted_ns"))
    listed = [_waiting_report(engine, now, call, place) for call, place in zip(first, places, strict=True)]
    blocking = {link for call in listed for link in call.blocked_on}
    if reader is None:
        links, link_count = link_reports(engine, request.links, blocking)
    else:
        needed = _links_needed_by(reader, chain(chosen_active, chosen_waiting, engine.peers.legs()))
        links, link_count = links_of_node(engine, reader, request.links, blocking, needed)
    _name_holders(links, chain(active, engine.peers.legs()), reader)
    report = Report(
        request.token,
        controller,
        now / SECOND,
        engine.settings.policy.name,
        engine.settings.network.duplex,
        len(chosen_active),
        len(chosen_waiting),
        link_count,
        active=[_call_report(call, engine.loans.loan_of(call)) for call in oldest],
        waiting=listed,
        ended=[_call_report(call) for call in _involving(request.node, engine.calls.last_ended(request.ended))],
        links=links,
        unserved_roots=[],
        recovering=bool(engine.recovery_ns),
        overloaded=engine.is_overloaded,
        holdups=holdups_of(engine, now, awaited_change),
    )
    if request.groups:
        groups = groups_of(engine, chain(chosen_active, chosen_waiting)).values()
        report.groups = nsmallest(request.groups, groups, key=busiest_first)
        report.group_count, report.rate = len(groups), sum(group.rate for group in groups)
        for group in report.groups if reader is None else ():  # a group's service is that of others' calls too
            group.service = service_of(engine, group.name, now)
    return report


def _links_needed_by(node: str, claims: Iterable[Claim]) -> set[Link]:
    routes = {claim.route for claim in claims if claim.stage is not OUTSIDE and node in (claim.src, claim.dst)}
    return {load.link for route in routes for load in route.loads}


def _name_holders(links: list[LinkReport], claims: Iterable[Claim], reader: str | None) -> None:
    by_route: defaultdict[Route, list[Claim]] = defaultdict(list)
    for claim in claims:
        if claim.stage is BOOKED:
            by_route[claim.route].append(claim)
    by_link: dict[Link, list[Claim]] = {(link.a, link.b): [] for link in links}
    for route, booked in by_route.items():
        for load in route.loads:
            if not load.is_plan and load.link in by_link:
                by_link[load.link] += booked
    for link in links:
        booked = by_link[link.a, link.b]
        link.calls = len(booked)
        shown = booked if reader is None else [claim for claim in booked if reader in (claim.src, claim.dst)]
        largest = nlargest(HOLDERS_PER_LINK, shown, key=_BANDWIDTH)
        link.holders = [LinkHolder(claim.src, claim.id, claim.bandwidth) for claim in largest]


def _involving(node: str | None, calls: list[Call]) -> list[Call]:
    return calls if node is None else [call for call in calls if node in (call.src, call.dst)]


def _places_among(chosen: list[Call], everyone: list[Call], place_of: Callable[[Call], int]) -> Iterator[int]:
    """The place of each chosen call, given in list order, without sorting the whole list."""
    marks = [place_of(call) for call in chosen]
    between = Counter(bisect_right(marks, place_of(call)) for call in everyone)
    return (ahead + 1 for ahead in accumulate(between[gap] for gap in range(len(marks))))


def _call_report(call: Call, loan: Amount = 0) -> CallReport:
    start, end = (None if time_ns is None else time_ns / SECOND for time_ns in (call.admitted_ns, call.ended_ns))
    return CallReport(
        call.id,
        call.src,
        call.dst,
        call.bandwidth,
        call.priority,
        call.arrived_ns / SECOND,
        start,
        end,
        call.reason,
        ceiling=call.elastic.ceiling if call.elastic else None,
        loan=loan,
        group=None if call.group == call.src else call.group,
        outcome=call.outcome,
    )


def _waiting_report(engine: Engine, now: Nanoseconds, call: Call, place: int) -> CallReport:
    settings, report = engine.settings, _call_report(call)
    links, detail = why_waiting(engine, call)
    if detail is not None:
        report.detail, report.until = as_reported(detail, waits_until(engine, call), now)
    report.blocked_on = links[:BLOCKING_LINKS_PER_CALL]
    report.place = place
    order = settings.policy.place(settings.network, *call.ends, call.bandwidth, call.priority, call.ticket)
    report.order = str(order if engine.ledger.services is None else engine.ledger.place_now(call))
    return report
