"""The user's commands, which `callsched agent` runs when a node's calls start and end."""

import asyncio
from collections import deque
from typing import Self

from callsched_agents.commands.environment import as_variable, terms_of, without_secrets
from callsched_agents.commands.shell_line import run_line
from callsched_protocol.errors import quoted
from callsched_protocol.events import Event
from callsched_protocol.logs import Log

log = Log("callsched.hooks")

RUNNING_AT_ONCE = 64
CALLS_WAITING = 100_000

_FAREWELL_SECONDS = 5


class Hooks:
    """The hooks of one call run in order. Those of different calls run side by side."""

    def __init__(self, node: str, on_admit: str | None, on_release: str | None, timeout: float) -> None:
        self._node = node
        self._lines = {"admitted": on_admit, "released": on_release}
        self._timeout = timeout
        self._environment = without_secrets() | {"CALLSCHED_HOOK_NODE": as_variable(node)}
        self._due: dict[tuple[str, str | None], deque[Event]] = {}  # by call, while it has a hook running or to run
        self._ready: asyncio.Queue[tuple[str, str | None]] = asyncio.Queue()
        self._workers: list[asyncio.Task[None]] = []

    async def __aenter__(self) -> Self:
        self._workers = [asyncio.create_task(self._work()) for _ in range(RUNNING_AT_ONCE)]
        return self

    async def __aexit__(self, *_: object) -> None:
        try:
            await asyncio.wait_for(self._ready.join(), _FAREWELL_SECONDS)
        except TimeoutError:
            log.warning("stopping with the hooks of %d calls unfinished", len(self._due))
        finally:
            for worker in self._workers:
                worker.cancel()
            await asyncio.wait(self._workers)

    def put(self, event: Event) -> None:
        was_never_active = event.type == "released" and event.src == self._node and event.start is None
        if not self._lines.get(event.type) or was_never_active:
            return
        call = (event.src, event.id)
        if call in self._due:
            self._due[call].append(event)
        elif len(self._due) < CALLS_WAITING:
            self._due[call] = deque([event])
            self._ready.put_nowait(call)
        else:
            _complain(event, f"is skipped: {CALLS_WAITING:,} calls are waiting for theirs")

    async def _work(self) -> None:
        while True:
            call = await self._ready.get()
            while self._due[call]:
                event = self._due[call].popleft()
                line, variables = self._lines[event.type] or "", self._environment | terms_of(event)
                if failure := await run_line(line, variables, self._timeout):
                    _complain(event, failure)
            del self._due[call]
            self._ready.task_done()


def _complain(event: Event, what: str) -> None:
    option = "--on-admit" if event.type == "admitted" else "--on-release"
    log.warning("the %s hook for the call %s from %s %s", option, quoted(event.id), quoted(event.src), what)
