"""Asking every controller, again and again, until all that should answer have done so."""

import asyncio
import contextlib
import secrets
from collections.abc import Callable, Mapping
from typing import Self, TypeVar

from pydantic import ValidationError

from callsched_controller.operating.view import View
from callsched_protocol import limits
from callsched_protocol.connection import Connection
from callsched_protocol.operators import (
    OPERATOR_ANSWER,
    OPERATOR_REQUEST,
    CancelAnswer,
    CancelRequest,
    OperatorAnswer,
    OperatorRequest,
    Report,
    StatusRequest,
)
from callsched_protocol.presence import Presence
from callsched_protocol.topics import Topics

Answer = TypeVar("Answer", Report, CancelAnswer)

_REPEAT_SECONDS = 1.0
_ANSWERS_KEPT = 100_000


class Inquiry:
    """One question at a time. `controllers` gives what each says of itself, which tells who owes an answer."""

    def __init__(
        self, connection: Connection, topics: Topics, controllers: Callable[[], Mapping[str, Presence]]
    ) -> None:
        name = secrets.token_hex(8)
        self._connection = connection
        self._controllers = controllers
        self._question_topic, self._answer_topic = topics.of("operator", name), topics.of("answer", name)
        self._token = ""
        self._answers: dict[str, OperatorAnswer] = {}
        self._news = asyncio.Event()

    async def __aenter__(self) -> Self:
        await self._connection.subscribe([self._answer_topic], self._on_message)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._connection.unsubscribe([self._answer_topic], self._on_message)

    async def status(self, *, calls: int, links: int, ended: int = 0, node: str | None = None, timeout: float) -> View:
        request = StatusRequest(secrets.token_hex(8), calls, links, ended, node)
        reports = await self._ask(request, Report, timeout, is_final=lambda report: False)
        return View(request, self._controllers(), reports)

    async def cancel(self, src: str, call_id: str, *, force: bool, timeout: float) -> CancelAnswer | None:
        """The answer of the source's home; failing that, another controller's, which names the home."""
        request = CancelRequest(secrets.token_hex(8), src, call_id, force)
        answers = await self._ask(request, CancelAnswer, timeout, is_final=lambda answer: answer.result != "elsewhere")
        return min(answers, key=lambda answer: answer.result == "elsewhere", default=None)

    async def _ask(
        self, request: OperatorRequest, kind: type[Answer], timeout: float, is_final: Callable[[Answer], bool]
    ) -> list[Answer]:
        def answers() -> list[Answer]:
            return [answer for answer in self._answers.values() if isinstance(answer, kind)]

        def is_settled() -> bool:
            return any(map(is_final, answers())) or (bool(self._answers) and not self._is_answer_owed)

        self._token, self._answers = request.token, {}
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                while True:
                    self._connection.publish(self._question_topic, OPERATOR_REQUEST.dump_json(request))
                    await self._until(is_settled)
                    # That nobody is up counts only now, since the retained word of who is may have been on its way.
                    if is_settled() or not self._is_answer_owed:
                        break
        return answers()

    @property
    def _is_answer_owed(self) -> bool:
        return any(name not in self._answers for name, other in self._controllers().items() if other.state == "up")

    async def _until(self, condition: Callable[[], bool]) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_REPEAT_SECONDS):
                while not condition():
                    self._news.clear()
                    await self._news.wait()

    def _on_message(self, topic: str, payload: bytes, is_retained: bool) -> None:
        if is_retained or len(payload) > limits.MESSAGE_BYTES or len(self._answers) >= _ANSWERS_KEPT:
            return
        with contextlib.suppress(ValidationError):
            answer = OPERATOR_ANSWER.validate_json(payload)
            if answer.token == self._token:
                self._answers[answer.controller] = answer
                self._news.set()
