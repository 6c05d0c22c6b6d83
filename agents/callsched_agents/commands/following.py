"""`callsched agent`: print a node's events, and hand them to its hooks."""

import asyncio
import contextlib
import json
from functools import partial

from callsched_agents.agent import Agent
from callsched_agents.commands.hooks import Hooks
from callsched_protocol.errands import Errands
from callsched_protocol.errors import InputError, quoted
from callsched_protocol.events import Event
from callsched_protocol.logs import Log, write_whole

log = Log("callsched.agent")

LINES_WAITING = 100_000

_WARN_AFTER_SECONDS = 3


async def follow(agent: Agent, hooks: Hooks, descriptor: int) -> None:
    """Runs until cancelled, or until the events cannot be written."""
    printer = _Printer(descriptor)

    async def pass_events_on() -> None:
        async for event in agent.events():
            printer.put(event)
            hooks.put(event)

    async with agent, hooks:
        log.info("listening as %s at %s", quoted(agent.node), agent.uplink.connection.broker)
        tasks = [asyncio.create_task(pass_events_on()), asyncio.create_task(_warn_if_unheard(agent))]
        try:
            ends: list[asyncio.Future[None]] = [printer.failure, tasks[0]]
            for end in (await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED))[0]:
                end.result()
        finally:
            for task in tasks:
                task.cancel()


class _Printer:
    """A reader that stalls holds up neither the hooks nor the connection."""

    def __init__(self, descriptor: int) -> None:
        self.failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._descriptor = descriptor
        self._lines = Errands("callsched-events", LINES_WAITING)
        self._is_dropping = False

    def put(self, event: Event) -> None:
        is_taken = self._lines.add(partial(self._write, event))
        if not is_taken and not self._is_dropping:
            log.warning("standard output is %s events behind, so further ones are not printed", f"{LINES_WAITING:,}")
        self._is_dropping = not is_taken or (self._is_dropping and len(self._lines) > LINES_WAITING // 2)

    def _write(self, event: Event) -> None:
        try:
            write_whole(self._descriptor, f"{json.dumps(event.as_json())}\n".encode())
        except OSError as error:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                self.failure.get_loop().call_soon_threadsafe(self._fail, error)

    def _fail(self, error: OSError) -> None:
        if not self.failure.done():
            is_plain = isinstance(error, BrokenPipeError)
            self.failure.set_exception(error if is_plain else InputError(f"cannot write the events: {error.strerror}"))


async def _warn_if_unheard(agent: Agent) -> None:
    """A broker denies in silence. So ask, with a message that a controller always answers."""
    uplink, answered = agent.uplink, asyncio.Event()
    await uplink.connection.subscribe([uplink.topics.of("reply", agent.node)], lambda *_: answered.set())
    for _ in range(_WARN_AFTER_SECONDS):
        uplink.ask_for_sign_of_life(agent.node)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(answered.wait(), 1 + uplink.connection.round_trip)
            return
    log.warning("%s", uplink.why_unanswered())
