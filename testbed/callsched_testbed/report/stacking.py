"""Draws a link's calls as the paper's figures do: as wide as they last, and as high as their bandwidth."""

from collections.abc import Callable, Sequence
from heapq import heappop, heappush, nlargest
from typing import NamedTuple, TypeAlias

from callsched_protocol.amounts import Amount
from callsched_protocol.times import Nanoseconds
from callsched_testbed.analysis.borrowed import Lent
from callsched_testbed.logs.log import ScheduledCall

InForce: TypeAlias = Callable[[Nanoseconds], Amount]


class Box(NamedTuple):
    call: ScheduledCall
    bottom: Amount
    top: Amount


def stack(
    calls: Sequence[ScheduledCall], capacity: Amount, most_boxes: int, in_force: InForce | None = None
) -> list[Box]:
    """Boxes that do not overlap, for as many of the largest calls as `most_boxes` allows.

    Under a timetable, `capacity` is the highest, and a call is put below the one `in_force` at its start.
    """
    largest = nlargest(most_boxes, calls, key=lambda call: call.bandwidth * (call.end_ns - call.start_ns))
    while len(boxes := _stack(largest, capacity, in_force)) > most_boxes:
        del largest[len(largest) * 3 // 4 :]
    return boxes


def _stack(calls: Sequence[ScheduledCall], capacity: Amount, in_force: InForce | None) -> list[Box]:
    """The free bandwidth need not be in one piece, so a call may get several boxes."""
    boxes: list[Box] = []
    gaps = [(0, capacity)]
    ceiling = capacity
    to_free: list[tuple[int, Amount, Amount]] = []
    for call in sorted(calls, key=lambda call: (call.start_ns, isinstance(call, Lent), -call.end_ns)):
        while to_free and to_free[0][0] <= call.start_ns:
            gaps.append(heappop(to_free)[1:])
        if (missing := call.bandwidth - sum(top - bottom for bottom, top in gaps)) > 0:  # the link is overbooked
            gaps.append((ceiling, ceiling + missing))
            ceiling += missing
        gaps = _joined(gaps)
        limit = ceiling if in_force is None else in_force(call.start_ns)
        gaps = [
            part for gap in gaps for part in ([(gap[0], limit), (limit, gap[1])] if gap[0] < limit < gap[1] else [gap])
        ]
        needed = call.bandwidth
        while needed:
            usable = [gap for gap in gaps if gap[1] <= limit] or gaps
            fitting = (gap for gap in usable if gap[1] - gap[0] >= needed)
            bottom, top = next(fitting, None) or max(usable, key=lambda gap: gap[1] - gap[0])
            gaps.remove((bottom, top))
            box = Box(call, bottom, min(top, bottom + needed))
            if box.top < top:
                gaps.append((box.top, top))
            boxes.append(box)
            heappush(to_free, (call.end_ns, box.bottom, box.top))
            needed -= box.top - box.bottom
    return boxes


def _joined(gaps: list[tuple[Amount, Amount]]) -> list[tuple[Amount, Amount]]:
    joined: list[tuple[Amount, Amount]] = []
    for bottom, top in sorted(gaps):
        joined.append((joined.pop()[0] if joined and joined[-1][1] == bottom else bottom, top))
    return joined
