"""The service that each group has had: rate times time over its calls, fading by half in each half-life.

A group's *level* is the logarithm of its service over its weight, with the fading taken out, which is alike for all. So
it stands still while its group is idle, and never falls: a place in the list that has gone stale is only too early.
The list goes by *ranks*, which are in the order of the levels. A new rank makes all of a group's places stale, so it
lags behind its level until another group comes between the two.
"""

from collections import OrderedDict
from math import expm1, log, log2
from operator import attrgetter
from typing import Protocol

from callsched_controller.network import Network
from callsched_controller.scheduling.claims import Claim
from callsched_controller.scheduling.policy import KEY_BITS
from callsched_protocol import limits
from callsched_protocol.amounts import UNIT, Amount
from callsched_protocol.times import SECOND, Nanoseconds

# A level is worked out again when it is this far off, or this old.
_STALE_SHARE = 0.02
_STALE_NS = SECOND
_FORGOTTEN_AFTER_HALF_LIVES = 20  # a millionth is left
_GROUPS_COMPARED = 200  # among more, no rank lags
_STEP_BITS = 24  # of a level, for each doubling
_LEVEL_OF_ONE = 1 << 200
_NEVER: Nanoseconds = 1 << 200


class HasTime(Protocol):
    now: Nanoseconds


class Group:
    __slots__ = (
        "claims",
        "counted_ns",
        "fresh_ns",
        "journal_key",
        "level",
        "name",
        "rank",
        "rate",
        "service",
        "stale_ns",
    )

    def __init__(self, name: str, now: Nanoseconds) -> None:
        self.name = name
        self.claims = 0
        self.rate: Amount = 0  # its floors and loans
        self.service = 0.0  # in bandwidth times seconds, at `counted_ns`
        self.counted_ns = now
        self.level = self.rank = 0  # in their position within a place
        self.fresh_ns, self.stale_ns = now, _NEVER  # when `level` was worked out, and when it must be again
        self.journal_key = 0


class Services:
    def __init__(self, network: Network, clock: HasTime, half_life_ns: Nanoseconds, bits_below_key: int) -> None:
        self.groups: dict[str, Group] = {}
        self.changed: dict[Group, None] = {}  # since the journal last had them
        self.forgotten_keys: list[int] = []
        self.without_rank = ~((1 << KEY_BITS) - 1 << bits_below_key)  # a mask for places
        self.clock = clock
        self._network = network
        self._half_life_ns = half_life_ns
        self._fading = log(2) / half_life_ns
        self._shift = bits_below_key
        self._busy: dict[Group, None] = {}
        self._lagging: dict[Group, None] = {}
        self._idle: OrderedDict[Group, None] = OrderedDict()  # the longest idle first

    def join(self, claim: Claim) -> None:
        group = self.groups.get(claim.group) or self._open(claim.group)
        if not group.claims:
            self._idle.pop(group, None)
            self._busy[group] = None
            self._rank(group)
        group.claims += 1

    def leave(self, claim: Claim) -> None:
        group = self.groups[claim.group]
        group.claims -= 1
        if group.claims or group.rate:  # a loan stays while its call is moved to another path
            return
        del self._busy[group]
        self._catch_up(group)
        if group.service:
            self._idle[group] = None
            self.forget_faded()
        else:
            self._forget(group)

    def add_rate(self, claim: Claim, change: Amount) -> None:
        """A floor has been booked or freed, or a loan has moved."""
        if not claim.is_service:
            return
        group, now = self.groups[claim.group], self.clock.now
        if now > group.counted_ns:
            group.service, group.counted_ns = self.service_of(group, now), now
        group.rate += change
        self.changed[group] = None
        if change > 0 and group.stale_ns > now:
            group.stale_ns = min(group.stale_ns, self._stale_ns(group))

    def place_now(self, claim: Claim) -> int:
        group = self.groups.get(claim.group)
        if group is not None and self.clock.now >= group.stale_ns:
            self.refresh(group)
        return claim.place & self.without_rank | (group.rank if group else 0)

    def refresh(self, group: Group) -> None:
        now = self.clock.now
        group.service, group.counted_ns = self.service_of(group, now), max(now, group.counted_ns)
        if group.service > 0:
            doublings = log2(group.service) - log2(self._network.weight(group.name) / UNIT)
            level = _LEVEL_OF_ONE + int(doublings * (1 << _STEP_BITS)) + (now << _STEP_BITS) // self._half_life_ns
            group.level = max(group.level, level << self._shift)
            self._rank(group)
        group.fresh_ns = now
        group.stale_ns = self._stale_ns(group) if group.rate else _NEVER

    def service_of(self, group: Group, now: Nanoseconds) -> float:
        faded = -expm1(-max(now - group.counted_ns, 0) * self._fading)
        return group.service + (group.rate / UNIT / self._fading / SECOND - group.service) * faded

    def change_weights(self, network: Network) -> bool:
        """True if ranks may have fallen, so that the list must be made anew."""
        before, self._network = self._network.weights, network
        if before == network.weights:
            return False
        for group in self.groups.values():
            group.level = group.rank = 0
        for group in self.groups.values():
            self.refresh(group)
        return True

    def restore(self, name: str, service: float, counted_ns: Nanoseconds, journal_key: int) -> None:
        group = self.groups.get(name) or self._open(name)
        group.service = service * 0.5 ** (max(self.clock.now - counted_ns, 0) / self._half_life_ns)
        group.journal_key = journal_key
        self.refresh(group)
        if not group.claims:
            group.service, group.counted_ns = service, min(counted_ns, self.clock.now)  # idle since then
            self._idle[group] = None

    def forget_faded(self) -> None:
        """Also those with the least service, if too many are idle."""
        idle, faded_ns = self._idle, self.clock.now - _FORGOTTEN_AFTER_HALF_LIVES * self._half_life_ns
        while idle and (group := next(iter(idle))).counted_ns < faded_ns:
            self._forget(group)
        if len(idle) > limits.IDLE_GROUPS:
            for group in idle:
                if group.stale_ns < _NEVER:
                    self.refresh(group)
            for group in sorted(idle, key=attrgetter("level"))[: limits.IDLE_GROUPS // 10]:
                self._forget(group)

    def _rank(self, group: Group) -> None:
        """No two busy groups' stretches from rank to level may overlap."""
        is_compared = group in self._busy and len(self._busy) <= _GROUPS_COMPARED
        others = self._busy if is_compared else self._lagging
        met = (
            [other for other in others if other.rank <= group.level and group.rank <= other.level]
            if group.level
            else []
        )
        if is_compared and len(met) == 1 and group.rank:
            self._lagging[group] = None
        else:
            for each in (group, *met):
                self._catch_up(each)

    def _catch_up(self, group: Group) -> None:
        group.rank = group.level
        self._lagging.pop(group, None)

    def _stale_ns(self, group: Group) -> Nanoseconds:
        """If its rate stays as it is. Never at once, since one reading of the list must go by one rank."""
        off_ns = _STALE_SHARE * group.service * SECOND / (group.rate / UNIT)
        return max(group.fresh_ns + int(min(off_ns, _STALE_NS)), self.clock.now + 1)

    def _open(self, name: str) -> Group:
        group = self.groups[name] = Group(name, self.clock.now)
        return group

    def _forget(self, group: Group) -> None:
        del self.groups[group.name]
        self._idle.pop(group, None)
        self.changed.pop(group, None)
        if group.journal_key:
            self.forgotten_keys.append(group.journal_key)
