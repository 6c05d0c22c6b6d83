"""The owner's side of a call that spans controllers: it books its own links, and nobody else does.

A claim that has to wait is never granted unasked. When its turn comes the room is put *on offer*, and the call's home
comes back for it through the owners in their fixed order. Offers and waiting claims lapse unless they are repeated,
so a dead home holds nobody up with them. A grant never lapses: only its home can release it.
"""

from collections import OrderedDict
from collections.abc import Collection
from typing import Literal

from callsched_controller.engine.clock import Clock
from callsched_controller.engine.cluster.leg import Leg
from callsched_controller.engine.cluster.messages import LINKS_BLAMED, Answer, Ask, Release
from callsched_controller.engine.cluster.messenger import REPEAT_NS, REPEATED_AT_ONCE, Messenger
from callsched_controller.engine.cluster.paths import Paths
from callsched_controller.engine.elastic import Elastic
from callsched_controller.engine.leases import LeaseCeiling
from callsched_controller.engine.loans.lender import Lender
from callsched_controller.engine.unconfirmed import Unconfirmed
from callsched_controller.scheduling.claims import BOOKED, OUTSIDE, Account
from callsched_controller.scheduling.ledger import Ledger
from callsched_protocol.amounts import may_rise_above

_RELEASES_REMEMBERED = 20_000


