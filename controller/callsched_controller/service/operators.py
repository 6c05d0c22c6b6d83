"""A controller's answers to operators, and to nodes that ask about their own calls, made between its steps."""

import asyncio
import math
import time
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self, TypeAlias, TypeVar

import structlog
from pydantic import TypeAdapter, ValidationError

from callsched_controller.core.wire import Wire
from callsched_controller.operating.cancelling import GroupCanceller, cancel
from callsched_controller.operating.history import history_page
from callsched_controller.operating.reporting import make_report
from callsched_controller.operating.shelf import Shelf
from callsched_controller.service.controller import Controller
from callsched_controller.service.desk import Desk, Pace
from callsched_protocol import limits
from callsched_protocol.operators.messages import (
    LONGEST_LIST,
    NODE_QUESTION,
    OPERATOR_ANSWER,
    OPERATOR_REQUEST,
    REQUEST_BYTES,
    CancelGroupRequest,
    CancelRequest,
    HistoryRequest,
    NotServing,
    Report,
    ResendRequest,
    StatusRequest,
)
from callsched_protocol.operators.parts import cut_to_fit, split
from callsched_protocol.times import Nanoseconds

log = structlog.get_logger()

Question: TypeAlias = StatusRequest | ResendRequest | HistoryRequest
Form = TypeVar("Form")

# A report reads every call. However many ask, operators get a fifth of our time, and nodes a tenth.
_OPERATORS_PACE = Pace(askers=100, questions_per_asker=1, rest_per_cost=4)
_NODES_PACE = Pace(askers=1000, questions_per_asker=4, rest_per_cost=9, bytes_per_second=5 * 2**20)
_PARTS_KEPT_SECONDS = 60
_THROWN_OFF_SECONDS = 10  # a connection that ends this soon after a large report has probably ended over it


class _Askers(NamedTuple):
    """Operators and nodes share nothing, so that no node can crowd an operator out."""

    desk: Desk
    shelf: Shelf


