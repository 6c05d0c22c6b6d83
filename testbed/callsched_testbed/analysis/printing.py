"""Summaries and verdicts in words, for a terminal or a page."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from callsched_controller.network import Link
from callsched_protocol.names import printable
from callsched_protocol.times import SECOND, Nanoseconds
from callsched_testbed.analysis.guarantees import Guarantee
from callsched_testbed.analysis.summary import Summary, makespan_of
from callsched_testbed.analysis.verification import Violation
from callsched_testbed.logs.log import Log, ScheduledCall

VIOLATIONS_SHOWN = 20


def print_summary(summary: Summary) -> None:
    print_lines(summary_lines(summary))


def summary_lines(summary: Summary) -> list[str]:
    rows = [] if summary.policy is None else [("policy", f"{summary.policy.name} ({summary.policy.title})")]
    rows += [
        ("calls", calls_text(summary)),
        ("makespan", f"{time_text(summary.makespan_ns)}, {summary.ratio:.3f} times the lower bound"),
        ("lower bound", time_text(summary.lower_bound_ns)),
    ]
    if summary.guarantee is not None:
        rows.append(("proven ratio", guarantee_text(summary.guarantee)))
    if summary.optimal is not None:
        rows.append(("optimal", "yes, proven" if summary.optimal else "not proven"))
    waits = {"mean": summary.mean_wait_ns}
    waits |= {f"p{percent}": wait_ns for percent, wait_ns in summary.wait_percentiles_ns.items()}
    waits |= {"longest": summary.max_wait_ns}
    rows.append(("waits", _times_text(waits)))
    times = {"mean": summary.mean_group_time_ns}
    times |= {f"p{percent}": time_ns for percent, time_ns in summary.group_time_percentiles_ns.items()}
    rows.append(("group times", f"{_times_text(times)}, of {counted(summary.groups, 'group')}"))
    rows.append(("most waiting", counted(summary.peak_waiting, "call")))
    names = [link_text(load.link, load.is_duplex) for load in summary.busiest_links]
    for place, (name, load) in enumerate(zip(names, summary.busiest_links, strict=True)):
        use = f"{summary.use_of(load):4.0%} used, load {time_text(load.load_ns)}"
        rows.append(
            ("" if place else "busiest links", f"{name:{max(map(len, names))}}  {use}, {counted(load.calls, 'call')}")
        )
    return [f"{label:15}{text}" for label, text in rows]


def _times_text(times: Mapping[str, Nanoseconds]) -> str:
    return ", ".join(f"{name} {time_text(time_ns)}" for name, time_ns in times.items())


def comparison_lines(summaries: Sequence[Summary]) -> list[str]:
    """One row for each policy's summary of the same log."""
    rows = [
        ["policy", "makespan", "over bound", "mean wait", "p99 wait", "longest wait", "mean group time", "proven ratio"]
    ]
    rows += [
        [
            summary.policy.name if summary.policy else "",
            time_text(summary.makespan_ns),
            f"{summary.ratio:.3f}",
            *map(time_text, (summary.mean_wait_ns, summary.wait_percentiles_ns[99], summary.max_wait_ns)),
            time_text(summary.mean_group_time_ns),
            guarantee_text(summary.guarantee) if summary.guarantee else "",
        ]
        for summary in summaries
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:]), proven])
        for name, *figures, proven in rows
    ]
    return [f"calls {calls_text(summaries[0])}, lower bound {time_text(summaries[0].lower_bound_ns)}", "", *table]


def comparison_json(summaries: Sequence[Summary]) -> dict[str, Any]:
    return {summary.policy.name: summary.as_json() for summary in summaries if summary.policy}


def verdict_lines(
    schedule: Sequence[ScheduledCall], violations: Sequence[Violation], log: Log | None, *, has_rates: bool = False
) -> list[str]:
    if violations:
        rest = len(violations) - VIOLATIONS_SHOWN
        heading = f"not feasible: {counted(len(violations), 'violation')} in {counted(len(schedule), 'call')}"
        return [
            heading,
            *map(str, violations[:VIOLATIONS_SHOWN]),
            *[f"and {rest:,} more; --json lists all"] * (rest > 0),
        ]
    lines = [f"feasible: {counted(len(schedule), 'call')}, makespan {time_text(makespan_of(schedule))}"]
    if log is not None:
        lines.append("every call of the log is there once, and none starts early or is cut short")
        logged = log.calls
        if log.has_shares:
            bandwidths = {(call.src, call.id): call.bandwidth for call in schedule}
            logged = [call.given(bandwidths[call.src, call.id]) for call in logged]
        if extra_ns := sum(call.duration_ns for call in schedule) - sum(call.duration_ns for call in logged):
            lines.append(f"the calls last {time_text(extra_ns)} longer in all than in the log; --exact refuses that")
    if has_rates:
        lines.append("the rates keep within floors and ceilings, fit every link, and send each call's amount")
    elif elastic := sum(call.elastic is not None for call in schedule):
        lines.append(f"{counted(elastic, 'call')} may have borrowed; --rates checks the loans at every moment")
    return lines


def verdict_json(schedule: Sequence[ScheduledCall], violations: Sequence[Violation]) -> dict[str, Any]:
    return {"feasible": not violations, "calls": len(schedule), "violations": [each.as_json() for each in violations]}


def print_lines(lines: Iterable[str]) -> None:
    """What standard output's encoding lacks is escaped."""
    encoding = sys.stdout.encoding or "utf-8"
    for line in lines:
        print(line.encode(encoding, "backslashreplace").decode(encoding))


def calls_text(summary: Summary) -> str:
    skipped = ", ".join(f"{count:,} {why}" for why, count in summary.skipped.items() if count)
    return f"{summary.calls:,} (skipped: {skipped})" if skipped else f"{summary.calls:,}"


def guarantee_text(guarantee: Guarantee) -> str:
    if guarantee.ratio is None:
        return f"none: {guarantee.reason}"
    ratio = str(guarantee.ratio) if guarantee.ratio.denominator == 3 else f"{float(guarantee.ratio):g}"
    return f"{ratio}{', rounded up to a whole duration' if guarantee.step_ns else ''} ({guarantee.reason})"


def link_text(link: Link, duplex: bool) -> str:
    return (" -> " if duplex else " - ").join(map(printable, link))


def time_text(time_ns: Nanoseconds) -> str:
    """Seconds to the millisecond, or to three digits if that is finer."""
    places = min(9, max(3, 12 - len(str(abs(time_ns)))))
    return f"{time_ns / SECOND:,.{places}f}".rstrip("0").rstrip(".") + " s"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
