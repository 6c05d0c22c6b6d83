"""What the timetables have in store for a link or a path."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import takewhile

from callsched_controller.network.shapes import Link, Network
from callsched_controller.network.timetables import WEEK
from callsched_protocol.amounts import Amount
from callsched_protocol.times import SECOND, Nanoseconds

# An hour that the clock skips comes round a week later.
_FORESIGHT_NS = (2 * WEEK + 1) * SECOND


def steps_after(network: Network, time_ns: Nanoseconds, links: Iterable[Link] | None = None) -> Iterator[Nanoseconds]:
    """Every later time at which the capacity of one of these links changes; by default of any. It may never end."""
    found = network.weeks.values() if links is None else (network.weeks.get(link) for link in links)
    weeks = list({id(week): week for week in found if week is not None}.values())
    steps, calendar = sorted({step for week in weeks for step in week.steps}), network.calendar
    second = calendar.second_of_week(time_ns) if steps else 0
    while steps:
        time_ns = calendar.next_of(steps, time_ns)
        before, second = second, calendar.second_of_week(time_ns)
        if any(week.at(before) != week.at(second) for week in weeks):
            yield time_ns


def next_step(network: Network, time_ns: Nanoseconds, links: Iterable[Link] | None = None) -> Nanoseconds | None:
    return next(steps_after(network, time_ns, links), None)


def capacity_at(network: Network, link: Link, time_ns: Nanoseconds) -> Amount:
    week = network.weeks.get(link)
    return network.capacity(link) if week is None else week.at(network.calendar.second_of_week(time_ns))


def lowest_between(network: Network, from_ns: Nanoseconds, to_ns: Nanoseconds) -> Network:
    """With each link at its lowest from the one time up to and including the other."""
    dial = network.calendar.dial
    to_ns = min(to_ns, dial.from_unix(dial.to_unix(from_ns) + _FORESIGHT_NS))
    times = [from_ns, *takewhile(lambda step_ns: step_ns <= to_ns, steps_after(network, from_ns))]
    seconds = set(map(network.calendar.second_of_week, times))
    return network.with_capacities({link: min(map(week.at, seconds)) for link, week in network.weeks.items()})


def closed_all_week(network: Network, path: Iterable[Link]) -> list[Link]:
    return [link for link in path if not network.widest(link)]


def best_room(network: Network, path: Sequence[Link]) -> Amount | None:
    """The most that a path carries at any one time of the week, links closed all week aside. None if that is all."""
    weeks = [network.weeks[link] for link in path if link in network.weeks]
    steady = [capacity for link in path if link not in network.weeks and (capacity := network.capacity(link))]
    if weeks:
        steps = {step for week in weeks for step in week.steps}
        steady.append(max(min(week.at(step) for week in weeks) for step in steps))
    return min(steady, default=None)


def next_room(network: Network, path: Sequence[Link], bandwidth: Amount, time_ns: Nanoseconds) -> Nanoseconds | None:
    """The first time, from this one on, at which no link of the path is narrower than that. None if it never comes."""
    if closed_all_week(network, path) or (path and (best_room(network, path) or 0) < bandwidth):
        return None
    changing, steps = [link for link in path if link in network.weeks], steps_after(network, time_ns, path)
    to_unix = network.calendar.dial.to_unix
    last_ns = to_unix(time_ns) + _FORESIGHT_NS
    while to_unix(time_ns) <= last_ns:
        if all(capacity_at(network, link, time_ns) >= bandwidth for link in changing):
            return time_ns
        time_ns = next(steps)
    return None