class OperatorService:
    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._handlers = {
            controller.topics.every("operator"): self._on_operator,
            controller.topics.every("sync"): self._on_node,
        }
        self._operators = _Askers(Desk(controller, _OPERATORS_PACE), Shelf())
        self._nodes = _Askers(Desk(controller, _NODES_PACE), Shelf())
        self._group_canceller = GroupCanceller(controller.name, controller.core.output)
        self._clearing: asyncio.TimerHandle | None = None
        self._whole_report_bytes = limits.MESSAGE_BYTES  # for askers that cannot join parts
        self._large_report_at = -math.inf

    async def __aenter__(self) -> Self:
        for topic, handler in self._handlers.items():
            await self._controller.connection.subscribe([topic], handler)
        self._controller.connection.watchers.append(self._on_connection)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._controller.connection.watchers.remove(self._on_connection)
        for topic, handler in self._handlers.items():
            self._controller.connection.unsubscribe([topic], handler)
        self._operators.desk.close()
        self._nodes.desk.close()
        if self._clearing is not None:
            self._clearing.cancel()

    def _on_connection(self) -> None:
        """MQTT 3.1.1 tells of a limit on packets only by hanging up."""
        if time.monotonic() - self._large_report_at < _THROWN_OFF_SECONDS:
            self._whole_report_bytes, self._large_report_at = limits.PAYLOAD_BYTES_SENT, -math.inf
            log.warning("the broker hung up after a large report; askers that take no parts now get shorter lists")

    def _on_operator(self, topic: str, payload: bytes, is_retained: bool) -> None:
        controller = self._controller
        if (asked := self._read(OPERATOR_REQUEST, topic, payload, is_retained)) is None:
            return
        answer_topic, request = controller.topics.of("answer", asked[0]), asked[1]
        if isinstance(request, CancelRequest | CancelGroupRequest):
            controller.submit(partial(self._cancel, answer_topic, request))
        elif (
            isinstance(request, HistoryRequest) or (parts := self._kept(self._operators, answer_topic, request)) is None
        ):
            self._queue(self._operators, answer_topic, request)
        else:
            for part in parts:
                if self._has_room:
                    controller.connection.publish(answer_topic, part)

    def _on_node(self, topic: str, payload: bytes, is_retained: bool) -> None:
        """Even a resend waits for its turn, since a node is not trusted to ask sparingly."""
        if b'"ask"' not in payload or (asked := self._read(NODE_QUESTION, topic, payload, is_retained)) is None:
            return
        node, request = asked[0], asked[1].ask
        if isinstance(request, StatusRequest):
            request = replace(request, node=node, parts=True)
        elif isinstance(request, HistoryRequest):
            request = replace(request, node=node)
        # A standby says nothing, since the node's agents take any reply for a sign of a serving controller.
        if self._has_room and self._controller.membership.is_up:
            self._queue(self._nodes, self._controller.topics.of("reply", node), request)

    def _read(self, form: TypeAdapter[Form], topic: str, payload: bytes, is_retained: bool) -> tuple[str, Form] | None:
        asker = self._controller.topics.split(topic)[1]
        if is_retained or not asker or len(asker) > limits.NAME_LENGTH or len(payload) > REQUEST_BYTES:
            return None
        try:
            return asker, form.validate_json(payload)
        except ValidationError:
            return None

    @property
    def _has_room(self) -> bool:
        return self._controller.connection.fullness < 0.25  # the rest is for events

    def _queue(self, askers: _Askers, topic: str, request: Question) -> None:
        controller = self._controller
        if not isinstance(request, StatusRequest) and request.controller != controller.name:
            return
        if controller.membership.is_up:
            askers.desk.put(topic, (request.token, request.type), partial(self._answer, askers, topic, request))
        elif isinstance(request, StatusRequest) and request.parts:
            controller.connection.publish(topic, self._not_serving(request))

    def _kept(self, askers: _Askers, topic: str, request: StatusRequest | ResendRequest) -> list[bytes] | None:
        """The parts to send again. None if a new report is needed."""
        parts = askers.shelf.get(topic, request.token)
        if isinstance(request, StatusRequest):
            return parts[:1] if request.parts and parts else None  # from which the asker can tell what else it lacks
        is_ours = request.controller == self._controller.name
        return [parts[number] for number in request.missing if is_ours and number < len(parts)]

    def _not_serving(self, request: StatusRequest) -> bytes:
        answer = NotServing(request.token, self._controller.name, sorted(self._controller.settings.roots))
        while len(payload := OPERATOR_ANSWER.dump_json(answer)) > limits.PAYLOAD_BYTES_SENT:
            del answer.roots[len(answer.roots) // 2 :]
        return payload

    def _answer(self, askers: _Askers, topic: str, request: Question, wire: Wire, now: Nanoseconds) -> list[bytes]:
        controller, is_for_node = self._controller, askers is self._nodes
        if isinstance(request, HistoryRequest):
            return [history_page(wire.engine, request, is_for_node=is_for_node)]
        if (parts := self._kept(askers, topic, request)) is not None or isinstance(request, ResendRequest):
            return parts or []
        started = time.thread_time()
        if wire.engine.ledger.services is not None:  # the list's order goes by the time that the engine was last told
            wire.apply(wire.engine.step(now))
        report = make_report(
            wire.engine, now, controller.name, request, controller.core.awaited_change, is_for_node=is_for_node
        )
        report.unserved_roots = controller.membership.unserved_roots()[:LONGEST_LIST]
        report.cost = round(time.thread_time() - started, 6)
        return self._in_parts(askers.shelf, topic, report) if request.parts else [self._whole(report)]

    def _whole(self, report: Report) -> bytes:
        _, payload = cut_to_fit(report, self._whole_report_bytes)
        if len(payload) > limits.PAYLOAD_BYTES_SENT:
            self._large_report_at = time.monotonic()
        return payload

    def _in_parts(self, shelf: Shelf, topic: str, report: Report) -> list[bytes]:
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
            shelf.put(topic, report.token, parts)
            if self._clearing is not None:
                self._clearing.cancel()
            self._clearing = asyncio.get_running_loop().call_later(_PARTS_KEPT_SECONDS, self._clear_shelves)
        return parts

    def _clear_shelves(self) -> None:
        self._operators.shelf.clear()
        self._nodes.shelf.clear()

    def _cancel(self, topic: str, request: CancelRequest | CancelGroupRequest, wire: Wire, now: Nanoseconds) -> None:
        answer = (
            self._group_canceller.cancel(wire, now, request)
            if isinstance(request, CancelGroupRequest)
            else cancel(wire, self._controller.core.output, now, self._controller.name, request)
        )
        wire.outbox.post(topic, OPERATOR_ANSWER.dump_json(answer))
