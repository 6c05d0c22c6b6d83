"""Max-min fairness: all loans grow alike until each has what it wants, or a link of its path is full."""

from collections.abc import Callable, Iterable, Sequence
from heapq import heapify, heappop, heapreplace
from itertools import groupby
from operator import attrgetter
from typing import TypeAlias

from callsched_controller.scheduling.claims import Claim, Load, real_loads
from callsched_protocol.amounts import Amount


class Portion:
    """One booked claim's part in what the floors leave."""

    __slots__ = ("claim", "loads", "loan", "offer", "priority", "wants")

    def __init__(self, claim: Claim, priority: int) -> None:
        self.claim = claim
        self.loads = real_loads(claim)
        self.priority = priority
        self.wants: Amount = 0
        self.loan: Amount = 0
        self.offer: Amount | None = None  # the loan at which the first of its links is full, if one is


Fill: TypeAlias = Callable[[Sequence[Portion], dict[Load, Amount]], None]


def share_out(portions: Iterable[Portion], loads: Iterable[Load], fill: Fill) -> None:
    """Set each portion's `loan` and `offer`. A higher priority takes all it can before a lower one takes anything."""
    room = {load: max(load.lendable, 0) for load in loads}
    by_priority = attrgetter("priority")
    for _, equals in groupby(sorted(portions, key=by_priority, reverse=True), by_priority):
        fill(list(equals), room)


def fill_alike(portions: Sequence[Portion], room: dict[Load, Amount]) -> None:
    users: dict[Load, list[Portion]] = {}
    for portion in portions:
        portion.offer = None
        for load in portion.loads:
            users.setdefault(load, []).append(portion)
    growing = {load: len(its_users) for load, its_users in users.items()}
    stopped: set[Portion] = set()

    def stop(portion: Portion, loan: Amount) -> None:
        if portion not in stopped:
            stopped.add(portion)
            portion.loan = loan
            for load in portion.loads:
                room[load] -= loan
                growing[load] -= 1

    modest_last = sorted(portions, key=attrgetter("wants"), reverse=True)
    # The loan at which each link is full. That only rises, so an entry is corrected when it comes to the top.
    levels = [(room[load] // count, number, load) for number, (load, count) in enumerate(growing.items())]
    heapify(levels)
    while levels:
        level, number, load = levels[0]
        if not growing[load]:
            heappop(levels)
        elif (risen := room[load] // growing[load]) > level:
            heapreplace(levels, (risen, number, load))
        elif modest_last[-1].wants < level:
            portion = modest_last.pop()
            stop(portion, portion.wants)
        else:
            for portion in users[load]:
                stop(portion, level)
                if portion.offer is None:
                    portion.offer = level
            room[load] = 0
