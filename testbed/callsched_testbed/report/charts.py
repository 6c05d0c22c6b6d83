"""The numbers behind the page's charts. Their size is bounded, however long the schedule is."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, islice
from typing import Any

from callsched_controller.network import Link, Network
from callsched_controller.network.outlook import capacity_at
from callsched_protocol.amounts import Amount, readable
from callsched_protocol.names import printable
from callsched_protocol.times import SECOND, Nanoseconds
from callsched_testbed.analysis.borrowed import Lent
from callsched_testbed.analysis.bounds import LinkLoad
from callsched_testbed.analysis.printing import counted, link_text
from callsched_testbed.analysis.supply import MOST_STEPS, mean_capacity, stretches
from callsched_testbed.logs.log import ScheduledCall
from callsched_testbed.report.shares import Part, parts_of, places_in
from callsched_testbed.report.stacking import stack

MOST_LINKS = 300
MOST_BOXES = 24_000
MOST_BOXES_PER_LINK = 2_000
FAVOURED_LINKS = 3  # the busiest get that many, beyond the shared MOST_BOXES
SLICES = 400
WAIT_CLASSES = 14
LABEL_LENGTH = 40

_STEPS_OF_A_RATE = 10_000  # in the widest call: narrow calls outlast the rounding of means, and its noise does not


@dataclass(frozen=True, slots=True)
class Span:
    """The time that the charts cover, in `SLICES` equal slices."""

    origin_ns: Nanoseconds
    length_ns: Nanoseconds

    def seconds(self, time_ns: Nanoseconds) -> float:
        return (time_ns - self.origin_ns) / SECOND

    def means(self, intervals: Iterable[tuple[Nanoseconds, Nanoseconds, float]]) -> list[float]:
        """For intervals (start, end, weight): the mean, over each slice, of the weights that are present."""
        changes = [0.0] * (SLICES + 2)
        for start_ns, end_ns, weight in intervals:
            if end_ns > start_ns:
                for time_ns, change in ((start_ns, weight), (end_ns, -weight)):
                    index, within = divmod((time_ns - self.origin_ns) * SLICES, self.length_ns)
                    late = change * within / self.length_ns
                    changes[index] += change - late
                    changes[index + 1] += late
        return [abs(round(mean, 3)) for mean in accumulate(changes[:SLICES])]


def calls_by_link(
    schedule: Sequence[ScheduledCall], network: Network, loads: Sequence[LinkLoad]
) -> dict[Link, list[ScheduledCall]]:
    crossing: dict[Link, list[ScheduledCall]] = {load.link: [] for load in loads}
    for call in schedule:
        for link in network.path(call.src, call.dst):
            if link in crossing:
                crossing[link].append(call)
    return crossing


def chart_data(
    schedule: Sequence[ScheduledCall],
    network: Network,
    crossing: Mapping[Link, Sequence[ScheduledCall]],
    lent: Mapping[Link, Sequence[ScheduledCall]] | None = None,
    parts: Sequence[Part] = (),
    loans: Sequence[ScheduledCall] = (),
) -> dict[str, Any]:
    """`lent` has each link's loans, which are drawn like calls, and `loans` has them all."""
    parts = parts or parts_of(schedule)
    if lent:
        crossing = {link: [*calls, *lent[link]] for link, calls in crossing.items()}
    origin_ns = origin_of(schedule)
    span = Span(origin_ns, max(max(call.end_ns for call in schedule) - origin_ns, 1))
    share = _boxes_per_link([len(calls) for calls in crossing.values()])
    labels: dict[str, int] = {}  # each text is in the page once
    return {
        "seconds": span.length_ns / SECOND,
        "active": span.means((call.start_ns, call.end_ns, 1) for call in schedule),
        "waiting": span.means((call.arrival_ns, call.start_ns, 1) for call in schedule),
        "waits": _wait_classes(schedule),
        "links": [
            _link(network, link, calls, span, MOST_BOXES_PER_LINK if place < FAVOURED_LINKS else share, labels, parts)
            for place, (link, calls) in enumerate(crossing.items())
        ],
        "groups": _groups_over_time(parts, loans, span),
        "labels": list(labels),
    }


def origin_of(schedule: Sequence[ScheduledCall]) -> Nanoseconds:
    return min(min(call.arrival_ns, call.start_ns) for call in schedule)


def link_label(link: Link, duplex: bool) -> str:
    return link_text((_label(link[0]), _label(link[1])), duplex)


def part_label(part: Part) -> str:
    return _label(part.groups[0]) if len(part.groups) == 1 else counted(len(part.groups), "other group")


def _groups_over_time(parts: Sequence[Part], loans: Sequence[ScheduledCall], span: Span) -> list[dict[str, Any]]:
    """Each part's share of the bandwidth that is in use, slice by slice."""
    members = [list(part.calls) for part in parts]
    for loan, place in zip(loans, places_in(parts, loans), strict=True):
        members[place].append(loan)
    unit = max(call.bandwidth for part in parts for call in part.calls) / _STEPS_OF_A_RATE
    rates = [span.means((call.start_ns, call.end_ns, call.bandwidth / unit) for call in calls) for calls in members]
    totals = list(map(sum, zip(*rates, strict=True)))
    return [
        {
            "name": part_label(part),
            "share": [round(rate / (total or 1), 3) for rate, total in zip(own, totals, strict=True)],
        }
        for part, own in zip(parts, rates, strict=True)
    ]


