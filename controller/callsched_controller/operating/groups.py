"""Calls by group, for `status`, the dashboard and the metrics."""

from collections.abc import Iterable

from callsched_controller.engine import Engine
from callsched_controller.engine.calls import WAITING, Call
from callsched_protocol.operators.messages import GroupReport
from callsched_protocol.times import Nanoseconds


def groups_of(engine: Engine, calls: Iterable[Call]) -> dict[str, GroupReport]:
    groups: dict[str, GroupReport] = {}
    for call in calls:
        if (group := groups.get(call.group)) is None:
            group = groups[call.group] = GroupReport(call.group, engine.settings.network.weight(call.group))
        if call.state is WAITING:
            group.waiting += 1
        else:
            group.active += 1
            group.rate += call.bandwidth + (engine.loans.loan_of(call) if call.elastic else 0)
    return groups


def service_of(engine: Engine, name: str, now: Nanoseconds) -> float | None:
    """None unless the policy goes by service."""
    if (services := engine.ledger.services) is None:
        return None
    return max(services.service_of(group, now), 0) if (group := services.groups.get(name)) else 0
