"""A controller's answers to operators, made between its steps."""

import asyncio
import time
from dataclasses import replace
from functools import partial
from typing import Self

import structlog
from pydantic import ValidationError

from callsched_controller.calls import CLOSING, ENDED
from callsched_controller.operating.reporting import make_report
from callsched_controller.service import Controller
from callsched_controller.station import Station
from callsched_protocol import limits
from callsched_protocol.operators import (
    LONGEST_LIST,
    OPERATOR_ANSWER,
    OPERATOR_REQUEST,
    REQUEST_BYTES,
    CancelAnswer,
    CancelRequest,
    CancelResult,
    StatusRequest,
)
from callsched_protocol.times import Nanoseconds

log = structlog.get_logger()

_ASKERS_WAITING = 100
# A report reads every call. However many operators ask, admissions get this many times as long.
_REST_PER_COST = 4


class OperatorDesk:
    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._topic = controller.topics.every("operator")
        self._asked: dict[str, StatusRequest] = {}  # by the topic of the answer, in the order of asking
        self._rest: asyncio.TimerHandle | None = None

    async def __aenter__(self) -> Self:
        await self._controller.connection.subscribe([self._topic], self._on_message)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._controller.connection.unsubscribe([self._topic], self._on_message)
        if self._rest is not None:
            self._rest.cancel()

    def _on_message(self, topic: str, payload: bytes, is_retained: bool) -> None:
        controller = self._controller
        asker = controller.topics.split(topic)[1]
        if is_retained or not asker or len(asker) > limits.NAME_LENGTH or len(payload) > REQUEST_BYTES:
            return
        try:
            request = OPERATOR_REQUEST.validate_json(payload)
        except ValidationError:
            return
        answer_topic = controller.topics.of("answer", asker)
        if isinstance(request, CancelRequest):
            controller.submit(partial(self._cancel, answer_topic, request))
        elif controller.membership.is_serving:
            if answer_topic in self._asked or len(self._asked) < _ASKERS_WAITING:
                self._asked[answer_topic] = request
            if self._rest is None:
                controller.submit(self._report)

    def _report(self, station: Station, now: Nanoseconds) -> None:
        if self._rest is not None or not self._asked:
            return
        started = time.thread_time()
        topic = next(iter(self._asked))
        station.outbox.post(topic, self._encoded_report(station, now, self._asked.pop(topic)))
        rest_seconds = _REST_PER_COST * (time.thread_time() - started)
        self._rest = asyncio.get_running_loop().call_later(rest_seconds, self._after_rest)

    def _after_rest(self) -> None:
        self._rest = None
        if self._asked:
            self._controller.submit(self._report)

    def _encoded_report(self, station: Station, now: Nanoseconds, request: StatusRequest) -> bytes:
        started = time.thread_time()
        report = make_report(station.engine, now, self._controller.name, request)
        report.unserved_roots = self._controller.membership.unserved_roots()[:LONGEST_LIST]
        report.cost = round(time.thread_time() - started, 6)
        while len(payload := OPERATOR_ANSWER.dump_json(report, exclude_none=True)) > limits.MESSAGE_BYTES:
            lists = {name: getattr(report, name) for name in ("active", "waiting", "ended", "links", "unserved_roots")}
            report = replace(report, **{name: items[: (len(items) + 1) // 2] for name, items in lists.items()})
        return payload

    def _cancel(self, topic: str, request: CancelRequest, station: Station, now: Nanoseconds) -> None:
        network = station.engine.settings.network
        home = network.home(request.src) if request.src in network else None
        is_elsewhere = home is not None and home not in station.engine.settings.roots
        result = "elsewhere" if is_elsewhere else _end_call(station, now, request)
        answer = CancelAnswer(request.token, self._controller.name, result, home)
        station.outbox.post(topic, OPERATOR_ANSWER.dump_json(answer))


def _end_call(station: Station, now: Nanoseconds, request: CancelRequest) -> CancelResult:
    """A repeated request gets the answer that the first would get now."""
    call = station.engine.calls.get(request.src, request.id)
    if call is None:
        return "unknown"
    if call.state is ENDED:
        return "cancelled" if call.reason == "cancelled" else "ended"
    if request.force:
        log.warning("an operator frees a call's links without waiting for its source", src=call.src, id=call.id)
    station.apply(station.engine.cancel(now, request.src, request.id, force=request.force))
    return "closing" if call.state is CLOSING else "cancelled"