class Owner:
    def __init__(
        self,
        clock: Clock,
        ledger: Ledger,
        unconfirmed: Unconfirmed,
        ceiling: LeaseCeiling,
        paths: Paths,
        messenger: Messenger,
        lender: Lender,
    ) -> None:
        self._lender = lender
        self._clock = clock
        self._ledger = ledger
        self._unconfirmed = unconfirmed
        self._lease_ceiling = ceiling
        self._paths = paths
        self._messenger = messenger
        self._changes: dict[int, Leg | None] = {}
        self._legs: OrderedDict[tuple[str, str, str], Leg] = OrderedDict()  # the longest unreviewed first
        self._offers: dict[Account, dict[Leg, None]] = {}
        self._gated: dict[tuple[int, str], dict[Leg, None]] = {}  # `lsl`: by round and root
        self._unanswered: dict[Leg, bool] = {}  # asked since the last reading; True to take
        self._released: OrderedDict[tuple[str, str, str], int] = OrderedDict()  # the stamps of the latest

    @property
    def legs(self) -> Collection[Leg]:
        return self._legs.values()

    def take_changes(self) -> dict[int, Leg | None]:
        """The grants to journal, and those to delete."""
        changes, self._changes = self._changes, {}
        return changes

    def of_call(self, src: str, call_id: str, dst: str) -> list[Leg]:
        keys = [(src, call_id, owner) for owner in self._paths.owners(src, dst)] if self._legs else []
        return [self._legs[key] for key in keys if key in self._legs]

    def leg_named(self, src: str, call_id: str, owner: str) -> Leg | None:
        return self._legs.get((src, call_id, owner))

    def restore(self, leg: Leg, journal_key: int) -> None:
        leg.journal_key = journal_key
        leg.place = self._paths.place(*leg.ends, leg.bandwidth, 0, 0)
        self._add(leg)
        self._ledger.impose(leg, self._accounts_of(leg))
        self._lend_to(leg, inherits=True)

    def on_ask(self, ask: Ask) -> Leg | None:
        """Returns the claim if it has just joined the waiting list."""
        leg = self._legs.get((ask.src, ask.id, ask.owner))
        if ask.mode == "held":
            self._on_held(leg, ask)
            return None
        if leg is not None and ask.stamp <= leg.stamp:
            leg.heard_ns = self._clock.now
            if ask.stamp == leg.stamp:
                leg.keep_ns = ask.keep_ms * 10**6
            self._answer(leg)
            return None
        if leg is not None and not self._carries_over(leg, ask):
            self.drop(leg)
            leg = None
        leg = leg or self._open(ask)
        if leg is None:
            return None
        leg.stamp, leg.heard_ns, leg.keep_ns = ask.stamp, self._clock.now, ask.keep_ms * 10**6
        self._cover_lease(leg, ask)
        self._adopt_ceiling(leg, ask)
        self._pass_gate(leg, ask)
        if ask.mode != "wait" and (leg.stage is BOOKED or self._books_at_once(leg, ask)):
            self._grant(leg)
            return None
        self._unanswered[leg] = ask.mode != "wait"
        if ask.is_urgent:
            self._ledger.favour(leg)
        return leg

    def knows_of(self, ask: Ask) -> bool:
        leg = self._legs.get((ask.src, ask.id, ask.owner))
        return (leg is not None and leg.is_granted) or self._is_overtaken(ask)

    def granted_to(self, roots: Collection[str]) -> list[tuple[str, str]]:
        home = self._ledger.network.home
        return [(leg.src, leg.id) for leg in self.legs if leg.is_granted and home(leg.src) in roots]

    def withdraw_offers(self) -> None:
        for leg in {leg: None for offers in self._offers.values() for leg in offers}:
            self._revoke_offer(leg)

    def on_release(self, release: Release) -> None:
        key = (release.src, release.id, release.owner)
        leg = self._legs.get(key)
        if leg is not None and leg.stamp <= release.stamp:
            self.drop(leg)
            self._released[key] = release.stamp
            if len(self._released) > _RELEASES_REMEMBERED:
                self._released.popitem(last=False)

    def on_booked(self, leg: Leg) -> None:
        if self._unanswered.pop(leg, False):
            self._grant(leg)
            return
        for load in leg.route.loads:
            self._offers.setdefault(load.account, {})[leg] = None
        self._answer(leg)

    def on_room_back(self, leg: Leg) -> None:
        leg.has_its_room = not self._ledger.is_frozen
        self._answer(leg)

    def after_reading(self) -> None:
        while self._unanswered:
            unanswered, self._unanswered = self._unanswered, {}
            for leg in unanswered:
                self._answer(leg)

    def repeat(self) -> None:
        """Remind homes of old grants, in case a release was lost, and drop what silent homes were waiting for."""
        now = self._clock.now
        for _ in range(min(len(self._legs), REPEATED_AT_ONCE)):
            key, leg = next(iter(self._legs.items()))
            self._legs.move_to_end(key)
            if leg.is_granted and now - leg.heard_ns >= REPEAT_NS:
                self._answer(leg)
            elif not leg.is_granted and now - leg.heard_ns > leg.keep_ns:
                self.drop(leg)

    def refuse_what_can_never_fit(self) -> None:
        for leg in [leg for leg in self.legs if leg.stage is not OUTSIDE and not leg.is_granted]:
            if self._is_too_large(leg):
                self.drop(leg)

    def drop(self, leg: Leg) -> None:
        self._end_offer(leg)
        self._leave_gate(leg)
        self._unanswered.pop(leg, None)
        self._unconfirmed.discard(leg)
        self._lender.close(leg)
        self._ledger.remove(leg)
        del self._legs[leg.src, leg.id, leg.owner]
        self._lease_ceiling.count(leg.lease_ns, -1)
        if leg.is_granted:
            self._changes[leg.journal_key] = None

    def _on_held(self, leg: Leg | None, ask: Ask) -> None:
        """The home counts on this grant. If we have forgotten it, it is booked again at once, or it is lost."""
        if leg is not None and leg.is_granted and _has_terms_of(leg, ask):
            leg.heard_ns = self._clock.now
            self._cover_lease(leg, ask)
            if ask.stamp >= leg.stamp:
                self._adopt_ceiling(leg, ask)
            if not (ask.is_unconfirmed or self._unconfirmed.confirm(leg)):
                self._lose(leg, ask)
            elif ask.stamp > leg.stamp:
                leg.stamp = ask.stamp
                self._grant(leg)
            elif ask.awaits_room:
                self._answer(leg)
            return
        if self._is_overtaken(ask):
            return
        if leg is not None and ask.stamp < leg.stamp:
            self._answer(leg)
            return
        if leg is not None:
            self.drop(leg)
        leg = self._new_leg(ask)
        leg.heard_ns = self._clock.now
        self._ledger.request(leg, self._accounts_of(leg))
        is_in_doubt = self._ledger.is_frozen and ask.is_unconfirmed
        if not (is_in_doubt or self._has_room_for_held(leg)):
            self._lose(leg, ask)
            return
        self._ledger.impose(leg)
        if is_in_doubt:
            self._unconfirmed.add(leg)
        self._grant(leg, was_held=True)

    def _is_overtaken(self, ask: Ask) -> bool:
        """By its own release, since messages to different roots keep no order."""
        return ask.stamp == self._released.get((ask.src, ask.id, ask.owner))

    def _has_room_for_held(self, leg: Leg) -> bool:
        if self._ledger.is_frozen:
            return self._unconfirmed.make_way_for(leg)
        return all(load.free >= leg.bandwidth for load in leg.route.loads) or self._takes_from_offers(leg, True)

    def _lose(self, leg: Leg, ask: Ask) -> None:
        self.drop(leg)
        self._messenger.send(self._ledger.network.home(ask.src), Answer(ask.src, ask.id, ask.owner, ask.stamp, "lost"))

    def _cover_lease(self, leg: Leg, ask: Ask) -> None:
        if ask.lease_ns > leg.lease_ns:
            self._lease_ceiling.replace(leg.lease_ns, ask.lease_ns)
            leg.lease_ns = ask.lease_ns

    def _adopt_ceiling(self, leg: Leg, ask: Ask) -> None:
        """The home's terms count, also where a grant passes on to a later call of the same id."""
        terms = None if ask.ceiling is None else Elastic(ask.ceiling, ask.loan_ns, ask.priority, ask.ceiling)
        if terms is not None and terms != leg.elastic:
            leg.elastic = terms
            if leg.is_granted:
                self._changes[leg.journal_key] = leg
                self._lend_to(leg, inherits=True)

    def _lend_to(self, leg: Leg, *, inherits: bool) -> None:
        if leg.elastic is not None and may_rise_above(leg.elastic.asked, leg.bandwidth):
            self._lender.open(leg, leg.elastic, inherits=inherits, tells_offers=True)

    def _carries_over(self, leg: Leg, ask: Ask) -> bool:
        """While we recover, or a link drains, a grant that is asked for anew is kept only for a call in use."""
        is_scarce = leg.is_granted and (self._ledger.is_frozen or any(load.free < 0 for load in leg.route.loads))
        is_given_back = (leg.is_granted and ask.mode == "wait") or (is_scarce and not ask.is_urgent)
        if is_given_back or not _has_terms_of(leg, ask):
            return False
        return self._unconfirmed.confirm(leg)

    def _open(self, ask: Ask) -> Leg | None:
        is_from_earlier_tree = ask.is_urgent and self._unconfirmed.move.is_recent
        return None if not is_from_earlier_tree and self._is_too_large(ask) else self._new_leg(ask)

    def _new_leg(self, ask: Ask) -> Leg:
        leg = Leg(ask.src, ask.id, ask.dst, ask.owner, ask.bandwidth, ask.stamp, ask.lease_ns)
        leg.via, leg.group, leg.priority = ask.via, ask.group or ask.src, ask.priority
        leg.place = self._paths.place(*ask.ends, ask.bandwidth, ask.priority, ask.ticket)
        self._adopt_ceiling(leg, ask)
        self._add(leg)
        return leg

    def _add(self, leg: Leg) -> None:
        self._legs[leg.src, leg.id, leg.owner] = leg
        if self._ledger.services is not None:
            leg.is_service = leg.owner == next(
                at for at in self._paths.owners(*leg.ends) if at in self._messenger.roots
            )
        self._lease_ceiling.count(leg.lease_ns, 1)

    def _accounts_of(self, leg: Leg | Ask) -> tuple[Account, ...]:
        return self._paths.accounts(*leg.ends, leg.owner)

    def _is_too_large(self, leg: Leg | Ask) -> bool:
        """If it is, its home is told."""
        network = self._ledger.network
        for account in self._accounts_of(leg):
            link = (account[0], account[1])
            if leg.bandwidth > network.widest(link) > 0:
                answer = Answer(leg.src, leg.id, leg.owner, leg.stamp, "too_large", (link,))
                self._messenger.send(network.home(leg.src), answer)
                return True
        return False

    def _pass_gate(self, leg: Leg, ask: Ask) -> None:
        """Under `lsl`, the first word of a level's turn puts all its calls at this root on the list together."""
        if leg.stage is not OUTSIDE:
            return
        self._leave_gate(leg)
        leg.round = ask.round
        if ask.is_gated:
            self._gated.setdefault((ask.round, ask.owner), {})[leg] = None
            return
        for entering in (leg, *self._gated.pop((ask.round, ask.owner), ())):
            self._ledger.request(entering, self._accounts_of(entering))

    def _leave_gate(self, leg: Leg) -> None:
        gated = self._gated.get((leg.round, leg.owner))
        if gated is not None:
            gated.pop(leg, None)
            if not gated:
                del self._gated[leg.round, leg.owner]

    def _books_at_once(self, leg: Leg, ask: Ask) -> bool:
        if leg.stage is OUTSIDE:
            return False
        is_reclaimed = ask.is_urgent and self._ledger.is_frozen and self._unconfirmed.make_way_for(leg)
        if is_reclaimed or self._takes_from_offers(leg, ask.insists):
            self._ledger.impose(leg)
            return True
        return False

    def _takes_from_offers(self, leg: Leg, insists: bool) -> bool:
        """Withdraw offers to later calls, if that makes room. Otherwise two rivals could each block the other."""
        revoked: dict[Leg, None] = {}
        place = self._ledger.place_now
        for load in leg.route.loads:
            missing = leg.bandwidth - load.room
            if missing <= 0:
                continue
            rivals = [rival for rival in self._offers.get(load.account, ()) if insists or place(rival) > place(leg)]
            for rival in sorted(rivals, key=place, reverse=True):
                if missing > 0:
                    revoked[rival] = None
                    missing -= rival.bandwidth
            if missing > 0:
                return False
        for rival in revoked:
            self._revoke_offer(rival)
        return bool(revoked)

    def _revoke_offer(self, leg: Leg) -> None:
        self._end_offer(leg)
        self._ledger.remove(leg)
        self._ledger.request(leg, self._accounts_of(leg))

    def _grant(self, leg: Leg, *, was_held: bool = False) -> None:
        self._end_offer(leg)
        self._unanswered.pop(leg, None)
        if not leg.is_granted:
            self._lend_to(leg, inherits=was_held or self._ledger.is_frozen)
        leg.journal_key = leg.journal_key or self._clock.new_stamp()
        self._changes[leg.journal_key] = leg
        self._answer(leg)

    def _end_offer(self, leg: Leg) -> None:
        if leg.stage is BOOKED and not leg.is_granted:
            for load in leg.route.loads:
                offers = self._offers.get(load.account, {})
                offers.pop(leg, None)
                if not offers:
                    self._offers.pop(load.account, None)

    def _answer(self, leg: Leg) -> None:
        if self._unanswered.get(leg):
            return  # the reading will tell
        if self._unconfirmed.is_in_doubt(leg):
            return
        state: Literal["granted", "offered", "refused"]
        state = "granted" if leg.is_granted else "offered" if leg.stage is BOOKED else "refused"
        full = tuple(dict.fromkeys(self._ledger.full_links(leg)))[:LINKS_BLAMED] if state == "refused" else ()
        # While the ledger is frozen, calls that we do not know yet may have borrowed its room. Its home asks again.
        if leg.is_granted and not (leg.has_its_room or self._ledger.is_frozen):
            leg.has_its_room = not self._lender.gate.holds_back(leg)
        answer = Answer(leg.src, leg.id, leg.owner, leg.stamp, state, full, leg.is_granted and not leg.has_its_room)
        self._messenger.send(self._ledger.network.home(leg.src), answer)


def _has_terms_of(leg: Leg, ask: Ask) -> bool:
    return (leg.dst, leg.bandwidth, leg.via) == (ask.dst, ask.bandwidth, ask.via)
