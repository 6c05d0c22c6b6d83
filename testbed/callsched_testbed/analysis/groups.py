"""A schedule by group. A call that names none is in the group of its source."""

from collections.abc import Iterable

from callsched_protocol.times import Nanoseconds
from callsched_testbed.logs.log import ScheduledCall


def group_times(schedule: Iterable[ScheduledCall]) -> dict[str, Nanoseconds]:
    """Each group's last end less its first arrival."""
    spans: dict[str, list[Nanoseconds]] = {}
    for call in schedule:
        span = spans.get(name := call.group or call.src)
        if span is None:
            spans[name] = [call.arrival_ns, call.end_ns]
            continue
        if call.arrival_ns < span[0]:
            span[0] = call.arrival_ns
        if call.end_ns > span[1]:
            span[1] = call.end_ns
    return {name: last_ns - first_ns for name, (first_ns, last_ns) in spans.items()}
