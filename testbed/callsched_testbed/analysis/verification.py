"""Checks a schedule, whoever made it. It adds up the calls afresh, and uses nothing of the engine."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from operator import attrgetter

from callsched_controller.network import Link, Network
from callsched_protocol.amounts import Amount, Share, exact_text
from callsched_protocol.errors import quoted
from callsched_protocol.times import Nanoseconds, seconds_text
from callsched_testbed.analysis.borrowed import Borrowed, Lent, cut_at_steps
from callsched_testbed.analysis.room import amounts_beyond_room
from callsched_testbed.analysis.supply import highest_around, steps_between
from callsched_testbed.analysis.violations import Violation, named, named_link
from callsched_testbed.logs.log import Log, LoggedCall, RateChange, ScheduledCall, ShareCall
from callsched_testbed.logs.paths import most_room
from callsched_testbed.logs.placement import did_you_mean
from callsched_testbed.logs.start import Start, starting_at

__all__ = ["Violation", "verify"]

_SUGGESTIONS = 20  # each costs a pass over all nodes


def verify(
    schedule: Sequence[ScheduledCall],
    network: Network,
    log: Log | None = None,
    *,
    exact: bool = False,
    rates: Sequence[RateChange] | None = None,
    start: Start | None = None,
    leeway_ns: Nanoseconds = 0,
) -> list[Violation]:
    """All that is wrong with a schedule; nothing if it is feasible.

    With a log, each of its calls must be there once, with the same ends and bandwidth, start no earlier than it
    arrives, and last no less than its duration. It may last longer, as a call in a replay does: the extra time
    is booked like the rest. With `exact`, arrivals and durations must be the log's to the nanosecond.

    A call with a ceiling may be shorter, but must send its bandwidth times its duration. With `rates`, each lies
    between floor and ceiling, they fit every link at every moment, and they add up to that amount. Without them, the
    amounts must be possible within the ceilings, and on each link taken alone.

    Under a timetable a call must fit when it starts, and a loan at every moment. `start` says when time 0 is. For times
    that were measured, a step may count as up to `leeway_ns` earlier or later.
    """
    network = starting_at(network, start)
    if log is not None:
        log = replace(log, network=log.network.with_dial(network.calendar.dial))
    violations: list[Violation] = []
    bookable = []
    for call in schedule:
        if flaw := _flaw(call, network, may_suggest=len(violations) < _SUGGESTIONS):
            violations.append(Violation("invalid", f"{named(call)} {flaw}"))
        else:
            bookable.append(call)
    if rates is None:
        violations += list(_overbookings(bookable, network, leeway_ns)) or amounts_beyond_room(bookable, network)
        violations += _amounts_beyond_ceilings(bookable)
    else:
        borrowed = Borrowed(schedule, rates)
        violations += borrowed.violations
        loans = cut_at_steps(borrowed.loans_of(bookable), network)
        violations += _overbookings([*bookable, *loans], network, leeway_ns)
        if log is not None and network.has_timetable:
            violations += _loans_beyond_shares(loans, bookable, log, network, leeway_ns)
        violations += borrowed.wrong_amounts(bookable, exact=exact)
    violations += _repeats(schedule)
    if log is None:
        violations += (_early(call, call.arrival_ns) for call in schedule if call.start_ns < call.arrival_ns)
    else:
        violations += _departures_from(log, schedule, exact, leeway_ns)
    return violations


def _flaw(call: ScheduledCall, network: Network, *, may_suggest: bool) -> str | None:
    for node in (call.src, call.dst):
        if node not in network:
            hint = did_you_mean(node, network) if may_suggest else ""
            return f"names {quoted(node)}, which is not a node of the network{hint}"
    if call.src == call.dst:
        return "goes from a node to itself"
    if call.bandwidth <= 0:
        return "has a bandwidth that is not above zero"
    if call.end_ns < call.start_ns:
        return f"ends at {seconds_text(call.end_ns)} s, before its start at {seconds_text(call.start_ns)} s"
    return None


def _overbookings(schedule: Sequence[ScheduledCall], network: Network, leeway_ns: Nanoseconds) -> Iterator[Violation]:
    """One violation each time that a start takes a link above its capacity, in order of time."""
    now_ns = 0

    def in_force(link: Link) -> Amount:
        return highest_around(network, link, now_ns, leeway_ns)

    capacity = in_force if network.has_timetable else network.capacity
    by_start = sorted((call for call in schedule if call.end_ns > call.start_ns), key=attrgetter("start_ns"))
    by_end = sorted(by_start, key=attrgetter("end_ns"), reverse=True)
    used: defaultdict[Link, Amount] = defaultdict(int)
    still_overbooked: set[Link] = set()
    for now_ns, starting in groupby(by_start, key=attrgetter("start_ns")):
        while by_end[-1].end_ns <= now_ns:
            ended = by_end.pop()
            for link in network.path(ended.src, ended.dst):
                used[link] -= ended.bandwidth
                if link in still_overbooked and used[link] <= capacity(link):
                    still_overbooked.remove(link)
        last_straws: dict[Link, ScheduledCall] = {}
        for call in starting:
            for link in network.path(call.src, call.dst):
                used[link] += call.bandwidth
                if used[link] > capacity(link) and link not in still_overbooked:
                    last_straws.setdefault(link, call)
        still_overbooked.update(last_straws)
        for link, call in last_straws.items():
            act = "borrows" if isinstance(call, Lent) else "starts"
            message = (
                f"{named_link(link, network)} is overbooked at {seconds_text(now_ns)} s, when {named(call)} "
                f"{act}: it carries {exact_text(used[link])}, and its capacity is {exact_text(capacity(link))}"
            )
            when = f" on {network.calendar.text(now_ns)}" if link in network.weeks else ""
            yield Violation("overbooked", message + when, link, now_ns)


def _loans_beyond_shares(
    loans: Sequence[Lent], schedule: Sequence[ScheduledCall], log: Log, network: Network, leeway_ns: Nanoseconds
) -> Iterator[Violation]:
    """The first for each call whose ceiling follows the capacities. The schedule has only its highest."""
    shares = {(call.src, call.id): call.ceiling for call in log.calls if isinstance(call.ceiling, Share)}
    floors = {(call.src, call.id): call.bandwidth for call in schedule}
    for loan in loans:
        if (share := shares.get(key := (loan.src, loan.id))) is not None:
            room = min(
                highest_around(network, link, loan.start_ns, leeway_ns) for link in network.path(loan.src, loan.dst)
            )
            if (rate := floors[key] + loan.bandwidth) > (ceiling := max(share.of(room), floors[key])):
                del shares[key]
                message = f"{named(loan)} has a rate of {exact_text(rate)} at {seconds_text(loan.start_ns)} s"
                yield Violation("rate", f"{message}, above its ceiling of {exact_text(ceiling)}", time_ns=loan.start_ns)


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


def _departures_from(
    log: Log, schedule: Sequence[ScheduledCall], exact: bool, leeway_ns: Nanoseconds
) -> Iterator[Violation]:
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
        if isinstance(logged, ShareCall):
            logged = _as_admitted(logged, call, log.network, leeway_ns)
        for change in _changes(call, logged, log.network, exact):
            yield Violation("changed", f"{named(call)} {change}")
    for logged in unseen.values():
        yield Violation("missing", f"{named(logged)} is in the log, but not in the schedule")


def _as_admitted(logged: ShareCall, call: ScheduledCall, network: Network, leeway_ns: Nanoseconds) -> LoggedCall:
    """With what its share came to at the call's start."""
    from_ns, path = call.start_ns - leeway_ns, network.path(logged.src, logged.dst)
    moments = [from_ns, *steps_between(network, path, from_ns, call.start_ns + leeway_ns)]
    outcomes = [logged.admitted_at(network, time_ns) for time_ns in moments]
    return next((outcome for outcome in outcomes if outcome.bandwidth == call.bandwidth), outcomes[0])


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
        ceiling = min(call.elastic.ceiling, most_room(network, logged.src, logged.dst))
        allowed = logged.highest_rate(network)
        if ceiling > allowed or (exact and ceiling != allowed):
            yield f"has a ceiling of {exact_text(ceiling)}, but in the log {exact_text(allowed)}"
    if exact and call.arrival_ns != logged.arrival_ns:
        yield f"arrives at {seconds_text(call.arrival_ns)} s, but in the log at {seconds_text(logged.arrival_ns)} s"


def _early(call: ScheduledCall, arrival_ns: Nanoseconds) -> Violation:
    times = f"starts at {seconds_text(call.start_ns)} s, before it arrives at {seconds_text(arrival_ns)} s"
    return Violation("early", f"{named(call)} {times}", time_ns=call.start_ns)
