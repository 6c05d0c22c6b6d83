"""Fills in page.html. Users' text reaches it only escaped, or inside JSON that the script treats as text."""

import json
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import TextIO

from plotly.offline import get_plotlyjs  # type: ignore[import-untyped]

from callsched_controller.network import Link, Network
from callsched_controller.network.calendar import DAY_NAMES, Calendar
from callsched_protocol.amounts import readable
from callsched_protocol.errors import InputError
from callsched_protocol.names import printable
from callsched_protocol.times import Nanoseconds
from callsched_testbed.analysis.borrowed import Borrowed, cut_at_steps
from callsched_testbed.analysis.bounds import LinkLoad, bounds_of
from callsched_testbed.analysis.groups import group_times
from callsched_testbed.analysis.printing import counted, time_text
from callsched_testbed.analysis.summary import Summary, loads_in, summarise
from callsched_testbed.analysis.verification import Violation, verify
from callsched_testbed.logs.log import Log, RateChange, ScheduledCall
from callsched_testbed.report.charts import (
    MOST_LINKS,
    calls_by_link,
    capacity_text,
    chart_data,
    link_label,
    origin_of,
    part_label,
)
from callsched_testbed.report.clock import calendar_for, clock_data
from callsched_testbed.report.shares import Part, parts_of

TABLE_ROWS = 8
VIOLATIONS_SHOWN = 5
_SCRIPTS = ("text.js", "clock.js", "frame.js", "charts.js", "page.js")  # they become one, in this order
_ABOUT_STEPS = " A line shows a capacity that follows a timetable; calls that are active when it falls run on."


def write_report(
    schedule: Sequence[ScheduledCall],
    network: Network,
    out: TextIO,
    title: str,
    rates: Sequence[RateChange] | None = None,
    start_ns: Nanoseconds | None = None,
) -> list[Violation]:
    """Write the page. A schedule that is not feasible gets one too, which says so; the reasons are returned."""
    if not schedule:
        raise InputError("the schedule has no calls, so there is nothing to report")
    violations = verify(schedule, network, rates=rates)
    if invalid := next((violation for violation in violations if violation.kind == "invalid"), None):
        raise InputError(str(invalid))
    log = Log([call.as_logged() for call in schedule], network)
    bounds = bounds_of(log)
    summary = summarise(schedule, log, bounds=bounds)
    loads = loads_in(schedule, log, bounds)
    crossing = calls_by_link(schedule, network, loads[:MOST_LINKS])
    loans = [] if rates is None else cut_at_steps(Borrowed(schedule, rates).loans_of(schedule), network)
    lent = calls_by_link(loans, network, loads[:MOST_LINKS])
    parts = parts_of(schedule)
    charts = chart_data(schedule, network, crossing, lent, parts, loans)
    first_ns = min(call.arrival_ns for call in schedule)
    if calendar := calendar_for(network, first_ns, start_ns):
        charts["clock"] = clock_data(calendar, origin_of(schedule), charts["seconds"])
    data = json.dumps(charts, ensure_ascii=False, separators=(",", ":"))
    out.write(
        Template(_asset("page.html")).substitute(
            title=escape(printable(title)),
            subtitle=_subtitle(first_ns, calendar, loads, network),
            violations=_violations(violations),
            loans=_about_loans(bounds.may_borrow, rates is not None) + _ABOUT_STEPS * bounds.has_steps,
            figures=_figures(summary),
            bottleneck=_bottleneck(summary, loads[0], crossing, schedule),
            link_table=_link_table(summary, network, loads[:TABLE_ROWS], crossing),
            about_groups=_about_groups(summary, schedule),
            group_table=_group_table(parts, network),
            cut=f" These are the {MOST_LINKS} busiest of {len(loads):,}." * (len(loads) > MOST_LINKS),
            data=data.replace("<", "\\u003c"),  # so that no name can close the script element
            style=_asset("page.css"),
            plotly=get_plotlyjs(),
            script="\n".join(map(_asset, _SCRIPTS)),
        )
    )
    return violations


def _asset(name: str) -> str:
    return (files("callsched_testbed.report") / name).read_text(encoding="utf-8")


def _about_loans(may_borrow: bool, has_rates: bool) -> str:
    if not may_borrow:
        return ""
    if has_rates:
        return " Pale boxes are loans."
    return " The charts show only the floors of elastic calls; <code>--rates</code> adds their loans."


