"""What keeps calls waiting however little is booked: a recovery, closed links, or a change of network that waits."""

from callsched_controller.engine import Engine
from callsched_controller.engine.waits import pause_of
from callsched_controller.operating.links import closed_links, describe_links
from callsched_protocol.operators.messages import CLOSED_LINKS_NAMED, WORDS_LENGTH, Holdups
from callsched_protocol.times import SECOND, Nanoseconds
from callsched_protocol.waits import recounted


def holdups_of(engine: Engine, now: Nanoseconds, awaited_change: str | None) -> Holdups:
    closed = closed_links(engine)
    holdups = Holdups(
        awaited_change=awaited_change and awaited_change[:WORDS_LENGTH],
        closed_count=len(closed),
        closed=describe_links(engine, closed[:CLOSED_LINKS_NAMED]),
    )
    if pause := pause_of(engine):
        holdups.pause, holdups.pause_until = as_reported(pause.why, pause.until_ns, now)
    return holdups


def as_reported(why: str, until_ns: Nanoseconds | None, now: Nanoseconds) -> tuple[str, float | None]:
    """The engine counts the seconds left from when it was last told the time."""
    if until_ns is None:
        return why[:WORDS_LENGTH], None
    return recounted(why, until_ns - now)[:WORDS_LENGTH], until_ns / SECOND
