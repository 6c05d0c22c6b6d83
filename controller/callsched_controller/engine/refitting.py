"""Brings the calls in line with a network that has changed, at a step of its timetable or as a whole.

No active call is evicted. A waiting one that is too large for now is *deferred*: it is on no list, and holds nobody up.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import cache, partial
from operator import attrgetter
from typing import Literal, TypeAlias

from callsched_controller.engine import rejections
from callsched_controller.engine.booking import Booking
from callsched_controller.engine.calls import WAITING, Call, CallTable
from callsched_controller.engine.hours import Hours
from callsched_controller.engine.lifecycle import Lifecycle
from callsched_controller.engine.moves import nodes_below, remnant, undisturbed_nodes
from callsched_controller.engine.sizing import Room
from callsched_controller.network import Link, Network
from callsched_controller.scheduling.claims import Ends, Load
from callsched_controller.scheduling.ledger import Ledger
from callsched_controller.settings import Settings
from callsched_protocol.amounts import Amount

Effect: TypeAlias = Literal["rerouted", "cut_short", "handed_over", "rejected", "deferred"]
Touched: TypeAlias = defaultdict[Effect, list[Call]]


class Refitting:
    def __init__(self, calls: CallTable, ledger: Ledger, hours: Hours, booking: Booking, lifecycle: Lifecycle) -> None:
        self.touched: Touched = defaultdict(list)  # by the latest change
        self._narrowed: list[tuple[Load, Amount]] = []  # each with its widest capacity
        self._calls = calls
        self._ledger = ledger
        self._hours = hours
        self._booking = booking
        self._lifecycle = lifecycle

    @property
    def is_draining(self) -> bool:
        """Whether a change of the network has left a link with more than its widest hour."""
        while self._narrowed and self._narrowed[-1][0].used <= self._narrowed[-1][1]:
            self._narrowed.pop()
        return bool(self._narrowed)

    def follow_timetable(self) -> None:
        before = self._ledger.network
        self._hours.put_in_force()
        network = self._ledger.network
        if stepped := {link for link in network.weeks if network.capacity(link) != before.capacity(link)}:
            self._begin()
            self._refit(self._calls_over(stepped), reminds=True)

    def take_stock(self) -> None:
        self._begin()
        self._hours.put_in_force()
        self._refit(self._calls.live(), reminds=False)
        self._note_narrowed()

    def change_network(self, old: Network, new: Network) -> None:
        self._begin()
        moving = [] if old.shape_digest == new.shape_digest else self._take_off(old, new)
        self._hours.change_network(new)
        self._booking.change_network(new)
        for call in moving:
            self._lifecycle.put_back(call)
        self._refit(self._calls.live(), reminds=True)
        self._note_narrowed()

    def _begin(self) -> None:
        self.touched = defaultdict(list)
        self._booking.prepare_for_change()

    def _take_off(self, old: Network, new: Network) -> list[Call]:
        """Returns the calls that must be put back, in order of arrival."""
        undisturbed, moving = undisturbed_nodes(old, new), []
        disturbed = [call for call in self._calls.live() if call.src not in undisturbed or call.dst not in undisturbed]
        for call in sorted(disturbed, key=attrgetter("ticket")):
            if effect := _effect_on(call, old, new):
                self.touched[effect].append(call)
            if effect == "rejected":
                self._lifecycle.reject(call, rejections.removed_end(new, call))
            else:
                self._lifecycle.take_off(call, remnant(call, old, new))
                moving.append(call)
        return moving

    def _calls_over(self, links: set[Link]) -> list[Call]:
        network = self._ledger.network
        below = nodes_below(network, links)
        is_over = cache(lambda ends: not links.isdisjoint(network.path(*ends)))
        return [call for call in self._calls.live() if not below.isdisjoint(call.ends) and is_over(call.ends)]

    def _note_narrowed(self) -> None:
        widest = self._ledger.network.widest
        self._narrowed = [(load, widest(load.link)) for load in self._ledger.loads.values() if load.free < 0]

    def _refit(self, calls: Iterable[Call], *, reminds: bool) -> None:
        """With `reminds`, calls that stay deferred are told again, since it may be for another reason or time."""
        network = self._ledger.network
        smallest = min(network.capacities)
        room_between = cache(partial(Room.between, network))
        for call in sorted(calls, key=attrgetter("ticket")):
            if call.state is WAITING:
                is_sized = call.share or call.deferred_ns is not None or call.bandwidth > smallest
                if (is_sized or self._booking.holds_room(call)) and not self._booking.is_reclaiming(call):
                    self._refit_waiting(call, room_between(call.ends), reminds=reminds)
            if call.elastic is not None and call.reason is None and room_between(call.ends).work_out_ceiling(call):
                self._lifecycle.note_change(call)
        self._booking.loans.follow_ceilings()

    def _refit_waiting(self, call: Call, room: Room, *, reminds: bool) -> None:
        network, lifecycle, asked = self._ledger.network, self._lifecycle, call.share or call.bandwidth
        bandwidth = room.size_of(asked)
        if room.is_never_enough_for(asked):
            self.touched["rejected"].append(call)
            lifecycle.reject(call, rejections.too_large(network, room, call.src, call, bandwidth))
        elif bandwidth > room.now:
            if call.deferred_ns is None:
                self.touched["deferred"].append(call)
            if reminds or call.deferred_ns is None:
                lifecycle.remind(call)
            lifecycle.defer(call, bandwidth)
        elif call.deferred_ns is not None or bandwidth != call.bandwidth or self._booking.holds_room(call):
            lifecycle.list_anew(call, bandwidth)  # the room that it was given may be gone


def touched_by_switch(calls: Iterable[Call], old: Network, settings: Settings) -> Touched:
    """What becomes of a controller's calls when it is one of several, and their tree or its roots change."""
    touched: Touched = defaultdict(list)
    for call in calls:
        if effect := _effect_on(call, old, settings.network):
            touched[effect].append(call)
        if effect != "rejected" and settings.is_anothers_node(call.src):
            touched["handed_over"].append(call)
    return touched


def _effect_on(call: Call, old: Network, new: Network) -> Effect | None:
    via = remnant(call, old, new)
    if via:
        return "rejected" if call.state is WAITING else None if via == call.via else "cut_short"
    return "rerouted" if call.via or _links_of(old, call.ends) != _links_of(new, call.ends) else None


def _links_of(network: Network, ends: Ends) -> list[frozenset[str]]:
    return list(map(frozenset, network.path(*ends)))
