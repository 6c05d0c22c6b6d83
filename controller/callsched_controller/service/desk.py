"""Where questions wait for their answers, so that admissions and every asker get their turn."""

import asyncio
import math
import time
from collections.abc import Callable, Hashable
from typing import NamedTuple, TypeAlias

from callsched_controller.core.wire import Wire
from callsched_controller.service.controller import Controller
from callsched_protocol.times import Nanoseconds

Answering: TypeAlias = Callable[[Wire, Nanoseconds], list[bytes]]

_RESUBMIT_SECONDS = 0.5  # a controller that loses its place drops its jobs


class Pace(NamedTuple):
    askers: int
    questions_per_asker: int  # a further one replaces the oldest
    rest_per_cost: float  # admissions get this many times as long as an answer took
    bytes_per_second: float = math.inf


class Desk:
    def __init__(self, controller: Controller, pace: Pace) -> None:
        self._controller = controller
        self._pace = pace
        self._asked: dict[
            str, dict[Hashable, Answering]
        ] = {}  # by the topic of the answer; the next to be served first
        self._rest: asyncio.TimerHandle | None = None
        self._submitted_at = -math.inf

    def put(self, topic: str, question: Hashable, answering: Answering) -> None:
        if topic in self._asked or len(self._asked) < self._pace.askers:
            questions = self._asked.setdefault(topic, {})
            questions[question] = answering
            if len(questions) > self._pace.questions_per_asker:
                del questions[next(iter(questions))]
        self._submit()

    def close(self) -> None:
        if self._rest is not None:
            self._rest.cancel()

    def _submit(self) -> None:
        if self._asked and self._rest is None and time.monotonic() > self._submitted_at + _RESUBMIT_SECONDS:
            self._submitted_at = time.monotonic()
            self._controller.submit(self._answer_next)

    def _answer_next(self, wire: Wire, now: Nanoseconds) -> None:
        self._submitted_at = -math.inf
        if self._rest is not None or not self._asked:
            return
        started, topic = time.thread_time(), next(iter(self._asked))
        questions = self._asked.pop(topic)
        payloads = questions.pop(next(iter(questions)))(wire, now)
        if questions:
            self._asked[topic] = questions
        for payload in payloads:
            wire.outbox.post(topic, payload)
        for_work = self._pace.rest_per_cost * (time.thread_time() - started)
        for_sending = sum(map(len, payloads)) / self._pace.bytes_per_second
        self._rest = asyncio.get_running_loop().call_later(max(for_work, for_sending), self._after_rest)

    def _after_rest(self) -> None:
        self._rest = None
        self._submit()
