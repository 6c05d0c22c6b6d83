"""The waiting list, which finds its first claim that fits without reading the others.

After a reading nothing that waits fits. So only new claims need a look, and those behind a link that has gained room.
Claims on the same links form a *route*, which sleeps while some link is too full for even its smallest claim:

- A route that one link keeps blocking is in that link's *queue*, which is sorted, however long it grows.
- A route that its links block in turn would only move from queue to queue. It stays among the *watchers* of the last
  two that blocked it, and a link that gains room picks out those watchers that both links have room for.
"""

from collections.abc import Callable
from heapq import heapify, heappop, heappush, heapreplace
from itertools import count
from operator import attrgetter
from typing import Any

from callsched_controller.scheduling.claims import LISTED, NEW, Claim, Load, Route
from callsched_controller.scheduling.first_fit import FirstFit
from callsched_protocol.amounts import LARGEST

# A crowd of watchers goes back to the queues now and then, in case one link has come to block them for good.
_CROWD = 256
_SCANS_OF_A_CROWD = 256

_PLACE = attrgetter("place")


class WaitingList:
    def __init__(self, place_now: Callable[[Claim], int] | None = None) -> None:
        """`place_now` is for places that move back in the list by themselves."""
        self._place_now = place_now
        self._loosened: dict[Load, None] = {}  # links that have gained room since the last look
        self._new: list[Claim] = []
        self._new_is_sorted = True
        self._agenda: list[tuple[int, int, Callable[[Any], Claim | None], Any]] = []  # a heap of things to look at
        self._tie_break = count()
        self._favoured: dict[Claim, None] = {}
        self._favoured_need_a_look = False

    def add(self, claim: Claim) -> None:
        claim.stage = NEW
        self._new.append(claim)
        self._new_is_sorted = False

    def remove(self, claim: Claim) -> None:
        """It is booked or withdrawn."""
        if claim.stage is LISTED:
            route = claim.route
            route.withdraw(claim)  # a queue keeps the old place and size, which can only wake it too early
            if not route.places:
                _leave(route)
                route.blocker = None
        if self._favoured:
            self._favoured.pop(claim, None)

    def favour(self, claim: Claim) -> None:
        """Let a waiting claim use closed links."""
        if claim.stage is NEW or claim.stage is LISTED:
            self._favoured[claim] = None
            self._favoured_need_a_look = True

    def unfavour(self, claim: Claim) -> None:
        self._favoured.pop(claim, None)

    def loosen(self, load: Load) -> None:
        """The link may have gained room."""
        self._loosened[load] = None
        self._favoured_need_a_look = True

    def first_that_fits(self) -> Claim | None:
        """The caller must book it."""
        agenda, new = self._agenda, self._new
        while self._loosened:
            self._wake(self._loosened.popitem()[0])
        if self._favoured_need_a_look:
            self._favoured_need_a_look = False
            for favoured in self._favoured:
                self._plan(favoured.place, self._try_favoured, favoured)
        if not self._new_is_sorted:
            self._new_is_sorted = True
            new.sort(key=_PLACE, reverse=True)
        while new or agenda:
            if new and (not agenda or new[-1].place < agenda[0][0]):
                claim = self._try_new(new.pop()) if self._place_now is None else self._try_moving(self._place_now)
            else:
                _, _, look_at, subject = heappop(agenda)
                claim = look_at(subject)
            if claim is not None:
                return claim
        return None

    def _plan(self, place: int, look_at: Callable[[Any], Claim | None], subject: object) -> None:
        """No claim that the look can find is earlier than `place`."""
        heappush(self._agenda, (place, next(self._tie_break), look_at, subject))

    def _wake(self, load: Load) -> None:
        room = load.room
        if len(load.watchers) > _CROWD:
            _thin_out(load)
        # The hottest line of a busy network.
        ready = [
            (route.places[0], route) for route, other in load.watchers.items() if other.room >= route.smallest <= room
        ]
        if ready:
            heapify(ready)
            self._plan(ready[0][0], self._try_watchers, (load, ready))
        if load.queue is not None:
            self._plan_queue(load)

    def _plan_queue(self, load: Load) -> None:
        if load.queue is not None and (route := load.queue.first(load.room)) is not None:
            self._plan(route.queued_at or 0, self._try_queue, load)

    def _try_moving(self, place_now: Callable[[Claim], int]) -> Claim | None:
        new = self._new
        if new[-1].stage is not NEW or place_now(new[-1]) == new[-1].place:
            return self._try_new(new.pop())
        for claim in new:
            if claim.stage is NEW:
                claim.place = place_now(claim)
        new.sort(key=_PLACE, reverse=True)
        return None

    def _try_new(self, claim: Claim) -> Claim | None:
        if claim.stage is not NEW:
            return None
        route, bandwidth = claim.route, claim.bandwidth
        for load in route.loads:
            if load.room < bandwidth:
                break
        else:
            return claim
        claim.stage = LISTED
        is_smallest = bandwidth < route.smallest
        route.add(claim.place, bandwidth, claim)
        if is_smallest:
            _sleep(route)
        elif route.blocker is not None and route.queued_at is not None and claim.place < route.queued_at:
            _leave(route)
            _join_queue(route, route.blocker)
        return None

    def _try_watchers(self, woken: tuple[Load, list[tuple[int, Route]]]) -> Claim | None:
        load, ready = woken
        while ready:
            place, route = ready[0]
            if route.smallest > load.room or (claim := _first_or_sleep(route)) is None:
                heappop(ready)
            elif claim.place > place:
                heapreplace(ready, (claim.place, route))
            else:
                return self._offer(claim, self._try_watchers, woken)
        return None

    def _try_queue(self, load: Load) -> Claim | None:
        if load.queue is None or (route := load.queue.first(load.room)) is None:
            return None
        _leave(route)
        self._plan_queue(load)
        return self._try_route(route)

    def _try_route(self, route: Route) -> Claim | None:
        claim = _first_or_sleep(route)
        return None if claim is None else self._offer(claim, self._try_route, route)

    def _offer(self, claim: Claim, look_at: Callable[[Any], Claim | None], subject: object) -> Claim | None:
        """Returns the claim if nothing else may be earlier. Either way, where it came from gets another look."""
        is_first = self._is_first(claim.place)
        self._plan(claim.place, look_at, subject)
        return claim if is_first else None

    def _try_favoured(self, claim: Claim) -> Claim | None:
        fits = claim in self._favoured and all(load.free >= claim.bandwidth for load in claim.route.loads)
        if fits and self._place_now is not None and not self._is_first(place := self._place_now(claim)):
            self._plan(place, self._try_favoured, claim)
            return None
        return claim if fits else None

    def _is_first(self, place: int) -> bool:
        agenda, new = self._agenda, self._new
        return not ((agenda and agenda[0][0] < place) or (new and new[-1].place < place))


