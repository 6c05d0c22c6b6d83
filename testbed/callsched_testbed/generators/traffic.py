"""Synthetic traffic between the leaves of a network. The same seed gives the same calls."""

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, permutations

from callsched_controller.network import Network, Tree
from callsched_protocol.amounts import Amount, Share, parse_bandwidth, readable
from callsched_protocol.errors import InputError, quoted
from callsched_protocol.times import SECOND, Nanoseconds
from callsched_testbed.analysis.bounds import bounds_of
from callsched_testbed.generators import Wanted, check_size, numbered
from callsched_testbed.generators.trees import MOST_NODES, node_name
from callsched_testbed.logs.log import Log, LoggedCall
from callsched_testbed.logs.paths import has_steps, most_room, why_never_open
from callsched_testbed.logs.placement import did_you_mean

LEAVES_OF_AN_OPEN_STAR = 16
MICROSECOND: Nanoseconds = 1000

_SPREAD_OF_GROUPS = 2  # the largest tenth of them then have about three quarters of the calls


@dataclass(frozen=True)
class Mix:
    """What the calls are like. Durations are Pareto with shape `tail` and mean `duration`, or else all equal."""

    bandwidths: Sequence[str] = ("5%", "10%", "25%", "50%", "100%")
    duration: float = 1.0
    tail: float | None = None
    nodes: int | None = None  # how many leaves take part
    seed: int = 0


def poisson(
    network: Network, mix: Mix, calls: int, *, load: float = 0.6, rate: float | None = None, groups: int | None = None
) -> Iterator[LoggedCall]:
    """Calls between random leaves, at `rate` a second, or else at the rate that offers the busiest link `load`.

    With `groups`, they come as so many jobs of very different sizes, whose calls arrive together.
    """
    check_size(calls)
    if groups is not None and not 1 <= groups <= calls:
        raise InputError(f"{calls:,} calls make from 1 to {calls:,} groups, not {groups:,}")
    for name, number in (("load", load), ("rate", rate)):
        if number is not None and not 1e-6 <= number <= 1e9:
            raise InputError(f"the {name} is a number from 1e-6 to 1e9, not {number:g}")
    draw = _Draw(network, mix)
    pairs = (draw.chance.sample(draw.leaves, 2) for _ in range(calls))
    drawn = list(numbered(draw.call(src, dst) for src, dst in pairs))
    if drawn:
        gap_ns = SECOND / rate if rate else bounds_of(Log(drawn, network)).loads[0].load_ns / load / calls
        if groups is not None:
            _put_in_groups(drawn, groups, draw.chance)
            gap_ns *= calls / groups
        now_ns = 0.0
        for before, call in pairwise(drawn):
            if groups is None or call.group != before.group:
                now_ns += gap_ns * draw.chance.expovariate(1)
            call.arrival_ns = _whole_microseconds(now_ns)
    return iter(drawn)


def _put_in_groups(calls: Sequence[LoggedCall], groups: int, chance: random.Random) -> None:
    """Each gets one call, and the rest go by log-normal sizes."""
    sizes = [chance.lognormvariate(0, _SPREAD_OF_GROUPS) for _ in range(groups)]
    numbers = sorted([*range(groups), *chance.choices(range(groups), sizes, k=len(calls) - groups)])
    for call, number in zip(calls, numbers, strict=True):
        call.group = f"job{number + 1}"


def incast(
    network: Network, mix: Mix, *, to: str | None = None, waves: int = 1, interval_ns: Nanoseconds = 0
) -> Iterator[LoggedCall]:
    """In each wave, all other leaves call one node at once."""
    draw = _Draw(network, mix)
    dst = draw.leaves[0] if to is None else to
    if dst not in network:
        raise InputError(f"{quoted(dst)} is not a node of the network{did_you_mean(dst, network)}")
    senders = [leaf for leaf in draw.leaves if leaf != dst]
    check_size(waves * len(senders))
    return numbered([draw.call(src, dst, wave * interval_ns) for wave in range(waves) for src in senders])


def all_to_all(network: Network, mix: Mix, *, waves: int = 1, interval_ns: Nanoseconds = 0) -> Iterator[LoggedCall]:
    """In each wave, every leaf calls every other at once."""
    draw = _Draw(network, mix)
    check_size(waves * len(draw.leaves) * (len(draw.leaves) - 1))
    return numbered(
        [draw.call(src, dst, wave * interval_ns) for wave in range(waves) for src, dst in permutations(draw.leaves, 2)]
    )


class _Draw:
    def __init__(self, network: Network, mix: Mix) -> None:
        if mix.tail is not None and not 1 < mix.tail <= 1000:
            raise InputError(f"the tail is above 1, or the durations have no mean, and at most 1000; not {mix.tail:g}")
        self.chance = random.Random(mix.seed)
        self.leaves = self._leaves(network, mix.nodes)
        self._network, self._mix = network, mix
        self._bandwidths = [parse_bandwidth(text) for text in mix.bandwidths]

    def call(self, src: str, dst: str, arrival_ns: Nanoseconds = 0) -> Wanted:
        choice = self.chance.choice(self._bandwidths)
        share = choice if isinstance(choice, Share) and has_steps(self._network, src, dst) else None
        return Wanted(src, dst, self._bandwidth(choice, src, dst), self._duration_ns(), arrival_ns, share)

    def _leaves(self, network: Network, wanted: int | None) -> list[str]:
        leaves = None
        if isinstance(network, Tree):
            leaves = sorted(node for node, neighbours in network.neighbours.items() if len(neighbours) == 1)
        most = MOST_NODES if leaves is None else len(leaves)
        if wanted is not None and not 2 <= wanted <= most:
            raise InputError(f"from 2 to {most:,} leaves of this network can take part, not {wanted:,}")
        if leaves is None:
            return [node_name(number) for number in range(wanted or LEAVES_OF_AN_OPEN_STAR)]
        return leaves if wanted is None else self.chance.sample(leaves, wanted)

    def _bandwidth(self, choice: Amount | Share, src: str, dst: str) -> Amount:
        capacity = most_room(self._network, src, dst)
        if not capacity:
            raise InputError(
                f"no call can be made where {why_never_open(self._network, src, dst)}; open it in --network"
            )
        bandwidth = choice.of(capacity) if isinstance(choice, Share) else choice
        if bandwidth > capacity:
            raise InputError(
                f"a call of {readable(bandwidth)} from {quoted(src)} to {quoted(dst)} can never fit a link of "
                f"{readable(capacity)}; ask for a share such as 25%, or give a wider --network"
            )
        return bandwidth

    def _duration_ns(self) -> Nanoseconds:
        tail = self._mix.tail
        factor = 1 if tail is None else self.chance.paretovariate(tail) * (tail - 1) / tail
        return max(MICROSECOND, _whole_microseconds(self._mix.duration * factor * SECOND))


def _whole_microseconds(time_ns: float) -> Nanoseconds:
    return round(time_ns / MICROSECOND) * MICROSECOND
