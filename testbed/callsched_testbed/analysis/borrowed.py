"""What the calls of a schedule have borrowed, going by a list of rates, and what is wrong with that list."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from operator import attrgetter
from typing import Literal

from callsched_controller.network import Network
from callsched_protocol.amounts import exact_text
from callsched_protocol.times import seconds_text
from callsched_testbed.analysis.supply import steps_between
from callsched_testbed.analysis.violations import Violation, named
from callsched_testbed.logs.log import RateChange, ScheduledCall


class Lent(ScheduledCall):
    """A loan, while it stays the same. It takes room like a call, and has waited as long as its own."""

    __slots__ = ()


class Borrowed:
    """A call has its floor until its first rate. Of two rates at one moment, the later in the list counts."""

    def __init__(self, schedule: Sequence[ScheduledCall], rates: Sequence[RateChange]) -> None:
        self.violations: list[Violation] = []
        self._changes: defaultdict[tuple[str, str], list[RateChange]] = defaultdict(list)
        calls = {(call.src, call.id): call for call in schedule}
        for change in sorted(rates, key=attrgetter("time_ns")):
            call = calls.get((change.src, change.id))
            if call is not None and call.start_ns <= change.time_ns <= call.end_ns:
                self._changes[call.src, call.id].append(change)
            if flaw := _flaw(change, call):
                message = f"{named(change)} has a rate of {exact_text(change.rate)} at {seconds_text(change.time_ns)} s"
                self.violations.append(Violation("rate", f"{message}, {flaw}", time_ns=change.time_ns))

    def loans_of(self, calls: Sequence[ScheduledCall]) -> list[Lent]:
        return [
            Lent(
                call.id,
                call.src,
                call.dst,
                rate - call.bandwidth,
                call.arrival_ns + start - call.start_ns,
                start,
                end,
                None,
                call.group,
            )
            for call in calls
            for start, end, rate in self._stretches(call)
            if rate > call.bandwidth
        ]

    def wrong_amounts(self, calls: Sequence[ScheduledCall], *, exact: bool) -> Iterator[Violation]:
        """With `exact`, a call must end in the nanosecond in which its amount is sent."""
        for call in calls:
            if call.elastic is not None:
                stretches = list(self._stretches(call))
                sent = sum((end - start) * rate for start, end, rate in stretches)
                surplus = sent - call.bandwidth * call.duration_ns
                if surplus < 0 or (exact and stretches and surplus >= stretches[-1][2]):
                    sent_ns = sent // call.bandwidth
                    message = f"{named(call)} sends {seconds_text(sent_ns)} s of its floor at these rates"
                    kind: Literal["short", "changed"] = "short" if surplus < 0 else "changed"
                    yield Violation(kind, f"{message}, but its duration is {seconds_text(call.duration_ns)} s")

    def _stretches(self, call: ScheduledCall) -> Iterator[tuple[int, int, int]]:
        """The start, end and rate of each."""
        changes = ((change.time_ns, change.rate) for change in self._changes.get((call.src, call.id), ()))
        for (start, rate), (end, _) in pairwise([(call.start_ns, call.bandwidth), *changes, (call.end_ns, 0)]):
            if end > start:
                yield start, end, rate


def cut_at_steps(loans: Sequence[Lent], network: Network) -> Sequence[Lent]:
    """A loan must fit anew at each step on its path, as if it started there."""
    if not network.has_timetable:
        return loans
    pieces = []
    for loan in loans:
        steps = steps_between(network, network.path(loan.src, loan.dst), loan.start_ns, loan.end_ns)
        edges = pairwise([loan.start_ns, *steps, loan.end_ns])
        pieces += [replace(loan, start_ns=start_ns, end_ns=end_ns) for start_ns, end_ns in edges]
    return pieces


def _flaw(change: RateChange, call: ScheduledCall | None) -> str | None:
    if call is None:
        return "but is not in the schedule"
    if not call.start_ns <= change.time_ns <= call.end_ns:
        return f"but is active from {seconds_text(call.start_ns)} s to {seconds_text(call.end_ns)} s"
    if change.rate < call.bandwidth:
        return f"below its floor of {exact_text(call.bandwidth)}"
    if change.rate <= (call.ceiling or call.bandwidth):
        return None
    if call.ceiling is None:
        return f"but has a bandwidth of {exact_text(call.bandwidth)} and no ceiling"
    return f"above its ceiling of {exact_text(call.ceiling)}"
