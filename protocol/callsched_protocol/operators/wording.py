"""Links in words: the same in `status`, on the dashboard and in the health check."""

from collections.abc import Sequence

from callsched_protocol.amounts import readable
from callsched_protocol.operators.messages import CLOSED_LINKS_NAMED, Holdups, LinkReport


def link_name(a: str, b: str, is_duplex: bool) -> str:
    return f"{a} -> {b}" if is_duplex else f"{a} - {b}"


def link_note(link: LinkReport) -> str:
    """Whether it is closed or drains, and what its timetable does next. Empty if there is nothing to say."""
    notes, step = ["draining"] if link.used > link.capacity else [], link.next_step
    if not link.capacity:
        notes.append(_closed(link) + (f", then {readable(step.capacity)}" if step else ""))
    elif step:
        notes.append(f"{readable(step.capacity) if step.capacity else 'closed'} from {step.local}")
    return "; ".join(notes)


def closed_links(holdups: Sequence[Holdups]) -> str | None:
    named = [link for each in holdups for link in each.closed][:CLOSED_LINKS_NAMED]
    clauses = [f"the link {link_name(link.a, link.b, link.duplex)} is {_closed(link)}" for link in named]
    if (rest := sum(each.closed_count for each in holdups) - len(named)) > 0:
        clauses.append(f"{rest:,} more {'is' if rest == 1 else 'are'} closed")
    return "; ".join(clauses) or None


def _closed(link: LinkReport) -> str:
    return f"closed until {link.next_step.local}" if link.next_step else "closed all week"
