"""When groups' service is journalled. It grows all the time, and a restart may lose a little of it."""

from callsched_controller.engine import Engine
from callsched_controller.journal.entries import encode_groups
from callsched_protocol.times import SECOND, Nanoseconds

_CHANGED_EVERY_NS = SECOND
_RUNNING_EVERY_NS = 20 * SECOND


class ServiceBook:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._changed_ns = self._running_ns = engine.clock.now  # when each kind is next due

    def take_changes(self, now: Nanoseconds) -> dict[int, bytes | None]:
        services = self._engine.ledger.services
        if services is None or now < self._changed_ns:
            return {}
        services.forget_faded()
        self._changed_ns = now + _CHANGED_EVERY_NS
        groups, forgotten = services.changed, services.forgotten_keys
        services.changed, services.forgotten_keys = {}, []
        if now >= self._running_ns:
            self._running_ns = now + _RUNNING_EVERY_NS
            groups |= {group: None for group in services.groups.values() if group.rate}
        return {**dict.fromkeys(forgotten), **encode_groups(self._engine, services, groups, now)}
