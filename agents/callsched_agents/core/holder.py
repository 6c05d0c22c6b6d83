"""The source's side of the protocol, with no I/O and no clock: it repeats until answered, renews, and gives up in time.

A lease is counted from when a renewal was *sent*; the controller counts from when it arrived. So whatever is lost or
late, the holder gives a call up before the controller frees its links.
"""

import zlib
from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import count, islice
from typing import Any, NamedTuple

from pydantic_core import to_json

from callsched_agents.core.borrowings import Borrowings
from callsched_agents.core.holding import ACTIVE, ASKED, NEVER, OVER, WAITING, Holding
from callsched_agents.errors import CallError, CallLost, CallRejected
from callsched_protocol import limits
from callsched_protocol.amounts import may_rise_above, parse_bandwidth, parse_capacity
from callsched_protocol.errors import quoted
from callsched_protocol.events import Event, Reply
from callsched_protocol.packing import pack
from callsched_protocol.times import SECOND, Nanoseconds, from_seconds

_REPEAT_NS = SECOND
_LONGEST_REPEAT_NS = 4 * SECOND
_RENEWALS_AWAITED = 1024
_ENDINGS_KEPT = 1_000_000  # past this, the oldest are left to their leases
_REQUESTS_PER_MESSAGE = 500  # few enough that the controller can work on some while we work on others
_IDS_PER_RENEWAL = 4_000

LOSSES = {
    "teardown": "the other end hung up",
    "cancelled": "an operator cancelled the call",
    "expired": "the lease could not be renewed in time",
}


def lapse() -> CallLost:
    return CallLost("expired", LOSSES["expired"])


def not_followed(cause: str = "a lower rate was not in force when the loan ran out") -> CallLost:
    return CallLost("rate", cause)


@lru_cache(maxsize=64)
def _lease_ns(seconds: float | None) -> Nanoseconds:
    return from_seconds(seconds or limits.DEFAULT_LEASE_SECONDS)


def _may_rise(holding: Holding, ceiling: str) -> bool:
    return may_rise_above(parse_bandwidth(ceiling), parse_capacity(holding.bandwidth))


def _tell_nobody() -> None:
    pass


class _Renewal(NamedTuple):
    sent_ns: Nanoseconds
    waiting: list[str]
    active: list[str]
    ending: list[str]
    has_outcomes: bool