def _subtitle(first_ns: Nanoseconds, calendar: Calendar | None, loads: Sequence[LinkLoad], network: Network) -> str:
    directions = "" if network.duplex else " of a duplex link"
    in_use = counted(len(loads), "link") + " in use"
    in_use += f", each direction{directions} counted as one" * any(load.is_duplex for load in loads)
    if calendar is None:
        return f"{in_use}. Times count from the first arrival" + (f", at {time_text(first_ns)}." if first_ns else ".")
    local, zone = calendar.local(first_ns), escape(str(calendar.zone))
    first = f"{DAY_NAMES[local.weekday()]} {local:%Y-%m-%d %H:%M:%S} {zone}"
    return f"{in_use}. The first call arrives at {first}; clock times are in that zone."


def _violations(violations: Sequence[Violation]) -> str:
    if not violations:
        return ""
    items = "".join(f"<li>{escape(str(violation))}</li>" for violation in violations[:VIOLATIONS_SHOWN])
    heading = f"This schedule is not feasible on this network: {counted(len(violations), 'violation')}"
    return f'<section role="alert"><h2>{heading}</h2><ul>{items}</ul></section>'


def _figures(summary: Summary) -> str:
    figures = {
        "Calls": f"{summary.calls:,}",
        "Makespan": time_text(summary.makespan_ns),
        "Lower bound": time_text(summary.lower_bound_ns),
        "Mean wait": time_text(summary.mean_wait_ns),
        "Longest wait": time_text(summary.max_wait_ns),
        "Most waiting": f"{summary.peak_waiting:,}",
    }
    return "".join(f"<div><dt>{name}</dt><dd>{text}</dd></div>" for name, text in figures.items())


def _bottleneck(
    summary: Summary,
    load: LinkLoad,
    crossing: Mapping[Link, Sequence[ScheduledCall]],
    schedule: Sequence[ScheduledCall],
) -> str:
    text = (
        f"<strong>{escape(link_label(load.link, load.is_duplex))}</strong> has the largest load. Even if it were "
        f"always full{' at its mean capacity' * bool(load.mean_capacity)}, "
        f"it would need {time_text(load.busy_ns)} for its {counted(load.calls, 'call')}: "
        f"{summary.use_of(load):.0%} of the makespan. "
    )
    if (waited_ns := _waited_ns(schedule)) <= 0:
        return text + "No call had to wait."
    return text + f"Calls that cross it account for {_waited_ns(crossing[load.link]) / waited_ns:.0%} of all waiting."


def _link_table(
    summary: Summary, network: Network, loads: Sequence[LinkLoad], crossing: Mapping[Link, Sequence[ScheduledCall]]
) -> str:
    rows = []
    for number, load in enumerate(loads):
        cells = [
            f'<a href="#timeline" data-link="{number}">{escape(link_label(load.link, load.is_duplex))}</a>',
            capacity_text(network, load.link),
            f"{load.calls:,}",
            time_text(load.busy_ns),
            f"{summary.use_of(load):.0%}",
            time_text(_waited_ns(crossing[load.link]) // load.calls),
        ]
        rows.append(cells)
    return _table(["Link", "Capacity", "Calls", "Load", "Use", "Mean wait"], rows)


def _about_groups(summary: Summary, schedule: Sequence[ScheduledCall]) -> str:
    text = f"{counted(summary.groups, 'group')}, with a mean time of {time_text(summary.mean_group_time_ns)}"
    text += " from first arrival to last end."
    return text + " A call that names no group is in that of its source." * (not all(call.group for call in schedule))


def _group_table(parts: Sequence[Part], network: Network) -> str:
    rows = []
    for place, part in enumerate(parts):
        weights = set(map(network.weight, part.groups))
        cells = [
            f'<span class="swatch" style="background: var(--group-{place})"></span>{escape(part_label(part))}',
            readable(weights.pop()) if len(weights) == 1 else "",
            f"{len(part.calls):,}",
            f"{part.share:.1%}",
            time_text(sum(group_times(part.calls).values()) // len(part.groups)),
            time_text(_waited_ns(part.calls) // len(part.calls)),
        ]
        rows.append(cells)
    return _table(["Group", "Weight", "Calls", "Share", "Mean time", "Mean wait"], rows)


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Each cell knows its heading, for a narrow screen that has no room for columns."""
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    cells = (map('<td data-heading="{}">{}</td>'.format, headings, row) for row in rows)
    body = "".join(f"<tr>{''.join(row)}</tr>" for row in cells)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _waited_ns(calls: Sequence[ScheduledCall]) -> Nanoseconds:
    return sum(call.start_ns - call.arrival_ns for call in calls)
