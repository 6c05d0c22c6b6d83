"""What an operator's `cancel` does to a call, or to a group."""

from callsched_controller.core.output import Output
from callsched_controller.core.wire import Wire
from callsched_controller.engine.calls import CLOSING, ENDED
from callsched_protocol.operators.messages import (
    CancelAnswer,
    CancelGroupAnswer,
    CancelGroupRequest,
    CancelRequest,
    CancelResult,
)
from callsched_protocol.times import Nanoseconds

_ANSWERS_KEPT = 100


def cancel(wire: Wire, output: Output, now: Nanoseconds, controller: str, request: CancelRequest) -> CancelAnswer:
    settings = wire.engine.settings
    home = settings.network.home(request.src) if request.src in settings.network else None
    result = "elsewhere" if settings.is_anothers_node(request.src) else _end_call(wire, output, now, request)
    return CancelAnswer(request.token, controller, result, home)


def _end_call(wire: Wire, output: Output, now: Nanoseconds, request: CancelRequest) -> CancelResult:
    """A repeated request gets the answer that the first would get now."""
    call = wire.engine.calls.get(request.src, request.id)
    if call is None:
        return "unknown"
    if call.state is ENDED:
        return "cancelled" if call.reason == "cancelled" else "ended"
    if request.force:
        output.note(
            "warning", "an operator frees a call's links without waiting for its source", src=call.src, id=call.id
        )
    wire.apply(wire.engine.cancel(now, request.src, request.id, force=request.force))
    return "closing" if call.state is CLOSING else "cancelled"


class GroupCanceller:
    """A repeated request gets the first one's answer, and spares the calls that have come since."""

    def __init__(self, controller: str, output: Output) -> None:
        self._controller = controller
        self._output = output
        self._answers: dict[tuple[int, CancelGroupRequest], CancelGroupAnswer] = {}

    def cancel(self, wire: Wire, now: Nanoseconds, request: CancelGroupRequest) -> CancelGroupAnswer:
        key = wire.engine.epoch, request  # what an earlier epoch did may never have reached the journal
        if key not in self._answers:
            if len(self._answers) >= _ANSWERS_KEPT:
                del self._answers[next(iter(self._answers))]
            self._answers[key] = self._end_calls(wire, now, request)
        return self._answers[key]

    def _end_calls(self, wire: Wire, now: Nanoseconds, request: CancelGroupRequest) -> CancelGroupAnswer:
        calls = [call for call in wire.engine.calls.live() if call.group == request.group]
        count = sum(request.force or call.reason is None for call in calls)
        if request.force and calls:
            self._output.note(
                "warning", "an operator frees a group's links without waiting for its sources", group=request.group
            )
        wire.apply(wire.engine.cancel_group(now, request.group, force=request.force))
        return CancelGroupAnswer(request.token, self._controller, count, sum(call.state is CLOSING for call in calls))
