"""Loans under `fair`: groups grow in proportion to their weights, and a group's growing calls grow alike.

At *time* t a group that still grows has weight times t in all. So a job gains nothing by being split into many calls.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from heapq import heappop, heappush
from itertools import count
from operator import attrgetter

from callsched_controller.scheduling.claims import Load
from callsched_controller.scheduling.max_min import Portion, fill_alike
from callsched_protocol.amounts import UNIT, Amount


class _Group:
    def __init__(self, weight: Amount, portions: list[Portion]) -> None:
        self.weight = weight
        self.growing = dict.fromkeys(sorted(portions, key=attrgetter("wants"), reverse=True))
        self.stopped: Amount = 0  # the loans of its other calls
        self.on = Counter(load for portion in portions for load in portion.loads)  # how many grow on each link

    def level_at(self, time: int) -> Amount:
        """The loan of each call that grows; or, if none does, what the group leaves unused."""
        return max(self.weight * time // UNIT - self.stopped, 0) // (len(self.growing) or 1)

    def time_at(self, level: Amount) -> int:
        return -(-(self.stopped + level * len(self.growing)) * UNIT // self.weight)


def fill_by_weight(weight_of: Callable[[str], Amount], portions: Sequence[Portion], room: dict[Load, Amount]) -> None:
    by_group: dict[str, list[Portion]] = {}
    for portion in portions:
        portion.offer = None
        by_group.setdefault(portion.claim.group, []).append(portion)
    if len(by_group) == 1:
        fill_alike(portions, room)
    else:
        _Filling({name: _Group(weight_of(name), own) for name, own in by_group.items()}, room).run()


class _Filling:
    def __init__(self, groups: dict[str, _Group], room: dict[Load, Amount]) -> None:
        self._groups = groups
        self._room = room
        self._users: dict[Load, list[Portion]] = {}
        # What grows on a link takes slope times time, less offset. Both are rounded so that it is full early.
        self._slope: Counter[Load] = Counter()
        self._offset: Counter[Load] = Counter()
        self._agenda: list[tuple[int, bool, int, Load | _Group]] = []  # a heap of links that fill, and calls that do
        self._latest: dict[Load | _Group, int] = {}
        self._numbers = count()

    def run(self) -> None:
        for group in self._groups.values():
            self._count(group, 1)
            self._plan_group(group)
            for portion in group.growing:
                for load in portion.loads:
                    self._users.setdefault(load, []).append(portion)
        for load in self._users:
            self._plan_link(load)
        while self._agenda:
            time, _, number, subject = heappop(self._agenda)
            if self._latest[subject] != number:
                continue
            if isinstance(subject, Load):
                self._fill_link(subject, time)
            else:
                self._satisfy(subject)

    def _satisfy(self, group: _Group) -> None:
        least = next(reversed(group.growing)).wants
        modest = {}
        for portion in reversed(group.growing):
            if portion.wants > least:
                break
            modest[portion] = least
        self._stop(modest)

    def _fill_link(self, load: Load, time: int) -> None:
        loans = {}
        for portion in self._users[load]:
            group = self._groups[portion.claim.group]
            level = group.level_at(time)
            if portion in group.growing:
                loans[portion] = min(level, portion.wants)
            elif not group.growing:
                level += portion.loan
            if portion.offer is None:
                portion.offer = level if portion in loans else max(level, portion.loan)
        self._stop(loans)

    def _stop(self, loans: dict[Portion, Amount]) -> None:
        groups = dict.fromkeys(self._groups[portion.claim.group] for portion in loans)
        touched = dict.fromkeys(load for group in groups for load in group.on)
        for group in groups:
            self._count(group, -1)
        for portion, loan in loans.items():
            group = self._groups[portion.claim.group]
            portion.loan = min([loan, *(self._room[load] for load in portion.loads)])
            del group.growing[portion]
            group.stopped += portion.loan
            for load in portion.loads:
                self._room[load] -= portion.loan
                group.on[load] -= 1
                if not group.on[load]:
                    del group.on[load]
        for group in groups:
            self._count(group, 1)
            self._plan_group(group)
        for load in touched:
            self._plan_link(load)

    def _count(self, group: _Group, sign: int) -> None:
        growing = len(group.growing)
        for load, number in group.on.items():
            self._slope[load] += sign * -(-number * group.weight // growing)
            self._offset[load] += sign * (number * group.stopped // growing)

    def _plan_link(self, load: Load) -> None:
        number = self._latest[load] = next(self._numbers)
        if slope := self._slope[load]:
            heappush(self._agenda, ((self._room[load] + self._offset[load]) * UNIT // slope, False, number, load))

    def _plan_group(self, group: _Group) -> None:
        number = self._latest[group] = next(self._numbers)
        if group.growing:
            heappush(self._agenda, (group.time_at(next(reversed(group.growing)).wants), True, number, group))
