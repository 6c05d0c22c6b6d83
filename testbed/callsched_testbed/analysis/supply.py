"""What a link's timetable lets it carry over a stretch of time."""

from collections.abc import Iterator
from itertools import islice, takewhile

from callsched_controller.network import Link, Network
from callsched_controller.network.outlook import capacity_at, steps_after
from callsched_protocol.amounts import Amount
from callsched_protocol.times import Nanoseconds

MOST_STEPS = 5_000  # some ten years of working days; what need not be exact follows no more


def steps_between(network: Network, links: list[Link], from_ns: Nanoseconds, to_ns: Nanoseconds) -> Iterator[int]:
    """After the one time, and before the other."""
    return takewhile(lambda step_ns: step_ns < to_ns, steps_after(network, from_ns, links))


def stretches(
    network: Network, link: Link, from_ns: Nanoseconds, to_ns: Nanoseconds
) -> Iterator[tuple[Nanoseconds, Nanoseconds, Amount]]:
    """The start, end and capacity of each."""
    for step_ns in steps_between(network, [link], from_ns, to_ns) if link in network.weeks else ():
        yield from_ns, step_ns, capacity_at(network, link, from_ns)
        from_ns = step_ns
    yield from_ns, to_ns, capacity_at(network, link, from_ns)


def mean_capacity(network: Network, link: Link, from_ns: Nanoseconds, to_ns: Nanoseconds) -> Amount:
    followed = list(islice(stretches(network, link, from_ns, max(to_ns, from_ns + 1)), MOST_STEPS))
    return sum((end - start) * capacity for start, end, capacity in followed) // (followed[-1][1] - from_ns)


def highest_around(network: Network, link: Link, time_ns: Nanoseconds, leeway_ns: Nanoseconds) -> Amount:
    if not leeway_ns:
        return capacity_at(network, link, time_ns)
    return max(capacity for _, _, capacity in stretches(network, link, time_ns - leeway_ns, time_ns + leeway_ns))


def earliest_done(
    network: Network, link: Link, from_ns: Nanoseconds, volume: int, drain_ns: Nanoseconds
) -> Nanoseconds:
    """No sooner can a link have carried this volume for calls that arrive from then on, and last `drain_ns` at most.

    Its floors all fitted when the last of them started, and loans take only what they leave. So it carries no more
    than the highest capacity of the last `drain_ns`.
    """
    counts_until: dict[Amount, Nanoseconds] = {}
    now_ns = from_ns
    for step_ns in islice(steps_after(network, from_ns, [link]), MOST_STEPS):
        counts_until[capacity_at(network, link, now_ns)] = step_ns + drain_ns
        while now_ns < step_ns:
            capacity = max(capacity for capacity, until_ns in counts_until.items() if until_ns > now_ns)
            length_ns = min(counts_until[capacity], step_ns) - now_ns
            if capacity and volume <= capacity * length_ns:
                return now_ns - (-volume // capacity)
            volume -= capacity * length_ns
            now_ns += length_ns
    return now_ns - (-volume // network.widest(link))