def _label(text: str) -> str:
    """A long text keeps both its ends, since either may be what tells it from the next."""
    text = printable(text)
    return text if len(text) <= LABEL_LENGTH else f"{text[: LABEL_LENGTH // 2]}…{text[1 - LABEL_LENGTH // 2 :]}"


def _boxes_per_link(counts: list[int]) -> int:
    """The most that each link can have. What quiet links leave over goes to the others."""
    return bisect_left(
        range(1, MOST_BOXES_PER_LINK + 1), True, key=lambda most: sum(min(most, 2 * n) for n in counts) > MOST_BOXES
    )


def _link(
    network: Network,
    link: Link,
    calls: Sequence[ScheduledCall],
    span: Span,
    most_boxes: int,
    labels: dict[str, int],
    parts: Sequence[Part],
) -> dict[str, Any]:
    capacity = network.widest(link) or max(call.bandwidth for call in calls)  # what counts as the full height
    boxes = stack(calls, capacity, most_boxes, partial(capacity_at, network, link) if link in network.weeks else None)
    drawn = {id(box.call): box.call for box in boxes}.values()
    return {
        "name": link_label(link, network.is_duplex(link)),
        "ends": [_label(end) for end in link],
        "capacity": capacity_text(network, link),
        **_capacity_over_time(network, link, span, capacity),
        "calls": sum(not isinstance(call, Lent) for call in calls),
        "drawn": sum(not isinstance(call, Lent) for call in drawn),
        "loans": sum(isinstance(call, Lent) for call in calls),
        "loansDrawn": sum(isinstance(call, Lent) for call in drawn),
        "use": span.means((call.start_ns, call.end_ns, call.bandwidth / capacity) for call in calls),
        "parts": places_in(parts, [box.call for box in boxes]),
        "groups": [labels.setdefault(_label(call.group or call.src), len(labels)) for call, _, _ in boxes],
        "boxes": [
            [
                span.seconds(call.start_ns),
                (call.end_ns - call.start_ns) / SECOND,
                _short((call.start_ns - call.arrival_ns) / SECOND),
                _short(bottom / capacity),
                _short((top - bottom) / capacity),
                int(isinstance(call, Lent)),
                *(
                    labels.setdefault(_label(text), len(labels))
                    for text in (call.id, call.src, call.dst, readable(call.bandwidth))
                ),
            ]
            for call, bottom, top in boxes
        ],
    }


def capacity_text(network: Network, link: Link) -> str:
    if link not in network.weeks:
        return readable(network.capacity(link))
    return f"{readable(min(network.weeks[link].capacities))} to {readable(network.widest(link))}"


def _capacity_over_time(network: Network, link: Link, span: Span, height: Amount) -> dict[str, Any]:
    """`room` has each slice's mean, and `steps` each time and capacity. Too many steps give way to the means."""
    if link not in network.weeks and network.capacity(link):
        return {}
    end_ns = span.origin_ns + span.length_ns
    pieces = list(islice(stretches(network, link, span.origin_ns, end_ns), MOST_STEPS))
    if pieces[-1][1] < end_ns:  # years of steps, which the slices would even out anyway
        pieces = [(span.origin_ns, end_ns, mean_capacity(network, link, span.origin_ns, end_ns))]
    room = span.means((start, end, capacity / height) for start, end, capacity in pieces)
    if len(pieces) > SLICES:
        return {"room": room}
    steps = [[span.seconds(start), _short(capacity / height), readable(capacity)] for start, _, capacity in pieces]
    return {"room": room, "steps": steps}


def _wait_classes(schedule: Sequence[ScheduledCall]) -> list[tuple[float, int]]:
    """(longest wait in seconds, calls) for no wait at all, and for classes that end at 1, 2, 5, 10, ..."""
    waits_ns = Counter(max(0, call.start_ns - call.arrival_ns) for call in schedule)
    unhindered = [(0.0, waits_ns.pop(0, 0))]
    if not waits_ns:
        return unhindered
    ends_ns = [digit * 10**power for power in range(len(str(max(waits_ns))) + 1) for digit in (1, 2, 5)]
    ends_ns = ends_ns[bisect_left(ends_ns, min(waits_ns)) : bisect_left(ends_ns, max(waits_ns)) + 1][-WAIT_CLASSES:]
    counts = [0] * len(ends_ns)
    for wait_ns, count in waits_ns.items():
        counts[bisect_left(ends_ns, wait_ns)] += count
    return unhindered + [(end_ns / SECOND, count) for end_ns, count in zip(ends_ns, counts, strict=True)]


def _short(number: float) -> float:
    return float(f"{number:.5g}")
