"""The links' bookings: the only place where bandwidth is given out.

A *claim* asks for a bandwidth on some links. Calling `book_first_that_fits` until it returns None is one reading of the
list, in the sense of List-Scheduling.
"""

from collections.abc import Callable, Iterable

from callsched_controller.network import Link, Network
from callsched_controller.scheduling.claims import BOOKED, OUTSIDE, Account, Claim, Load, Route
from callsched_controller.scheduling.lanes import FairRoute
from callsched_controller.scheduling.services import Services
from callsched_controller.scheduling.waiting_list import WaitingList


class Ledger:
    def __init__(self, network: Network, services: Services | None = None) -> None:
        self.network = network  # with the capacities in force
        self.services = services  # if the policy goes by them
        self.loads: dict[Account, Load] = {}
        self.is_frozen = False
        self.observers: list[Callable[[Iterable[Load]], None]] = []  # told of links whose free room has changed
        self._waiting = WaitingList() if services is None else WaitingList(services.place_now)
        self._routes: dict[object, Route] = {}
        self._guarded: frozenset[Account] = frozenset()
        self._lowest: Network | None = None  # with the capacities that are about to come

    def request(self, claim: Claim, accounts: tuple[Account, ...] = ()) -> None:
        """Put a claim on the list: for these accounts, or else for its whole path."""
        self._attach(claim, accounts)
        if self.services is not None:
            claim.place = self.services.place_now(claim)
        self._waiting.add(claim)

    def place_now(self, claim: Claim) -> int:
        return claim.place if self.services is None else self.services.place_now(claim)

    def book_first_that_fits(self) -> Claim | None:
        if (claim := self._waiting.first_that_fits()) is not None:
            self._book(claim)
        return claim

    def impose(self, claim: Claim, accounts: tuple[Account, ...] = ()) -> None:
        """Book a claim at once, fit or not: it was granted before, or the caller has just made room for it."""
        if claim.stage is OUTSIDE:
            self._attach(claim, accounts)
        self._book(claim)

    def remove(self, claim: Claim) -> None:
        """Free a booked claim, or withdraw a waiting one."""
        if claim.stage is OUTSIDE:
            return
        route, services = claim.route, self.services
        if claim.stage is BOOKED:
            if services is not None:
                services.add_rate(claim, -claim.bandwidth)
            for load in route.loads:
                load.room += claim.bandwidth
                self._waiting.loosen(load)
            if self.observers:
                self._tell(route.loads)
        else:
            self._waiting.remove(claim)
        claim.stage = OUTSIDE
        del claim.route
        if services is not None:
            services.leave(claim)
        route.claims -= 1
        if not route.claims:
            self._forget(route)

    def full_links(self, claim: Claim) -> list[Link]:
        """Those that lack room for a waiting claim, from its source on."""
        if claim.stage is OUTSIDE or claim.stage is BOOKED:
            return []
        full = [load.link for load in claim.route.loads if load.free < claim.bandwidth]
        return full[::-1] if claim.route.key == (claim.dst, claim.src) else full

    def guard(self, accounts: Iterable[Account]) -> None:
        """Close these links, and no others, to all but favoured claims."""
        before, self._guarded = self._guarded, frozenset(accounts)
        self._reconsider_closing(self.loads[account] for account in before ^ self._guarded if account in self.loads)

    def freeze(self, is_frozen: bool) -> None:
        """Close every link to all but favoured claims, or open them again."""
        self.is_frozen = is_frozen
        self._reconsider_closing(self.loads.values())

    def favour(self, claim: Claim) -> None:
        self._waiting.favour(claim)

    def unfavour(self, claim: Claim) -> None:
        self._waiting.unfavour(claim)

    def change_capacities(self, network: Network) -> None:
        """Nothing is evicted: a link that is now over its capacity drains."""
        self.network, self._lowest = network, None
        for load in self.loads.values():
            capacity = network.capacity(load.link)
            load.room += capacity - load.capacity
            load.capacity, load.ebb = capacity, 0
            self._waiting.loosen(load)
        if self.services is not None and self.services.change_weights(network):
            self._list_anew(self.services)
        self._tell(self.loads.values())

    def expect(self, lowest: Network) -> None:
        """Floors may still take the room that is about to go, and loans may not."""
        self._lowest = lowest
        for load in self.loads.values():
            load.ebb = load.capacity - lowest.capacity(load.link)
        self._tell(self.loads.values())

    def _book(self, claim: Claim) -> None:
        self._waiting.remove(claim)
        claim.stage = BOOKED
        if self.services is not None:
            self.services.add_rate(claim, claim.bandwidth)
        for load in claim.route.loads:
            load.room -= claim.bandwidth
        if self.observers:
            self._tell(claim.route.loads)

    def _list_anew(self, services: Services) -> None:
        listed = [claim for route in self._routes.values() for claim in route.waiting()]
        for claim in listed:
            self._waiting.remove(claim)
        for claim in listed:
            claim.place = services.place_now(claim)
            self._waiting.add(claim)

    def _tell(self, loads: Iterable[Load]) -> None:
        for observer in self.observers:
            observer(loads)

    def _attach(self, claim: Claim, accounts: tuple[Account, ...]) -> None:
        src, dst = claim.via or (claim.src, claim.dst)
        ends = (
            (src, dst) if src < dst or self.network.has_directions else (dst, src)
        )  # both directions need the same links
        route = self._routes.get(accounts or ends)
        if route is None:
            loads = [self.loads.get(account) or self._open(account) for account in accounts or self.network.path(*ends)]
            for load in loads:
                load.routes += 1
            key, services = accounts or ends, self.services
            route = self._routes[key] = Route(key, loads) if services is None else FairRoute(key, loads, services)
        route.claims += 1
        claim.route = route
        if self.services is not None:
            self.services.join(claim)

    def _open(self, account: Account) -> Load:
        load = self.loads[account] = Load(account, self.network.capacity((account[0], account[1])))
        if self._lowest is not None:
            load.ebb = load.capacity - self._lowest.capacity(load.link)
        if self.is_frozen or self._guarded:
            self._reconsider_closing([load])
        return load

    def _forget(self, route: Route) -> None:
        del self._routes[route.key]
        for load in route.loads:
            load.routes -= 1
            if not load.routes:
                del self.loads[load.account]

    def _reconsider_closing(self, loads: Iterable[Load]) -> None:
        for load in loads:
            is_closed = self.is_frozen or load.account in self._guarded
            if is_closed != load.is_closed:
                load.set_closed(is_closed)
                self._waiting.loosen(load)
