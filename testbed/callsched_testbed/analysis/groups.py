"""A schedule by group. A call that names none is in the group of its source."""

from collections.abc import Iterable

from callsched_controller.scheduling.policy import Policy
from callsched_protocol.errors import quoted
from callsched_protocol.times import Nanoseconds
from callsched_testbed.logs.log import Log, ScheduledCall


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


def why_weights_are_idle(log: Log, policy: Policy) -> str | None:
    """If the network has weights, and they change nothing."""
    weights = log.network.weights
    if weights and not policy.by_service:
        return f"the network's weights count only under --policy fair, not {policy.name}"
    if weights and not any((call.group or call.src) in weights for call in log.calls):
        return f"no call is in a group that has a weight, such as {quoted(next(iter(weights)))}"
    return None
