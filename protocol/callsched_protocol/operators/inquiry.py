"""Asking every controller, again and again, until all that should answer have done so."""

import asyncio
import contextlib
import secrets
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Self

from pydantic import ValidationError

from callsched_protocol import limits
from callsched_protocol.errors import InputError
from callsched_protocol.mqtt.connection import Connection
from callsched_protocol.operators.history import History
from callsched_protocol.operators.messages import (
    OPERATOR_ANSWER,
    CancelAnswer,
    CancelGroupAnswer,
    CancelGroupRequest,
    CancelRequest,
    HistoryPage,
    HistoryRequest,
    OperatorRequest,
    ResendRequest,
    StatusRequest,
)
from callsched_protocol.operators.tally import Tally
from callsched_protocol.operators.view import View
from callsched_protocol.operators.ways import ways_to_ask
from callsched_protocol.presence import Presence
from callsched_protocol.topics import Topics

_REPEAT_SECONDS = 1.0
_STANDBYS_SECONDS = 0.2  # how much later than the last report a standby's answer may come
_BYTES_TAKEN = 256 * 2**20  # in answer to one question


class Inquiry:
    """One question at a time. `controllers` gives what each has announced of itself.

    With `node`, all questions are about that node, and the login may be its own.
    """

    def __init__(
        self,
        connection: Connection,
        topics: Topics,
        controllers: Callable[[], Mapping[str, Presence]],
        node: str | None = None,
    ) -> None:
        self._connection = connection
        self._controllers = controllers
        self._node = node
        ways = ways_to_ask(topics, node, connection.broker.username)
        self._ways, self._untried = ways[:1], ways[1:]
        self._answer_topics = [way.answer_topic for way in ways]
        self._token = ""
        self._tally = Tally()
        self._cancel_answer: CancelAnswer | None = None
        self._group_answers: dict[str, CancelGroupAnswer] = {}
        self._page: HistoryPage | None = None
        self._bytes_taken = 0
        self._progress_at = 0.0
        self._news = asyncio.Event()

    async def __aenter__(self) -> Self:
        await self._connection.subscribe(self._answer_topics[:1], self._on_message)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._connection.unsubscribe(self._answer_topics, self._on_message)

    async def status(
        self, *, calls: int, links: int, ended: int = 0, groups: int = 0, node: str | None = None, timeout: float
    ) -> View:
        request = StatusRequest(
            self._new_question(), calls, links, ended, node or self._node, parts=True, groups=groups
        )
        return await self._view(request, timeout)

    async def cancel(self, src: str, call_id: str, *, force: bool, timeout: float) -> CancelAnswer | None:
        """The answer of the source's home; failing that, another controller's, which names the home."""
        await self._ask(CancelRequest(self._new_question(), src, call_id, force), self._has_home_answered, timeout)
        return self._cancel_answer

    async def cancel_group(
        self, group: str, *, force: bool, timeout: float
    ) -> tuple[list[CancelGroupAnswer], list[str]]:
        """The answers, and in words whose are missing. Both are empty if nobody answers at all."""
        request = CancelGroupRequest(self._new_question(), group, force)
        self._publish(request)  # a silent controller shall not hold up the others
        census = await self._view(StatusRequest(request.token, 0, 0, parts=True), timeout)
        await self._ask(request, lambda: self._group_answers.keys() >= set(census.up_to_date), timeout)
        gaps = census.gaps("cancel --group", self._group_answers) if census.reports or self._group_answers else []
        return list(self._group_answers.values()), gaps

    async def history(self, *, group: str | None, since_ns: int, timeout: float) -> History:
        """Page by page, so that no more than one is ever on its way."""
        census = await self.status(calls=0, links=0, timeout=timeout)
        history = History(has_controllers=bool(census.reports))
        for name in census.up_to_date:
            request = HistoryRequest("", name, self._node, group, since_ns)
            while page := await self._page_for(request, timeout):
                history.add(page)
                if page.next is None:
                    break
                request = replace(request, after=page.next)
        history.gaps = census.gaps("history", history.finished)
        return history

    async def _page_for(self, request: HistoryRequest, timeout: float) -> HistoryPage | None:
        await self._ask(replace(request, token=self._new_question()), lambda: self._page is not None, timeout)
        return self._page

    async def _view(self, request: StatusRequest, timeout: float) -> View:
        tally = self._tally

        def is_complete() -> bool:
            return tally.is_complete(self._controllers())

        await self._ask(request, is_complete, timeout)
        if is_complete() and not tally.are_all_announced(self._controllers()):
            await asyncio.sleep(_STANDBYS_SECONDS if tally.covers_network else min(_REPEAT_SECONDS, timeout))
        return View(request, tally.controllers(self._controllers()), list(tally.reports.values()))

    def _new_question(self) -> str:
        self._tally, self._cancel_answer, self._bytes_taken = Tally(), None, 0
        self._group_answers, self._page = {}, None
        self._token = secrets.token_hex(8)
        return self._token

    def _has_home_answered(self) -> bool:
        return self._cancel_answer is not None and self._cancel_answer.result != "elsewhere"

    async def _ask(self, request: OperatorRequest, is_settled: Callable[[], bool], timeout: float) -> None:
        """`timeout` is for silence. The way through the broker, on our side and the controllers', comes on top."""
        clock, delay = asyncio.get_running_loop().time, 2 * self._connection.round_trip
        self._progress_at = clock()
        while not is_settled() and (left := self._progress_at + timeout + delay - clock()) > 0:
            asked_at = clock()
            self._publish(request)
            patience = min(_REPEAT_SECONDS, timeout / 2) if self._untried else _REPEAT_SECONDS
            await self._until(is_settled, min(patience + delay, left))
            if self._untried:
                await self._try_other_way()
            if self._progress_at < asked_at:
                for name, joiner in self._tally.unfinished.items():
                    self._publish(ResendRequest(request.token, name, joiner.missing()))

    async def _try_other_way(self) -> None:
        way = self._untried.pop()
        with contextlib.suppress(InputError):  # the broker says that this is not our way
            await self._connection.subscribe([way.answer_topic], self._on_message)
            self._ways.append(way)

    def _publish(self, request: OperatorRequest) -> None:
        for way in self._ways:
            self._connection.publish(way.question_topic, way.encode(request))

    async def _until(self, condition: Callable[[], bool], seconds: float) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not condition():
                    self._news.clear()
                    await self._news.wait()

    def _on_message(self, topic: str, payload: bytes, is_retained: bool) -> None:
        if is_retained or len(payload) > limits.MESSAGE_BYTES or self._bytes_taken > _BYTES_TAKEN:
            return
        try:
            answer = OPERATOR_ANSWER.validate_json(payload)
        except ValidationError:
            return
        if answer.token != self._token:
            return
        self._bytes_taken += len(payload)
        if topic == self._ways[0].answer_topic:
            self._ways, self._untried = self._ways[:1], []
        if isinstance(answer, CancelAnswer):
            self._cancel_answer = self._cancel_answer if self._has_home_answered() else answer
        elif isinstance(answer, CancelGroupAnswer):
            self._group_answers.setdefault(answer.controller, answer)
        elif isinstance(answer, HistoryPage):
            self._page = answer
        elif self._tally.add(answer):
            self._progress_at = asyncio.get_running_loop().time()
        self._news.set()
