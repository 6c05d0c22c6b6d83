"""Which controller serves a root.

    AWAY ──journal written──> CLAIMING ──nobody objects──> CALLING_ROLL ──> SERVING
      ^                           │
      └──the other is gone── STANDING_BY

A claim carries a number, and a rival objects by repeating that number. So only a live controller can object, whatever
the broker retains, replays or reorders. Any break in our own service leads back to AWAY.

Waits grow with the time of a round trip. Of two that claim together, the one that has served longer wins, whatever
order the broker gives them. A rival that is announced as up gets 5 s to object, unless it is known to be gone; then its
announcement is cleared. A spare that has just reconnected gives its leader 1.5 s. A spare cannot know its leader's
capacities, so it refuses to take over if their digest is not that of its own file.
"""

from collections import deque
from enum import Enum

from callsched_controller.core.announcements import NEWER, difference, last_will, overlaps
from callsched_controller.core.output import Output
from callsched_controller.core.probe import Probe
from callsched_controller.core.records import Records
from callsched_controller.core.succession import Succession
from callsched_controller.core.wanted import Wanted
from callsched_controller.settings import PEER_PROTOCOL, Settings
from callsched_protocol.errors import quoted
from callsched_protocol.presence import PRESENCE, Presence, decode_presence
from callsched_protocol.roster import CONTROLLERS_KNOWN, Roster
from callsched_protocol.times import SECOND, Nanoseconds
from callsched_protocol.topics import Topics

# Each of these grows with the time of a round trip.
_OBJECTIONS_NS = SECOND // 4
_ROLL_CALL_NS = SECOND // 2
_ANSWER_NS = 5 * SECOND  # for a controller that is said to be up
_ECHO_NS = 5 * SECOND

_PATIENCE_NS = 3 * SECOND // 2  # in which another controller is back, if it was only the broker that was away
_REPEAT_NS = SECOND
_NEVER_NS = 2**63
_CLAIMS_ANSWERED = 16
_CLEARED_REMEMBERED = 1000
_ROOTS_LOGGED = 20


class Standing(Enum):
    AWAY = "away"
    CLAIMING = "claiming"
    STANDING_BY = "standing by"
    CALLING_ROLL = "calling the roll"
    SERVING = "serving"


AWAY, CLAIMING, STANDING_BY, CALLING_ROLL, SERVING = Standing


