"""The status as text."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from rich.cells import cell_len

from callsched_protocol.amounts import UNIT, readable
from callsched_protocol.names import printable
from callsched_protocol.operators.view import fullness_of
from callsched_protocol.operators.wording import link_name

_BAR_WIDTH = 20
_ROOTS_LISTED = 12
_WIDEST_COLUMN = 60  # one very long name pushes its own row aside, and not the whole table


def status_lines(status: dict[str, Any], rows: int) -> list[str]:
    """`status` is what `--json` prints."""
    counts = status["counts"]
    active = [call for call in status["calls"] if call["state"] == "admitted"]
    waiting = [call for call in status["calls"] if call["state"] == "queued"]
    # Where no call is elastic, the columns for loans are left out.
    is_elastic = any(link["lent"] for link in status["links"]) or any("ceiling" in call for call in active)
    lent, rate = ([">LENT"], [">RATE", ">CEILING"]) if is_elastic else ([], [])
    has_groups = any(call["group"] != call["src"] for call in status["calls"])
    terms = ["FROM", "TO", *["GROUP"] * has_groups, ">BANDWIDTH"]
    return [
        *_head(status),
        *table(["CONTROLLER", "STATE", "ROOTS"], [_controller(each) for each in status["controllers"]]),
        *table(
            ["LINK", ">USED", *lent, ">CAPACITY", ">CALLS", ">USE", "", ""],
            [_link(link, is_elastic) for link in status["links"][:rows]],
            counts["links"],
        ),
        *table(
            ["ACTIVE", *terms, *rate, ">AGE", ""],
            [_active(call, is_elastic, has_groups) for call in active],
            counts["admitted"],
        ),
        *table(
            ["WAITING", *terms, ">AGE", ">PLACE", "WHY"],
            [_waiting(call, has_groups) for call in waiting],
            counts["queued"],
        ),
    ]


def group_lines(status: dict[str, Any], rows: int) -> list[str]:
    groups = status["groups"]
    has_service = any(group["service"] is not None for group in groups)
    headings = ["GROUP", ">WEIGHT", ">ACTIVE", ">WAITING", ">RATE", ">SHARE", *[">SERVICE"] * has_service]
    cells = [_group(group)[: len(headings)] for group in groups[:rows]]
    return [*_head(status), *table(headings, cells, len(groups) + status["groups_omitted"])]


def _head(status: dict[str, Any]) -> list[str]:
    counts = status["counts"]
    return [
        f"{counts['admitted']:,} active, {counts['queued']:,} waiting, policy {printable(status['policy'])}",
        *(f"warning: {printable(warning)}" for warning in status["warnings"]),
    ]


def _group(group: dict[str, Any]) -> list[str]:
    counts = [f"{group['weight']:g}", f"{group['admitted']:,}", f"{group['queued']:,}"]
    service = _amount(float(f"{group['service'] or 0:.3g}"))
    return [group["name"], *counts, _amount(group["rate"]), f"{group['share']:.0%}", service]


def _controller(controller: dict[str, Any]) -> list[str]:
    roots, is_silent = controller["roots"], controller["state"] == "up" and not controller["answered"]
    more = f" and {len(roots) - _ROOTS_LISTED:,} more" if len(roots) > _ROOTS_LISTED else ""
    state = "not answering" if is_silent else controller["state"]
    return [controller["name"], state, ", ".join(roots[:_ROOTS_LISTED]) + more]


def _link(link: dict[str, Any], is_elastic: bool) -> list[str]:
    share, with_loans = (fullness_of(link["used"] + more, link["capacity"]) for more in (0, link["lent"]))
    booked, filled = (round(min(part, 1) * _BAR_WIDTH) for part in (share, with_loans))
    bar = ("#" * booked).ljust(filled, "+").ljust(_BAR_WIDTH, ".")
    lent = [_amount(link["lent"])] if is_elastic else []
    use = "-" if link["closed"] else f"{share:.0%}"
    figures = [_amount(link["used"]), *lent, _amount(link["capacity"]), f"{link['calls']:,}", use]
    return [link_name(link["a"], link["b"], link["duplex"]), *figures, bar, link["note"]]


def _call(call: dict[str, Any], has_groups: bool) -> list[str]:
    return [
        call["id"],
        call["src"],
        call["dst"],
        *[call["group"]] * has_groups,
        _amount(call["bandwidth"]),
        span(call["age"]),
    ]


def _active(call: dict[str, Any], is_elastic: bool, has_groups: bool) -> list[str]:
    *terms, age = _call(call, has_groups)
    rate = [_amount(call["rate"]), _amount(call["ceiling"]) if "ceiling" in call else "-"] if is_elastic else []
    return [*terms, *rate, age, "ended, and booked until its source has stopped" if call["closing"] else ""]


def _waiting(call: dict[str, Any], has_groups: bool) -> list[str]:
    return [*_call(call, has_groups), "?" if call["place"] is None else f"{call['place']:,}", call["why"]]


def _amount(number: float) -> str:
    return readable(int(Fraction(number) * UNIT))


def span(seconds: float) -> str:
    minutes, rest = divmod(int(seconds), 60)
    return (
        f"{minutes // 60}h{minutes % 60:02}m" if minutes >= 60 else f"{minutes}m{rest:02}s" if minutes else f"{rest}s"
    )


def table(headings: Sequence[str], rows: Sequence[Sequence[str]], total: int = 0) -> list[str]:
    """A heading that starts with `>` aligns its column to the right."""
    if not rows and not total:
        return []
    cells = [[heading.lstrip(">") for heading in headings], *([printable(cell) for cell in row] for row in rows)]
    widths = [min(max(map(cell_len, column)), _WIDEST_COLUMN) for column in zip(*cells, strict=True)]

    def padded(cell: str, heading: str, width: int) -> str:
        padding = " " * (width - cell_len(cell))
        return padding + cell if heading.startswith(">") else cell + padding

    lines = ["", *("  ".join(map(padded, row, headings, widths)).rstrip() for row in cells)]
    return [*lines, f"and {total - len(rows):,} more; --limit shows more"] if total > len(rows) else lines