def _first_or_sleep(route: Route) -> Claim | None:
    room = LARGEST
    for load in route.loads:
        if load.room < room:
            room = load.room
    if room >= route.smallest:
        return route.first(room)
    if route.places:
        _sleep(route)
    return None


def _sleep(route: Route) -> None:
    """For a route on which no claim fits."""
    smallest, last = route.smallest, route.blocker
    if last is not None and route in last.watchers and (last.room < smallest or last.watchers[route].room < smallest):
        return
    _leave(route)
    if last is not None and last.room < smallest:
        _join_queue(route, last)
        return
    for blocker in route.loads:
        if blocker.room < smallest:
            break
    if last is None:
        _join_queue(route, blocker)
    else:
        route.blocker, blocker.watchers[route], last.watchers[route] = blocker, last, blocker


def _join_queue(route: Route, load: Load) -> None:
    if load.queue is None:
        load.queue = FirstFit()
    route.blocker, route.queued_at = load, route.places[0]
    load.queue.add(route.queued_at, route.smallest, route)


def _leave(route: Route) -> None:
    """Take it out of its queue, or out of both links' watchers."""
    if (load := route.blocker) is None:
        return
    if load.queue is not None and route.queued_at is not None:
        load.queue.remove(route.queued_at)
        route.queued_at = None
        if not load.queue.places:
            load.queue = None
    elif (other := load.watchers.pop(route, None)) is not None:
        del other.watchers[route]


def _thin_out(load: Load) -> None:
    load.scans += 1
    if load.scans % _SCANS_OF_A_CROWD == 0:
        for route, other in list(load.watchers.items()):
            _leave(route)
            _join_queue(route, other if other.room < route.smallest else load)
