"""The controllers' figures for groups, added up."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from callsched_protocol.amounts import to_number
from callsched_protocol.operators.messages import GroupReport, Report


def busiest_first(group: GroupReport) -> tuple[object, ...]:
    return -group.rate, -group.waiting, group.name


def groups_as_json(reports: Collection[Report], limit: int) -> dict[str, Any]:
    """Where a controller has cut its list, the figures are at least these."""
    merged: dict[str, GroupReport] = {}
    for group in (group for report in reports for group in report.groups or ()):
        merged[group.name] = _sum(merged[group.name], group) if group.name in merged else group
    rate = sum(report.rate or 0 for report in reports)
    listed = sorted(merged.values(), key=busiest_first)[:limit]
    count = max([len(merged), *(report.group_count or 0 for report in reports)])
    return {"groups": [_group(group, rate) for group in listed], "groups_omitted": count - len(listed)}


def _sum(one: GroupReport, other: GroupReport) -> GroupReport:
    # Each owner on a call's path counts its service, so those cannot be added.
    services = [each.service for each in (one, other) if each.service is not None]
    return replace(
        one,
        active=one.active + other.active,
        waiting=one.waiting + other.waiting,
        rate=one.rate + other.rate,
        service=max(services, default=None),
    )


def _group(group: GroupReport, total_rate: int) -> dict[str, Any]:
    return {
        "name": group.name,
        "weight": to_number(group.weight),
        "admitted": group.active,
        "queued": group.waiting,
        "rate": to_number(group.rate),
        "share": group.rate / total_rate if total_rate else 0,
        "service": group.service,
    }
