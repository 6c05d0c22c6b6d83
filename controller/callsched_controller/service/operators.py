"""A controller's answers to operators, made between its steps."""

import asyncio
import math
import time
from dataclasses import replace
from functools import partial
from typing import Self

import structlog
from pydantic import ValidationError

from callsched_controller.core.wire import Wire
from callsched_controller.operating.cancelling import cancel
from callsched_controller.operating.reporting import make_report
from callsched_controller.operating.shelf import Shelf
from callsched_controller.service.controller import Controller
from callsched_protocol import limits
from callsched_protocol.operators.messages import (
    LONGEST_LIST,
    OPERATOR_ANSWER,
    OPERATOR_REQUEST,
    REQUEST_BYTES,
    CancelRequest,
    NotServing,
    Report,
    ResendRequest,
    StatusRequest,
)
from callsched_protocol.operators.parts import cut_to_fit, split
from callsched_protocol.times import Nanoseconds

log = structlog.get_logger()

_ASKERS_WAITING = 100
# A report reads every call. However many operators ask, admissions get this many times as long.
_REST_PER_COST = 4
_PARTS_KEPT_SECONDS = 60
_THROWN_OFF_SECONDS = 10  # a connection that ends this soon after a large report has probably ended over it


class OperatorService:
    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._topic = controller.topics.every("operator")
        self._asked: dict[str, StatusRequest] = {}  # by the topic of the answer, in the order of asking
        self._rest: asyncio.TimerHandle | None = None
        self._shelf = Shelf()
        self._clearing: asyncio.TimerHandle | None = None
        self._whole_report_bytes = limits.MESSAGE_BYTES  # for askers that cannot join parts
        self._large_report_at = -math.inf

    async def __aenter__(self) -> Self:
        await self._controller.connection.subscribe([self._topic], self._on_message)
        self._controller.connection.watchers.append(self._on_connection)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._controller.connection.watchers.remove(self._on_connection)
        self._controller.connection.unsubscribe([self._topic], self._on_message)
        for timer in (self._rest, self._clearing):
            if timer is not None:
                timer.cancel()

    def _on_connection(self) -> None:
        """MQTT 3.1.1 tells of a limit on packets only by hanging up."""
        if time.monotonic() - self._large_report_at < _THROWN_OFF_SECONDS:
            self._whole_report_bytes, self._large_report_at = limits.PAYLOAD_BYTES_SENT, -math.inf
            log.warning("the broker hung up after a large report; askers that take no parts now get shorter lists")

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
        elif isinstance(request, ResendRequest):
            if request.controller == controller.name:
                self._resend(answer_topic, request.token, request.missing)
        elif request.parts and self._shelf.get(answer_topic, request.token):
            self._resend(answer_topic, request.token, [0])  # from which the asker can tell what else it lacks
        elif controller.membership.is_up:
            if answer_topic in self._asked or len(self._asked) < _ASKERS_WAITING:
                self._asked[answer_topic] = request
            if self._rest is None:
                controller.submit(self._report)
        elif request.parts:
            controller.connection.publish(answer_topic, self._not_serving(request))

    def _resend(self, topic: str, token: str, numbers: list[int]) -> None:
        connection, parts = self._controller.connection, self._shelf.get(topic, token)
        for number in numbers:
            if number < len(parts) and connection.fullness < 0.25:  # the rest of the room is for events
                connection.publish(topic, parts[number])

    def _not_serving(self, request: StatusRequest) -> bytes:
        answer = NotServing(request.token, self._controller.name, sorted(self._controller.settings.roots))
        while len(payload := OPERATOR_ANSWER.dump_json(answer)) > limits.PAYLOAD_BYTES_SENT:
            del answer.roots[len(answer.roots) // 2 :]
        return payload

    def _report(self, wire: Wire, now: Nanoseconds) -> None:
        if self._rest is not None or not self._asked:
            return
        started = time.thread_time()
        topic = next(iter(self._asked))
        request = self._asked.pop(topic)
        report = make_report(wire.engine, now, self._controller.name, request, self._controller.core.awaited_change)
        report.unserved_roots = self._controller.membership.unserved_roots()[:LONGEST_LIST]
        report.cost = round(time.thread_time() - started, 6)
        for payload in self._in_parts(topic, report) if request.parts else [self._whole(report)]:
            wire.outbox.post(topic, payload)
        rest_seconds = _REST_PER_COST * (time.thread_time() - started)
        self._rest = asyncio.get_running_loop().call_later(rest_seconds, self._after_rest)

    def _after_rest(self) -> None:
        self._rest = None
        if self._asked:
            self._controller.submit(self._report)

    def _whole(self, report: Report) -> bytes:
        _, payload = cut_to_fit(report, self._whole_report_bytes)
        if len(payload) > limits.PAYLOAD_BYTES_SENT:
            self._large_report_at = time.monotonic()
        return payload

    def _in_parts(self, topic: str, report: Report) -> list[bytes]:
        settings = self._controller.settings
        network = settings.network
        report = replace(
            cut_to_fit(report, limits.MESSAGE_BYTES)[0],
            roots=sorted(settings.roots),
            other_roots=[root for root in network.roots if root not in settings.roots],
            network=network.shape_digest,
            capacities=network.capacity_digest,
        )
        parts = split(report)
        if len(parts) > 1:
            self._shelf.put(topic, report.token, parts)
            if self._clearing is not None:
                self._clearing.cancel()
            self._clearing = asyncio.get_running_loop().call_later(_PARTS_KEPT_SECONDS, self._shelf.clear)
        return parts

    def _cancel(self, topic: str, request: CancelRequest, wire: Wire, now: Nanoseconds) -> None:
        answer = cancel(wire, self._controller.core.output, now, self._controller.name, request)
        wire.outbox.post(topic, OPERATOR_ANSWER.dump_json(answer))
