"""Which groups had how much of the traffic. Only the largest are told apart, however many there are."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from callsched_testbed.logs.log import ScheduledCall

NAMED_GROUPS = 8  # page.css has a colour for each


class Part(NamedTuple):
    groups: list[str]  # one, or all the rest
    calls: list[ScheduledCall]
    share: float  # of all that was sent, loans included


def parts_of(schedule: Sequence[ScheduledCall]) -> list[Part]:
    """The largest first, and the rest last."""
    sent: Counter[str] = Counter()
    for call in schedule:
        sent[call.group or call.src] += call.bandwidth * call.duration_ns
    names, total = [name for name, _ in sent.most_common()], sent.total() or 1
    members = [[name] for name in names[:NAMED_GROUPS]] + [names[NAMED_GROUPS:]] * (len(names) > NAMED_GROUPS)
    parts = [Part(groups, [], sum(map(sent.__getitem__, groups)) / total) for groups in members]
    for call, place in zip(schedule, places_in(parts, schedule), strict=True):
        parts[place].calls.append(call)
    return parts


def places_in(parts: Sequence[Part], calls: Sequence[ScheduledCall]) -> list[int]:
    """The number of each call's part."""
    places = {part.groups[0]: place for place, part in enumerate(parts[:NAMED_GROUPS])}
    return [places.get(call.group or call.src, NAMED_GROUPS) for call in calls]
