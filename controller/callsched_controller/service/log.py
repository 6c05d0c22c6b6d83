"""The controller's log: readable on a terminal, and JSON Lines anywhere else."""

import logging
from collections import Counter
from typing import Any

import structlog

from callsched_controller.engine import Engine
from callsched_controller.engine.calls import Call
from callsched_controller.engine.outcome import Outcome
from callsched_controller.network import Network
from callsched_controller.network.differences import capacity_changes, shortened
from callsched_controller.service.log_stream import take_over_stderr
from callsched_protocol.amounts import to_number
from callsched_protocol.names import printable
from callsched_protocol.times import SECOND, Nanoseconds

log = structlog.get_logger()

# A line costs more than an admission does, so a busy controller logs counts.
CALL_LINES_PER_SECOND = 50
_ROOTS_LOGGED = 20


def configure_logging(level: str) -> None:
    number = logging.getLevelNamesMapping()[level.upper()]
    stream = take_over_stderr(lambda count: log.error("dropped lines that the log did not take", lines=count))
    is_terminal = stream.isatty()
    processors: list[Any] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="%H:%M:%S" if is_terminal else "iso", utc=not is_terminal),
        structlog.processors.format_exc_info,
    ]
    if is_terminal:
        processors += [_escape, structlog.dev.ConsoleRenderer(sort_keys=False)]
    else:
        processors.append(structlog.processors.JSONRenderer())
    structlog.configure(
        processors,
        wrapper_class=structlog.make_filtering_bound_logger(number),
        logger_factory=lambda *_: stream,
        cache_logger_on_first_use=True,
    )
    logging.getLogger().handlers = [_ToStructlog()]  # other libraries' warnings and errors
    logging.getLogger("callsched").setLevel(number)


class _ToStructlog(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        level = min(record.levelno // 10 * 10, logging.CRITICAL)  # structlog knows only the named levels
        log.log(level, record.getMessage(), **({"exc_info": record.exc_info} if record.exc_info else {}))


def _escape(logger: object, method: str, fields: dict[str, Any]) -> dict[str, Any]:
    return {
        key: printable(value) if isinstance(value, str) and key != "exception" else value
        for key, value in fields.items()
    }


class CallLog:
    """One line for each thing that happens to a call, up to a limit per second; past it, one line of counts."""

    def __init__(self) -> None:
        self._happenings: list[tuple[str, dict[str, Any]]] = []
        self._unlogged: Counter[str] = Counter()
        self._lines_left = CALL_LINES_PER_SECOND
        self._second = 0

    def note(self, outcome: Outcome) -> None:
        for what, calls in (("released", outcome.ended), ("admitted", outcome.admitted), ("queued", outcome.queued)):
            for call in calls[: self._make_room(what, len(calls))] if calls else ():
                self._happenings.append((what, _fields(call) | ({"reason": call.reason} if what == "released" else {})))
        for event in outcome.rejected[: self._make_room("rejected", len(outcome.rejected))] if outcome.rejected else ():
            fields = {"src": event.src[:300], "id": event.id, "reason": event.reason, "detail": event.detail}
            self._happenings.append(("rejected", fields))

    def ignored(self, topic: str, cause: str) -> None:
        if self._make_room("ignored", 1):
            self._happenings.append(("ignored a message", {"topic": topic[:300], "cause": cause}))

    def write(self, now: Nanoseconds) -> None:
        """Call it after the journal's commit: the log, too, tells only of what is on record."""
        for what, fields in self._happenings:
            log.info(what, **fields)
        self._happenings.clear()
        if now // SECOND != self._second:
            if self._unlogged:
                log.info("more than can be logged one by one", **self._unlogged)
                self._unlogged.clear()
            self._second, self._lines_left = now // SECOND, CALL_LINES_PER_SECOND

    def discard(self) -> None:
        self._happenings.clear()

    def _make_room(self, what: str, wanted: int) -> int:
        granted = min(wanted, self._lines_left)
        self._lines_left -= granted
        if granted < wanted:
            self._unlogged[what] += wanted - granted
        return granted


class NewsLog:
    """Logs the changes in a controller's own condition."""

    def __init__(self, name: str, broker: str, prefix: str, journal: str) -> None:
        self._whereabouts = {"name": name, "broker": broker, "prefix": prefix, "journal": journal}
        self._epoch = 0
        self._silent_roots: set[str] = set()
        self._awaited_roots: list[str] = []
        self._is_recovering = False
        self._read: Network | None = None
        self._in_force: Network | None = None
        self._forgotten_count = self._overbooked_count = 0

    def write(self, engine: Engine) -> None:
        if engine.epoch != self._epoch:
            self._epoch = engine.epoch
            self._write_serving(engine)
        self._write_harm(engine)
        self._write_step(engine)
        silent = engine.booking.silent_roots()
        if silent != self._silent_roots:
            for root in sorted(silent - self._silent_roots):
                log.warning("no controller answers for a root; the calls that need it wait", root=root)
            for root in sorted(self._silent_roots - silent):
                log.info("a root answers again", root=root)
            self._silent_roots = set(silent)
        if engine.recovery_ns and not self._is_recovering:
            log.warning(
                "calls may be active that the journal does not know; admitting none while their renewals come in",
                seconds=engine.recovery_ns / SECOND,
            )
        elif self._is_recovering and not engine.recovery_ns:
            log.info("admitting again", active=engine.active_count)
        self._is_recovering = bool(engine.recovery_ns)
        awaited = engine.recovery.overdue_roots()
        if awaited and awaited != self._awaited_roots:
            log.warning(
                "the recovery goes on until these roots' controllers have said what they hold of our links",
                roots=awaited[:_ROOTS_LOGGED],
            )
        self._awaited_roots = awaited

    def _write_serving(self, engine: Engine) -> None:
        roots = sorted(engine.settings.roots)
        log.info(
            "serving",
            roots=roots if len(roots) <= _ROOTS_LOGGED else len(roots),
            policy=engine.settings.policy.name,
            **self._whereabouts,
            active=engine.active_count,
            waiting=engine.waiting_count,
        )

    def _write_step(self, engine: Engine) -> None:
        before, self._in_force = self._in_force, engine.ledger.network
        has_stepped = before is not self._in_force and self._read is engine.settings.network
        if before is not None and has_stepped and (changes := capacity_changes(before, self._in_force, before.weeks)):
            log.info("a step of the timetable", capacities=shortened(changes))
        self._read = engine.settings.network

    def _write_harm(self, engine: Engine) -> None:
        unconfirmed = engine.unconfirmed
        if engine.recovery.forgotten_count > self._forgotten_count:
            log.error(
                "a call is active that neither the journal nor the broker told of; a link may be overbooked for up "
                "to a lease. After the loss of both, start with --recover"
            )
        if unconfirmed.overbooked_count > self._overbooked_count:
            src, call_id = unconfirmed.last_overbooked
            log.error(
                "a link is overbooked: an active call has no room beside the others, and is not renewed",
                src=src,
                id=call_id,
                calls=unconfirmed.overbooked_count - self._overbooked_count,
            )
        self._forgotten_count, self._overbooked_count = engine.recovery.forgotten_count, unconfirmed.overbooked_count


def _fields(call: Call) -> dict[str, Any]:
    return {"src": call.src, "id": call.id, "dst": call.dst, "bandwidth": to_number(call.bandwidth)}
