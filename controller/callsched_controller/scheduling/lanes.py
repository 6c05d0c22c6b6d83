"""A route whose claims stand in the order of their groups' ranks, which change all the time.

Its claims of one group and priority form a *lane*, in which none ever moves. The route sorts its lanes by the place
that each had when last looked at. That is never too late, so a lane need only be corrected when it comes first.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, cast

from callsched_controller.scheduling.claims import Claim, Load, Route
from callsched_controller.scheduling.first_fit import FirstFit
from callsched_controller.scheduling.services import Group, Services


class Lane(FirstFit[Claim]):
    __slots__ = ("group", "place", "size")

    def __init__(self, group: Group) -> None:
        super().__init__()
        self.group = group
        self.place = self.size = 0  # as its route has it


_first_lane = cast("Callable[[Route, int], Lane | None]", FirstFit.first)


class FairRoute(Route):
    __slots__ = ("_lanes", "_services")

    def __init__(self, key: object, loads: Sequence[Load], services: Services) -> None:
        super().__init__(key, loads)
        self._services = services
        self._lanes: dict[tuple[str, int], Lane] = {}

    def waiting(self) -> Iterator[Claim]:
        return (claim for lane in self._lanes.values() for claim in lane.items())

    def add(self, place: int, size: int, claim: Any) -> None:
        lane = self._lanes.get(key := (claim.group, claim.priority))
        if is_new := lane is None:
            lane = self._lanes[key] = Lane(self._services.groups[claim.group])
        assert lane is not None
        lane.add(place & self._services.without_rank, size, claim)
        if is_new:
            self._put(lane, place)
        elif size < lane.size or place < lane.place:
            self._move(lane, min(place, lane.place))

    def withdraw(self, claim: Claim) -> None:
        lane = self._lanes[key := (claim.group, claim.priority)]
        lane.remove(claim.place & self._services.without_rank)
        if not lane.places:
            self.remove(lane.place)
            del self._lanes[key]
        elif lane.smallest != lane.size:
            self._move(lane, lane.places[0] | lane.group.rank)

    def first(self, room: int) -> Claim | None:
        services, best, aside = self._services, None, []
        while (lane := _first_lane(self, room)) is not None and (best is None or lane.place < best.place):
            group = lane.group
            if services.clock.now >= group.stale_ns:
                services.refresh(group)
            if (place := lane.places[0] | group.rank) != lane.place:
                self._move(lane, place)
                if len(self._lanes) > 1:
                    continue
            claim = lane.first(room)
            assert claim is not None
            claim.place = claim.place & services.without_rank | group.rank
            if best is None or claim.place < best.place:
                best = claim
            if group.rank or claim.place == place:
                break
            self.remove(place)  # another group that has had nothing may have an earlier claim that fits
            aside.append(lane)
        for lane in aside:
            self._put(lane, lane.place)
        return best

    def _put(self, lane: Any, place: int) -> None:
        lane.place, lane.size = place, lane.smallest
        FirstFit.add(self, place, lane.smallest, lane)

    def _move(self, lane: Lane, place: int) -> None:
        if len(self._lanes) == 1:
            lane.place, lane.size = place, lane.smallest
            self.replace_only(place, lane.smallest)
        else:
            self.remove(lane.place)
            self._put(lane, place)
