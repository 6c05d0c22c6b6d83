"""Checks a schedule, whoever made it. It adds up the calls afresh, and uses nothing of the engine."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import attrgetter

from callsched_controller.network import Link, Network
from callsched_protocol.amounts import Amount, exact_text
from callsched_protocol.errors import quoted
from callsched_protocol.times import Nanoseconds, seconds_text
from callsched_testbed.analysis.borrowed import Borrowed, Lent
from callsched_testbed.analysis.room import amounts_beyond_room
from callsched_testbed.analysis.violations import Violation, named, named_link
from callsched_testbed.logs.log import Log, LoggedCall, RateChange, ScheduledCall

__all__ = ["Violation", "verify"]


def verify(
    schedule: Sequence[ScheduledCall],
    network: Network,
    log: Log | None = None,
    *,
    exact: bool = False,
    rates: Sequence[RateChange] | None = None,
) -> list[Violation]:
    """All that is wrong with a schedule; nothing if it is feasible.

    With a log, each of its calls must be there once, with the same ends and bandwidth, start no earlier than it
    arrives, and last no less than its duration. It may last longer, as a call in a replay does: the extra time
    is booked like the rest. With `exact`, arrivals and durations must be the log's to the nanosecond.

    A call with a ceiling may be shorter, but must send its bandwidth times its duration. With `rates`, each lies
    between floor and ceiling, they fit every link at every moment, and they add up to that amount. Without them, the
    amounts must be possible within the ceilings, and on each link taken alone.
    """
    violations: list[Violation] = []
    bookable = []
    for call in schedule:
        if flaw := _flaw(call, network):
            violations.append(Violation("invalid", f"{named(call)} {flaw}"))
        else:
            bookable.append(call)
    if rates is None:
        violations += list(_overbookings(bookable, network)) or amounts_beyond_room(bookable, network)
        violations += _amounts_beyond_ceilings(bookable)
    else:
        borrowed = Borrowed(schedule, rates)
        violations += borrowed.violations
        violations += _overbookings([*bookable, *borrowed.loans_of(bookable)], network)
        violations += borrowed.wrong_amounts(bookable, exact=exact)
    violations += _repeats(schedule)
    if log is None:
        violations += (_early(call, call.arrival_ns) for call in schedule if call.start_ns < call.arrival_ns)
    else:
        violations += _departures_from(log, schedule, exact)
    return violations


def _flaw(call: ScheduledCall, network: Network) -> str | None:
    for node in (call.src, call.dst):
        if node not in network:
            return f"names {quoted(node)}, which is not a node of the network"
    if call.src == call.dst:
        return "goes from a node to itself"
    if call.bandwidth <= 0:
        return "has a bandwidth that is not above zero"
    if call.end_ns < call.start_ns:
        return f"ends at {seconds_text(call.end_ns)} s, before its start at {seconds_text(call.start_ns)} s"
    return None


def _overbookings(schedule: Sequence[ScheduledCall], network: Network) -> Iterator[Violation]:
    """One violation each time that a link goes above its capacity, in order of time."""
    by_start = sorted((call for call in schedule if call.end_ns > call.start_ns), key=attrgetter("start_ns"))
    by_end = sorted(by_start, key=attrgetter("end_ns"), reverse=True)
    used: defaultdict[Link, Amount] = defaultdict(int)
    still_overbooked: set[Link] = set()
    for now_ns, starting in groupby(by_start, key=attrgetter("start_ns")):
        while by_end[-1].end_ns <= now_ns:
            ended = by_end.pop()
            for link in network.path(ended.src, ended.dst):
                used[link] -= ended.bandwidth
                if link in still_overbooked and used[link] <= network.capacity(link):
                    still_overbooked.remove(link)
        last_straws: dict[Link, ScheduledCall] = {}
        for call in starting:
            for link in network.path(call.src, call.dst):
                used[link] += call.bandwidth
                if used[link] > network.capacity(link) and link not in still_overbooked:
                    last_straws.setdefault(link, call)
        still_overbooked.update(last_straws)
        for link, call in last_straws.items():
            act = "borrows" if isinstance(call, Lent) else "starts"
            message = (
                f"{named_link(link, network)} is overbooked at {seconds_text(now_ns)} s, when {named(call)} "
                f"{act}: it carries {exact_text(used[link])}, and its capacity is {exact_text(network.capacity(link))}"
            )
            yield Violation("overbooked", message, link, now_ns)


def _amounts_beyond_ceilings(schedule: Sequence[ScheduledCall]) -> Iterator[Violation]:
    for call in schedule:
        if call.elastic is not None:
            ceiling, duration_ns = call.elastic
            active_ns = call.end_ns - call.start_ns
            if ceiling * active_ns <= call.bandwidth * (duration_ns - 1):  # a duration may have been rounded up
                yield Violation(
                    "short",
                    f"{named(call)} lasts {seconds_text(active_ns)} s: even at its ceiling, too short to send what "
                    f"takes {seconds_text(duration_ns)} s at its floor",
                )


def _repeats(schedule: Sequence[ScheduledCall]) -> Iterator[Violation]:
    ids: defaultdict[str, set[str]] = defaultdict(set)
    for call in schedule:
        if call.id in ids[call.src]:
            yield Violation("repeated", f"{named(call)} is in the schedule more than once")
        ids[call.src].add(call.id)


def _departures_from(log: Log, schedule: Sequence[ScheduledCall], exact: bool) -> Iterator[Violation]:
    logged_calls = {(call.src, call.id): call for call in log.calls}
    unseen = dict(logged_calls)
    for call in schedule:
        logged = logged_calls.get((call.src, call.id))
        if logged is None:
            yield Violation("extra", f"{named(call)} is not in the log")
            continue
        unseen.pop((call.src, call.id), None)
        if call.start_ns < (arrival_ns := max(call.arrival_ns, logged.arrival_ns)):
            yield _early(call, arrival_ns)
        for change in _changes(call, logged, log.network, exact):
            yield Violation("changed", f"{named(call)} {change}")
    for logged in unseen.values():
        yield Violation("missing", f"{named(logged)} is in the log, but not in the schedule")


def _changes(call: ScheduledCall, logged: LoggedCall, network: Network, exact: bool) -> Iterator[str]:
    if call.dst != logged.dst:
        yield f"goes to {quoted(call.dst)}, but in the log to {quoted(logged.dst)}"
    if call.bandwidth != logged.bandwidth:
        yield f"has bandwidth {exact_text(call.bandwidth)}, but in the log {exact_text(logged.bandwidth)}"
    duration_ns = call.duration_ns
    if duration_ns < logged.duration_ns or (exact and duration_ns != logged.duration_ns):
        what = (
            f"sends {seconds_text(duration_ns)} s of its floor"
            if call.elastic
            else f"lasts {seconds_text(duration_ns)} s"
        )
        yield f"{what}, but in the log {seconds_text(logged.duration_ns)} s"
    # A call with none in the log may have had its ceiling from --ceiling.
    if call.elastic is not None and logged.ceiling is not None:
        ceiling, allowed = (
            network.ceiling(logged.src, logged.dst, 0, call.elastic.ceiling),
            logged.highest_rate(network),
        )
        if ceiling > allowed or (exact and ceiling != allowed):
            yield f"has a ceiling of {exact_text(ceiling)}, but in the log {exact_text(allowed)}"
    if exact and call.arrival_ns != logged.arrival_ns:
        yield f"arrives at {seconds_text(call.arrival_ns)} s, but in the log at {seconds_text(logged.arrival_ns)} s"


def _early(call: ScheduledCall, arrival_ns: Nanoseconds) -> Violation:
    times = f"starts at {seconds_text(call.start_ns)} s, before it arrives at {seconds_text(arrival_ns)} s"
    return Violation("early", f"{named(call)} {times}", time_ns=call.start_ns)