class Holder:
    def __init__(self, node: str, tag: str) -> None:
        """`tag` sets this holder and its ids apart from every other that speaks, or has spoken, for the node."""
        self.node = node
        self._tag = tag
        self.holdings: dict[str, Holding] = {}
        self.borrowings = Borrowings(tag, self.check)
        self.ending: dict[str, Nanoseconds] = {}  # torn down and not confirmed, with when we last said so
        self._outcomes: dict[str, str] = {}  # of those that are ending with one
        self._names = (f"{tag}-{number}" for number in count(1))
        self._unanswered: dict[Holding, None] = {}  # in the order last sent
        self._outgoing: dict[Holding | str, None] = {}  # setups, and the ids to tear down
        self._renewals: dict[str, _Renewal] = {}
        self._renew_ns = NEVER  # when a call is next due for renewal
        self._repeat_ns = NEVER  # when to look for setups and teardowns that have gone unanswered
        self._says_all_again = False
        self._answered_up_to_ns: Nanoseconds = 0  # when the latest call to be answered was first asked for
        self._quiet_since_ns: Nanoseconds = 0
        self._patience_ns = _REPEAT_NS
        # Holders whose calls began together would renew them together for ever, and keep all else waiting each time.
        self._percent_of_interval = 75 + zlib.crc32(tag.encode()) % 26

    def open(self, now: Nanoseconds, holding: Holding) -> None:
        if not holding.is_named:
            holding.id = next(self._names)
        elif holding.id in self.holdings or holding.id in self.ending:
            raise CallRejected("conflict", f"this agent already has a call with the id {quoted(holding.id)}")
        holding.phase, holding.epoch = ASKED, None
        holding.opened_ns = holding.renewed_ns = now
        holding.tried_ns = 0
        if not self._unanswered:
            self._quiet_since_ns, self._patience_ns = now, _REPEAT_NS
        self.holdings[holding.id] = holding
        self._outgoing[holding] = None

    def close(self, now: Nanoseconds, holding: Holding, outcome: str | None = None) -> None:
        """Tear a call down or withdraw it. For one that is lost, this confirms that its traffic has stopped.

        Work that has outlived its call closes it again, with the outcome.
        """
        if outcome is not None and isinstance(holding.error, CallRejected):  # its id may be another call's
            outcome = None
        if self.holdings.get(holding.id) is holding:
            self._forget(holding)
            holding.phase, holding.on_change = OVER, _tell_nobody  # else it and its owner would be a garbage cycle
        elif outcome is None or holding.id in self.holdings:
            return
        if holding.tried_ns:
            self._outgoing[holding.id] = None
            self.ending[holding.id] = now
            if outcome is not None:
                self._outcomes.setdefault(holding.id, outcome)
            if len(self.ending) > _ENDINGS_KEPT:
                self.ending = dict(islice(self.ending.items(), _ENDINGS_KEPT // 2, None))
                self._outcomes = {call_id: text for call_id, text in self._outcomes.items() if call_id in self.ending}

    def check(self, now: Nanoseconds, holding: Holding) -> None:
        if holding.phase is ACTIVE and now >= holding.gives_up_ns:
            self.fail(holding, lapse() if now >= holding.lease_over_ns else not_followed())

    def fail(self, holding: Holding, error: CallError) -> None:
        """The owner is told, and must still `close` it."""
        holding.phase, holding.error = OVER, error
        self._unanswered.pop(holding, None)
        self._outgoing.pop(holding, None)
        if holding.borrowing is not None and self.holdings.get(holding.id) is holding:
            self.borrowings.end(holding)
        holding.on_change()

    def say_all_again(self, now: Nanoseconds) -> None:
        """A broker or a controller is back, and may have missed anything."""
        self._outgoing.update(self._unanswered.items())
        self.borrowings.ask_all_again()
        self._says_all_again = True
        self._renew_ns = self._repeat_ns = now

    @property
    def has_requests(self) -> bool:
        return bool(self._outgoing) or self.borrowings.has_requests

    @property
    def unanswered_since_ns(self) -> Nanoseconds | None:
        """Since when setups have been out with no answer to any of them."""
        return self._quiet_since_ns if self._unanswered else None

    def on_event(self, now: Nanoseconds, event: Event) -> None:
        if event.src != self.node or event.id is None or event.holder not in (self._tag, None):
            return
        holding = self.holdings.get(event.id)
        if holding is None:
            # A hang-up has that reason too. A controller that names no group knows no outcomes.
            if event.reason == "teardown" and (
                event.id not in self._outcomes or event.group is None or event.outcome == self._outcomes[event.id]
            ):
                self.ending.pop(event.id, None)
                self._outcomes.pop(event.id, None)
        elif holding.phase is not OVER and (event.type == "rejected" or holding.has_terms_of(event)):
            if holding.phase is ASKED:
                self._unanswered.pop(holding, None)
                # The answer may be to its first sending, so it says nothing of setups sent after that.
                if holding.opened_ns > self._answered_up_to_ns:
                    self._answered_up_to_ns = holding.opened_ns
                self._quiet_since_ns, self._patience_ns = now, _REPEAT_NS
            if event.type == "released":
                self._on_released(now, holding, event)
            elif event.type == "rejected":
                self._on_rejected(holding, event)
            elif holding.phase is not ACTIVE:
                self._on_standing(now, holding, event)

    def on_reply(self, now: Nanoseconds, reply: Reply) -> None:
        renewal = self._renewals.pop(reply.token, None)
        if renewal is None:
            return
        for call_id in renewal.ending:
            if renewal.has_outcomes or call_id not in self._outcomes:
                self.ending.pop(call_id, None)
                self._outcomes.pop(call_id, None)
        unknown = set(reply.unknown)
        ended = {event.id for event in reply.events if event.type == "released"}
        for believed, call_ids in ((WAITING, renewal.waiting), (ACTIVE, renewal.active)):
            for call_id in call_ids:
                holding = self.holdings.get(call_id)
                if holding is None or holding.phase is OVER or call_id in ended:
                    continue
                if call_id in unknown:
                    self._outgoing[holding] = None
                # That a call *waits* at one controller says nothing for an admission by its predecessor.
                elif (
                    holding.phase is believed or holding.epoch == reply.epoch
                ) and renewal.sent_ns > holding.renewed_ns:
                    holding.renewed_ns, holding.epoch = renewal.sent_ns, reply.epoch
        for event in reply.events:
            self.on_event(now, event)

    def next_deadline(self) -> Nanoseconds | None:
        deadline_ns = min(self._renew_ns, self._repeat_ns, self.borrowings.due_ns)
        return None if deadline_ns == NEVER else deadline_ns

    def take_payloads(self, now: Nanoseconds) -> list[bytes]:
        """Do what is due, and return what must be published on the node's request topic."""
        renewals = self._review(now) if now >= min(self._renew_ns, self._repeat_ns) else []
        borrows = self.borrowings.take_requests(now)
        outgoing, self._outgoing = self._outgoing, {}
        requests = [self._teardown(item) if isinstance(item, str) else self._setup(now, item) for item in outgoing]
        if self._unanswered or self.ending:
            self._repeat_ns = min(self._repeat_ns, now + _REPEAT_NS)
        return [*pack(requests + borrows, to_json, _REQUESTS_PER_MESSAGE), *renewals]

    def _setup(self, now: Nanoseconds, holding: Holding) -> dict[str, Any]:
        setup: dict[str, Any] = {
            "type": "setup",
            "id": holding.id,
            "dst": holding.dst,
            "bandwidth": holding.bandwidth,
            "confirms": True,
            "holder": self._tag,
        }
        if holding.priority:
            setup["priority"] = holding.priority
        if holding.lease_ns:
            setup["lease"] = holding.lease_ns / SECOND
        if holding.borrowing is not None:
            setup["ceiling"] = holding.borrowing.ceiling
        if holding.group is not None:
            setup["group"] = holding.group
        if holding.phase is ACTIVE:
            setup["active"] = True
        elif holding.phase is ASKED:
            holding.tried_ns = now
            self._unanswered.pop(holding, None)
            self._unanswered[holding] = None
        return setup

    def _teardown(self, call_id: str) -> dict[str, Any]:
        teardown = {"type": "teardown", "id": call_id, "holder": self._tag}
        if call_id in self._outcomes:
            teardown["outcome"] = self._outcomes[call_id]
        return teardown

    def _on_standing(self, now: Nanoseconds, holding: Holding, event: Event) -> None:
        holding.event = event
        holding.lease_ns = _lease_ns(event.lease)
        holding.phase = WAITING
        if event.type == "admitted":
            # An admission counts only under a lease that this same controller confirmed, with time left to renew it.
            if holding.epoch in (None, event.epoch) and now < holding.renewed_ns + holding.lease_ns // 2:
                holding.phase, holding.epoch = ACTIVE, event.epoch
                holding.bandwidth = event.exact_bandwidth
                # A controller that knows no ceilings names none, and the call runs at its floor.
                borrowing = holding.borrowing
                if borrowing is not None and event.ceiling is not None and _may_rise(holding, borrowing.ceiling):
                    self.borrowings.begin(holding, borrowing)
            else:
                holding.tried_ns = holding.renewed_ns = min(holding.renewed_ns, now - holding.lease_ns)
        due_ns = holding.tried_ns + holding.renewal_interval_ns(len(self.holdings), self._percent_of_interval)
        if due_ns < self._renew_ns:
            self._renew_ns = due_ns
        holding.on_change()

    def _on_released(self, now: Nanoseconds, holding: Holding, event: Event) -> None:
        holding.event = event
        if holding.phase is not ACTIVE and event.reason == "expired" and not holding.is_named:
            self._forget(holding)  # nothing had started, so it can simply queue again
            self.open(now, holding)
        elif holding.phase is ASKED and holding.is_named and event.reason == "teardown":
            self.fail(
                holding, CallRejected("conflict", f"the id {quoted(holding.id)} belongs to a call that has ended")
            )
        else:
            self.fail(holding, CallLost(str(event.reason), LOSSES.get(str(event.reason), "the call was ended")))

    def _on_rejected(self, holding: Holding, event: Event) -> None:
        is_about_another_request = (
            holding.phase is not ASKED and event.holder is None and event.reason in ("conflict", "invalid")
        )
        if holding.phase is ACTIVE or is_about_another_request:
            return
        if event.reason == "conflict":
            self._forget(holding)  # a teardown would end the call that owns the id
        self.fail(holding, CallRejected(str(event.reason), event.detail or "the call was rejected"))

    def _forget(self, holding: Holding) -> None:
        del self.holdings[holding.id]
        if holding.borrowing is not None:
            self.borrowings.end(holding)
        self._unanswered.pop(holding, None)
        self._outgoing.pop(holding, None)

    def _review(self, now: Nanoseconds) -> list[bytes]:
        says_all, self._says_all_again = self._says_all_again, False
        due = self._due_for_renewal(now, says_all) if now >= self._renew_ns else []
        self._repeat_ns = NEVER
        self._repeat_setups(now)
        ending = [call_id for call_id, said_ns in self.ending.items() if says_all or now - said_ns >= _REPEAT_NS // 2]
        self.ending |= dict.fromkeys(ending, now)
        plain = [call_id for call_id in ending if call_id not in self._outcomes]
        with_outcomes = [call_id for call_id in ending if call_id in self._outcomes]
        return [
            *pack([*due, *plain], partial(self._renewal, now), _IDS_PER_RENEWAL),
            *pack(with_outcomes, partial(self._teardowns_and_renewal, now), _REQUESTS_PER_MESSAGE),
        ]

    def _due_for_renewal(self, now: Nanoseconds, are_all_due: bool) -> list[Holding]:
        """Also gives up the calls whose lease is over."""
        due, deadlines, calls = [], [NEVER], len(self.holdings)
        for holding in list(self.holdings.values()):
            self.check(now, holding)
            if holding.phase is WAITING or holding.phase is ACTIVE:
                interval_ns = holding.renewal_interval_ns(calls, self._percent_of_interval)
                if are_all_due or now >= holding.tried_ns + interval_ns // 2:  # it may as well go along with others
                    holding.tried_ns = now
                    due.append(holding)
                    interval_ns = holding.renewal_interval_ns(calls, self._percent_of_interval)
                due_ns = holding.tried_ns + interval_ns
                deadlines.append(min(due_ns, holding.lease_over_ns) if holding.phase is ACTIVE else due_ns)
        self._renew_ns = min(deadlines)
        return due

    def _repeat_setups(self, now: Nanoseconds) -> None:
        """Repeat what a later setup has overtaken, and probe after a silence. A mere backlog is left to drain."""
        first = next(iter(self._unanswered), None)
        if first is None:
            return
        is_silent = now - max(self._quiet_since_ns, first.tried_ns) >= self._patience_ns
        if is_silent:
            self._patience_ns = min(2 * self._patience_ns, _LONGEST_REPEAT_NS)
        for number, holding in enumerate(self._unanswered):
            is_probe = is_silent and number < limits.ITEMS_PER_MESSAGE_SENT
            if now - holding.tried_ns < _REPEAT_NS or not (is_probe or holding.tried_ns < self._answered_up_to_ns):
                break
            self._outgoing[holding] = None

    def _teardowns_and_renewal(self, now: Nanoseconds, call_ids: Sequence[str]) -> bytes:
        """A renewal has no room for outcomes. In one message with the teardowns, its reply shows that they arrived."""
        teardowns = [to_json(self._teardown(call_id)) for call_id in call_ids]
        return b"[%b]" % b",".join([*teardowns, self._renewal(now, call_ids, has_outcomes=True)])

    def _renewal(self, now: Nanoseconds, items: Sequence[Holding | str], *, has_outcomes: bool = False) -> bytes:
        holdings = [item for item in items if isinstance(item, Holding)]
        ending = [item for item in items if isinstance(item, str)]
        waiting = [holding.id for holding in holdings if holding.phase is WAITING]
        active = [holding.id for holding in holdings if holding.phase is ACTIVE]
        token = next(self._names)
        self._renewals[token] = _Renewal(now, waiting, active, ending, has_outcomes)
        if len(self._renewals) > _RENEWALS_AWAITED:
            del self._renewals[next(iter(self._renewals))]
        epoch = min((holding.event.epoch or 0 for holding in holdings if holding.event), default=None)
        ids = {"waiting": waiting, "active": active, "ending": ending}
        return to_json({"type": "renew", "token": token, "holder": self._tag, "epoch": epoch, **ids})
