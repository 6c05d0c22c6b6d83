"""How this controller is doing, for `/healthz`, the dashboard and the metrics."""

from callsched_controller.engine import Engine
from callsched_controller.operating.holdups import holdups_of
from callsched_controller.service.controller import Controller
from callsched_protocol.names import printable
from callsched_protocol.operators import wording
from callsched_protocol.operators.messages import Holdups


def trouble_of(controller: Controller) -> str | None:
    """What keeps a controller from doing its job. Standing by is a job too, and so is recovering."""
    if not controller.core.probe.hears_broker:
        return "the broker is away"
    if controller.core.journal_trouble:
        return "the journal is away"
    if not (controller.membership.is_up or controller.membership.is_standing_by):
        return "the controller is starting"
    return None


def engine_of(controller: Controller) -> Engine | None:
    """What a standby still has in memory is out of date."""
    return controller.wire.engine if controller.wire and not controller.membership.is_standing_by else None


def own_holdups(controller: Controller) -> Holdups:
    engine, awaited_change = engine_of(controller), controller.core.awaited_change
    return (
        Holdups(awaited_change=awaited_change)
        if engine is None
        else holdups_of(engine, controller.now(), awaited_change)
    )


def health_of(controller: Controller) -> tuple[int, str]:
    """The status and the body. Supervisors match the first line, so what holds calls up comes in further ones."""
    if trouble := trouble_of(controller):
        return 503, f"{trouble}\n"
    state, holdups = "serving" if controller.membership.is_up else "standing by", own_holdups(controller)
    lines = [holdups.pause, holdups.awaited_change, wording.closed_links([holdups])]
    return 200, "".join(f"{printable(line)}\n" for line in [f"ok: {state}", *lines] if line)
