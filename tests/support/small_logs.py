"""Small logs, by hand and from hypothesis, and their shortest schedules by exhaustive search."""

from itertools import permutations

from hypothesis import strategies as st

from callsched_controller.network import HUB, Star, Tree
from callsched_protocol.amounts import UNIT, parse_bandwidth
from callsched_protocol.times import SECOND, from_seconds
from callsched_testbed.logs.log import Log, LoggedCall

STAR = Star(UNIT)
BANDWIDTHS = ["1", "0.51", "1/2", "0.49", "2/3", "0.34", "1/3", "1/4", "0.1", "0.9"]


def call(src, dst, bandwidth="1", duration=1, arrival=0, priority=0, ceiling=None, group=None):
    times = from_seconds(duration), from_seconds(arrival)
    return src, dst, parse_bandwidth(bandwidth), *times, priority, ceiling and parse_bandwidth(ceiling), group


def log_of(*calls, network=STAR):
    return Log([LoggedCall(str(number), *terms) for number, terms in enumerate(calls, 1)], network)


@st.composite
def logs(
    draw,
    *,
    star=None,
    durations=(1, 2, 3, 7),
    arrivals=(0,),
    priorities=(0,),
    capacities=(1,),
    bandwidths=BANDWIDTHS,
    most_calls=5,
):
    duplex = draw(st.booleans())
    if draw(st.booleans()) if star is None else star:
        network, nodes = Star(UNIT, duplex=duplex), [HUB, "a", "b", "c"]
    else:
        nodes = [f"n{number}" for number in range(draw(st.integers(4, 8)))]
        parents = ["n0", "n1", "n2", *(draw(st.sampled_from(nodes[:count])) for count in range(4, len(nodes)))]
        links = {link: UNIT * draw(st.sampled_from(capacities)) for link in zip(parents, nodes[1:], strict=True)}
        network = Tree(links, duplex=duplex)
    ends = st.sampled_from(list(permutations(nodes, 2)))
    terms = st.tuples(ends, *map(st.sampled_from, (bandwidths, durations, arrivals, priorities)))
    drawn = draw(st.lists(terms, min_size=min(3, most_calls), max_size=most_calls))
    return log_of(*(call(*pair, *rest) for pair, *rest in drawn), network=network)


def any_logs(**options):
    varied = {"arrivals": (0, 0, 1, 2.5), "priorities": (0, 0, 1), "capacities": (1, 1, 2)}
    return logs(**varied | options)


def shortest_by_exhaustion(log):
    """Take the calls in every order, and start each as early as it fits for its whole duration."""
    paths = {call.id: log.network.path(call.src, call.dst) for call in log.calls}

    def fits(call, start, placed):
        moments = [start, *(begin for _, begin, _ in placed if start < begin < start + call.duration_ns)]
        return all(
            sum(other.bandwidth for other, begin, end in placed if begin <= now < end and link in paths[other.id])
            <= log.network.capacity(link) - call.bandwidth
            for now in moments
            for link in paths[call.id]
        )

    def last_end(order):
        placed = []
        for call in order:
            candidates = sorted({call.arrival_ns, *(end for _, _, end in placed if end > call.arrival_ns)})
            start = next(start for start in candidates if fits(call, start, placed))
            placed.append((call, start, start + call.duration_ns))
        return max(end for _, _, end in placed)

    return min(map(last_end, permutations(log.calls))) - min(call.arrival_ns for call in log.calls)


def seconds(time_ns):
    return time_ns / SECOND
