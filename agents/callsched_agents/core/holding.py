"""One call, as its source sees it."""

from collections.abc import Callable
from enum import Enum

from callsched_agents.core.borrowing import TRUSTED_PERCENT, Borrowing
from callsched_agents.errors import CallError
from callsched_protocol.amounts import Amount, Share, exact_text, parse_bandwidth
from callsched_protocol.events import Event
from callsched_protocol.times import SECOND, Nanoseconds

NEVER: Nanoseconds = 2**63

_RENEWALS_PER_LEASE = 5
_LONGEST_INTERVAL_NS = 12 * SECOND
_PAUSE_PER_CALL_NS = SECOND // 100  # so that asking early costs a holder of many calls no more than one of a hundred


class Phase(Enum):
    ASKED = "asked"  # and not answered yet
    WAITING = "waiting"
    ACTIVE = "active"
    OVER = "over"


ASKED, WAITING, ACTIVE, OVER = Phase


class Holding:
    __slots__ = (
        "bandwidth",
        "borrowing",
        "dst",
        "epoch",
        "error",
        "event",
        "group",
        "id",
        "is_named",
        "lease_ns",
        "on_change",
        "opened_ns",
        "outcome",
        "phase",
        "priority",
        "renewed_ns",
        "tried_ns",
    )

    def __init__(
        self,
        dst: str,
        bandwidth: str,
        priority: int,
        lease_ns: Nanoseconds,
        call_id: str | None,
        on_change: Callable[[], None],
        borrowing: Borrowing | None = None,
        group: str | None = None,
    ) -> None:
        self.id = call_id or ""
        self.is_named = call_id is not None  # by the user, so we must not rename it
        self.dst = dst
        self.bandwidth = bandwidth
        self.priority = priority
        self.lease_ns = lease_ns  # 0 until the controller has named its default
        self.on_change = on_change
        self.borrowing = borrowing  # if it has a ceiling
        self.group = group
        self.outcome: str | None = None  # so far; it is sent once its owner closes it with that
        self.phase = ASKED
        self.event: Event | None = None  # the latest
        self.error: CallError | None = None
        self.opened_ns: Nanoseconds = 0
        self.renewed_ns: Nanoseconds = 0  # when we *sent* the last renewal that was confirmed, or the first setup
        self.tried_ns: Nanoseconds = 0  # when we last sent either
        self.epoch: int | None = None  # of the controller that confirmed it

    @property
    def lease_over_ns(self) -> Nanoseconds:
        return self.renewed_ns + self.lease_ns * TRUSTED_PERCENT // 100

    @property
    def gives_up_ns(self) -> Nanoseconds:
        """When its traffic must stop: with its lease, or with a loan that its follower has not let go of."""
        if self.borrowing is None:
            return self.lease_over_ns
        return min(self.lease_over_ns, self.borrowing.must_follow_ns or NEVER)

    @property
    def booked_until_ns(self) -> Nanoseconds:
        """When some of what its traffic uses may go to another call, if nothing is renewed."""
        until_ns = self.renewed_ns + self.lease_ns
        if self.borrowing is None or (must_follow_ns := self.borrowing.must_follow_ns) is None:
            return until_ns
        return min(until_ns, must_follow_ns + self.borrowing.spare_ns)

    def loan_at(self, now: Nanoseconds) -> Amount:
        return self.borrowing.loan_at(now) if self.borrowing is not None and self.phase is ACTIVE else 0

    def has_terms_of(self, event: Event) -> bool:
        """Where the user chose the id, another agent may have it too, and a released controller names no holder."""
        if not self.is_named:
            return True
        asked = parse_bandwidth(self.bandwidth)
        return event.dst == self.dst and (isinstance(asked, Share) or exact_text(asked) == event.exact_bandwidth)

    def renewal_interval_ns(self, calls: int, percent: int) -> Nanoseconds:
        """From its last try to the next. `calls` is how many its holder has, all of which it reads to renew one."""
        longest = self.lease_ns // _RENEWALS_PER_LEASE
        if self.tried_ns > self.renewed_ns:  # not confirmed
            longest, wanted = longest // 2, 2 * SECOND + (self.tried_ns - self.renewed_ns) // 8
        elif self.phase is WAITING:  # its admission may have been lost, so the sooner the younger it is
            wanted = max(SECOND, (self.tried_ns - self.opened_ns) // 4)
        else:
            wanted = longest
        return min(longest, _LONGEST_INTERVAL_NS, max(wanted, calls * _PAUSE_PER_CALL_NS)) * percent // 100