class Membership:
    def __init__(
        self,
        settings: Settings,
        topics: Topics,
        name: str,
        records: Records,
        probe: Probe,
        output: Output,
    ) -> None:
        self.settings = settings
        self.standing = AWAY
        self.is_up = False  # calling the roll, or serving
        self.is_standing_by = False  # another has our roots, as far as we know; also while we ask whether it still has
        self.is_newcomer = True  # it has neither served nor stood by
        self.refusal: str | None = None  # why this process cannot go on
        self.wanted: Wanted | None = None  # a network that has been read, and is not in force yet
        self.file = settings.network  # as last read
        self.succession = Succession()
        self.leaders_capacities: str | None = None  # the digest that the controller for which we stand by last gave
        self.journal = ""  # its id
        self.is_journal_shared = False
        self._topics = topics
        self._name = name
        self._records = records
        self._output = output
        self._probe = probe
        self._roster = Roster()
        self._patient_until_ns: Nanoseconds = 0
        self._heard_running: set[tuple[str, str]] = set()  # the journals and capacities of others
        self._cleared: deque[str] = deque(maxlen=_CLEARED_REMEMBERED)
        self._epoch = 0
        self._since_ns: Nanoseconds = 0
        self._claim = 0
        self._claimed_ns: Nanoseconds = 0
        self._repeat_ns: Nanoseconds = 0
        self._echo_ns: Nanoseconds | None = None  # when our claim, or our roll call, came back from the broker
        self._is_acl_blamed = False
        self._answered: deque[int] = deque(maxlen=_CLAIMS_ANSWERED)
        self._spoken: set[str] = set()  # heard since our latest claim, and not merely retained
        self._heard_ns: dict[str, Nanoseconds] = {}  # of each of the others
        self._leader = ""  # for which we stand by
        self._leader_heard_ns: Nanoseconds = 0
        self._older_peers: set[str] = set()  # of the first release, and running
        self.has_older_controller = False  # one that knows no loans, and would admit calls into them
        self._logged_rival = ""
        self._announced = self._echoed = b""

    @property
    def is_serving(self) -> bool:
        return self.standing is SERVING

    @property
    def others(self) -> dict[str, Presence]:
        return self._roster.controllers

    def living_others(self, now: Nanoseconds) -> dict[str, Presence]:
        """Not those that are said to be up and give no sign of it, as when a last will was lost."""
        since_ns = now - _ANSWER_NS - self._probe.round_trip_ns
        present = ((name, other) for name, other in self.others.items() if other.state != "down")
        return {name: other for name, other in present if other.state != "up" or self._heard_ns[name] > since_ns}

    def unserved_roots(self) -> list[str]:
        own = self.settings.roots if self.is_up else ()
        return [root for root in self._roster.unserved_roots(self.settings.network.roots) if root not in own]

    def change_settings(self, settings: Settings) -> None:
        self.succession.leave(self.settings.network)
        self.settings = settings

    def start_afresh(self) -> None:
        """Our roots, or the tree, are others now."""
        self.leaders_capacities = None
        self._become(AWAY)

    def claim(self, now: Nanoseconds, number: int) -> None:
        self._claim, self._claimed_ns, self._repeat_ns, self._echo_ns = number, now, now + _REPEAT_NS, None
        self._spoken.clear()
        self._become(CLAIMING)

    def has_won(self, now: Nanoseconds) -> bool:
        self.tick(now)
        return self.standing is CLAIMING and now >= self._wins_ns() and not self.refusal

    def call_roll(self, now: Nanoseconds, epoch: int) -> None:
        """Agents answer a controller that has come up by renewing all their calls."""
        self._epoch, self._echo_ns, self._since_ns = epoch, None, self._since_ns or now
        self.is_standing_by = self.is_newcomer = False
        self._logged_rival, self.leaders_capacities = "", None
        for name, other in list(self.others.items()):
            if self._is_rival(other) if other.state == "up" else other.state == "down" and self._overlaps(other):
                self._clear(name)
        self._become(CALLING_ROLL)

    def has_called_roll(self, now: Nanoseconds) -> bool:
        return self.standing is CALLING_ROLL and now >= self._roll_call_ends_ns()

    def serve(self) -> None:
        self._become(SERVING)

    def lapse(self) -> None:
        """We can no longer show that the roots are ours alone."""
        if self.standing is not STANDING_BY:
            self._become(AWAY)

    def on_silence(self) -> None:
        """Until our own word has come back nothing is decided, and then we have read all that came before it.

        So a controller with very many calls, or a very slow disk, still gets through.
        """
        if self.is_serving or self._echo_ns is not None:
            self.lapse()

    def be_patient(self, now: Nanoseconds) -> Nanoseconds:
        self._patient_until_ns = now + _PATIENCE_NS
        return self._patient_until_ns

    def has_heard_leader_with(self, capacities: str) -> bool:
        return (self.journal, capacities) in self._heard_running

    def on_connection(self, now: Nanoseconds) -> None:
        if self.is_standing_by and not self.is_journal_shared:  # a takeover would cost a recovery
            self.be_patient(now)
        self._become(AWAY)

    def follow(self) -> None:
        """Another controller leads our journal."""
        self.is_standing_by, self.is_newcomer, self._since_ns = True, False, 0
        for name, other in self.others.items():
            self._note_leaders_capacities(name, other)
        self._become(AWAY)

    def leave(self) -> None:
        self.standing, self.is_up = AWAY, False
        self._output.retain(*last_will(self.settings, self._topics, self._name))

    def tick(self, now: Nanoseconds) -> None:
        if self.standing is SERVING and now >= self._records.beat_ns:
            self._records.beat(now)
        elif self.standing is STANDING_BY:
            leader = self.others.get(self._leader)
            is_in_our_way = leader is not None and (leader.state == "up" or leader.claim) and self._is_rival(leader)
            if leader is None or not is_in_our_way or now >= self._leader_is_late_ns():
                self.standing = AWAY
            elif leader.state == "up":
                self._stand_by(self._leader)
        elif self.standing is CLAIMING:
            if objector := min(filter(self._objects, self.others), key=self._rank, default=None):
                self._leader_heard_ns = now
                self._stand_by(objector)
            elif now >= self._wins_ns() and self._lacks_leaders_capacities:
                self.refusal = (
                    "the controller that we stood by for had other capacities than our network's file; "
                    "make the file right, and start again"
                )
            elif now >= self._repeat_ns:
                self._repeat_claim(now)

    def next_deadline(self) -> Nanoseconds:
        if self.standing is CLAIMING:
            return min(self._repeat_ns, self._wins_ns())
        if self.standing is CALLING_ROLL:
            return self._roll_call_ends_ns()
        if self.standing is SERVING:
            return self._records.beat_ns
        return self._leader_is_late_ns() if self.standing is STANDING_BY else _NEVER_NS

    def hear(self, now: Nanoseconds, topic: str, payload: bytes, is_retained: bool) -> None:
        name, other = self._topics.split(topic)[1], decode_presence(payload)
        if name == self._name:
            self._echoed = payload
            self._hear_own(now, other)
        elif name is not None:
            self._roster.hear(name, other, is_retained)
            self._heard_ns[name] = now
            if len(self._heard_ns) > 2 * len(self.others):
                self._heard_ns = {each: self._heard_ns[each] for each in self.others}
            if self.has_older_controller or (other is not None and other.protocol < PEER_PROTOCOL):
                self.has_older_controller = any(
                    each.protocol < PEER_PROTOCOL and each.state != "down" for each in self.others.values()
                )
            if name in self._older_peers and other is not None and other.state == "down":
                self._older_peers.discard(name)
                self.announce()
            if other is not None:
                self.succession.hear(other, self.file.shape_digest)
                self._note_leaders_capacities(name, other)
                if not is_retained:
                    self._respond(now, name, other)

    def hear_beat(self, now: Nanoseconds, name: str) -> None:
        if name in self.others:
            self._heard_ns[name] = now
        if name == self._leader:
            self._leader_heard_ns = now

    def announce(self) -> None:
        settings = self.settings
        # A controller of the first release answers, and stands back for, only those whose settings differ from its own.
        warns_older = not settings.is_central and (self.standing is CLAIMING or self._older_peers)
        presence = Presence(
            "up" if self.is_up else "standby",
            sorted(settings.roots),
            settings.policy.name + (NEWER if warns_older else ""),
            settings.network.shape_digest,
            settings.network.capacity_digest,
            self.journal,
            self._epoch,
            self._claim if self.standing is CLAIMING else 0,
            roll_call=self.standing is CALLING_ROLL,
            protocol=PEER_PROTOCOL,
            since=self._since_ns // 1000,
            answers=list(self._answered),
            next_network=self.wanted.network.shape_digest if self.wanted else "",
            next_roots=sorted(self.wanted.roots) if self.wanted else [],
        )
        self._announced = PRESENCE.dump_json(self.succession.added_to(presence))
        self._output.retain(self._topics.of("controller", self._name), self._announced)

    def correct_the_broker(self) -> None:
        """Our announcement may have been lost, or replaced by an older one."""
        if self._echoed != self._announced:
            self.announce()

    @property
    def _lacks_leaders_capacities(self) -> bool:
        return self.leaders_capacities not in (None, self.settings.network.capacity_digest, self.file.capacity_digest)

    def _become(self, standing: Standing) -> None:
        self.standing, self.is_up = standing, standing in (CALLING_ROLL, SERVING)
        self.announce()

    def _wins_ns(self) -> Nanoseconds:
        if self._echo_ns is None:
            return _NEVER_NS
        is_answer_owed = any(self._owes_an_answer(name, other) for name, other in self.others.items())
        objections_end_ns = self._echo_ns + (_ANSWER_NS if is_answer_owed else _OBJECTIONS_NS)
        return max(objections_end_ns, self._patient_until_ns) + self._probe.round_trip_ns

    def _roll_call_ends_ns(self) -> Nanoseconds:
        return _NEVER_NS if self._echo_ns is None else self._echo_ns + _ROLL_CALL_NS + self._probe.round_trip_ns

    def _leader_is_late_ns(self) -> Nanoseconds:
        return self._leader_heard_ns + _ANSWER_NS + self._probe.round_trip_ns

    def _repeat_claim(self, now: Nanoseconds) -> None:
        self._repeat_ns = now + _REPEAT_NS
        self.announce()
        is_overdue = self._echo_ns is None and now - self._claimed_ns > _ECHO_NS + 2 * self._probe.round_trip_ns
        if is_overdue and not self._is_acl_blamed:
            self._is_acl_blamed = True
            topic = self._topics.of("controller", self._name)
            self._output.note("warning", "the broker does not pass our announcement on; check its ACL", topic=topic)

    def _hear_own(self, now: Nanoseconds, presence: Presence | None) -> None:
        if presence is None or presence.state == "down":  # we have been taken for dead
            if self.is_up:
                self.lapse()
        elif self.standing is CLAIMING and presence.claim == self._claim and self._echo_ns is None:
            self._echo_ns, self._is_acl_blamed = now, False
        elif self.standing is CALLING_ROLL and presence.epoch == self._epoch and self._echo_ns is None:
            self._echo_ns = now

    def _respond(self, now: Nanoseconds, name: str, other: Presence) -> None:
        self.hear_beat(now, name)
        if self.standing is CLAIMING:
            self._spoken.add(name)
        if other.claim and name in self._cleared:  # it was alive after all
            self._cleared = deque((each for each in self._cleared if each != name), _CLEARED_REMEMBERED)
        if other.state != "down" and len(self._heard_running) < CONTROLLERS_KNOWN:
            self._heard_running.add((other.journal, other.capacities))
        if self.is_up and other.protocol < PEER_PROTOCOL and other.state != "down" and not self.settings.is_central:
            self._turn_away_older(name, other)
        differs = self._is_rival(other) or other.capacities != self.settings.network.capacity_digest
        differs = differs or bool(other.next_network)  # it needs to know who runs
        if other.claim and differs and (self.is_up or self.standing is CLAIMING or self._shares_journal(other)):
            is_new = other.claim not in self._answered
            if is_new:
                self._answered.append(other.claim)
            if is_new or self.is_up:
                self.announce()
            if self.is_serving and self._overlaps(other):
                self._records.beat(now)
        elif other.state == "up" and self.is_up and (self._overlaps(other) or name in self._older_peers):
            is_successor = self._shares_journal(other) and not self._records.is_predecessor(other)
            if is_successor or (self.standing is CALLING_ROLL and not self._is_known_to_be_gone(name, other)):
                self.lapse()
            else:
                self._clear(name)  # if it is alive, it claims again, and we object

    def _turn_away_older(self, name: str, other: Presence) -> None:
        if name not in self._older_peers and len(self._older_peers) < CONTROLLERS_KNOWN:
            self._older_peers.add(name)
            self._output.note("error", f"another controller {self._difference(other)}", other=name)
            self.announce()

    def _objects(self, name: str) -> bool:
        other = self.others[name]
        if not self._has_answered(name, other) or not self._is_rival(other):
            return False
        if other.state == "up":
            return not self._is_deposed(other)
        return bool(other.claim) and self._rank(name) < (True, not self._since_ns, self._since_ns // 1000, self._name)

    def _has_answered(self, name: str, other: Presence) -> bool:
        if other.protocol < PEER_PROTOCOL:  # it repeats no number
            return name in self._spoken and other.state == "up"
        return self._claim in other.answers

    def _owes_an_answer(self, name: str, other: Presence) -> bool:
        return other.state == "up" and self._is_rival(other) and not self._is_known_to_be_gone(name, other)

    def _is_known_to_be_gone(self, name: str, other: Presence) -> bool:
        return self._is_deposed(other) or name in self._cleared or self._records.has_covered(name)

    def _is_deposed(self, other: Presence) -> bool:
        """Only a database's lock shows that. A file may be a copy of one that is still in use."""
        return self._shares_journal(other) and self._records.is_predecessor(other)

    def _rank(self, name: str) -> tuple[bool, bool, int, str]:
        """Who is up goes first, then who has served longest. Both sides go by the same announced figures."""
        other = self.others[name]
        return other.state != "up", not other.since, other.since, name

    def _stand_by(self, name: str) -> None:
        other, self._leader = self.others[name], name
        if self.standing is not STANDING_BY:
            self._become(STANDING_BY)
        if other.state != "up":
            return
        mismatch = self._difference(other)
        is_changing = self._is_giving_way(other) or self._is_ahead(other)
        if mismatch and self.is_newcomer and not is_changing:
            self.refusal = f"the running controller {quoted(name)} {mismatch}"
            return
        self.is_standing_by, self.is_newcomer, self._since_ns = True, False, 0
        self._note_leaders_capacities(name, other)
        if name != self._logged_rival and is_changing:
            self._logged_rival = name
            self._output.note("info", "waiting until all controllers have changed to the new tree", other=name)
        elif name != self._logged_rival:
            self._logged_rival = name
            cause = mismatch.partition(";")[0] if mismatch else "already serves our roots"
            roots = sorted(self.settings.roots.intersection(other.roots))[:_ROOTS_LOGGED]
            text = f"another controller {cause}; admitting nothing until it stops"
            self._output.note("error", text, other=name, roots=roots)

    def _note_leaders_capacities(self, name: str, other: Presence) -> None:
        is_leader = name == self._leader or self._shares_journal(other)
        if not (self.is_standing_by and is_leader and other.state == "up" and self._overlaps(other)):
            return
        capacities = None if self._is_giving_way(other) else other.capacities
        if capacities not in (None, self.leaders_capacities, self.file.capacity_digest):
            self._output.note("warning", "the leader's nodes or capacities differ from those in our file", other=name)
        self.leaders_capacities = capacities

    def _clear(self, name: str) -> None:
        del self.others[name]
        self._cleared.append(name)
        self._output.retain(self._topics.of("controller", name), b"")

    def _shares_journal(self, other: Presence) -> bool:
        return self.is_journal_shared and other.journal == self.journal

    def _overlaps(self, other: Presence) -> bool:
        return overlaps(self.settings, other)

    def _is_rival(self, other: Presence) -> bool:
        return self._overlaps(other) or self._difference(other) is not None

    def _difference(self, other: Presence) -> str | None:
        # Once we run, capacities differ for a moment whenever they are reloaded, which is safe.
        is_known = other.capacities == self.file.capacity_digest or self.succession.is_earlier(other.capacities)
        return difference(self.settings, other, counts_capacities=self.is_newcomer and not is_known)

    def _is_giving_way(self, other: Presence) -> bool:
        """It serves the tree before ours, as one of several that change together."""
        if other.network == self.settings.network.shape_digest:
            return False
        if self.settings.is_central:  # which changes its own tree without asking anybody
            return other.network == self.succession.giving_way
        return self.succession.is_earlier(other.network)

    def _is_ahead(self, other: Presence) -> bool:
        shape = self.wanted and self.wanted.network.shape_digest
        return other.network == shape != self.settings.network.shape_digest
