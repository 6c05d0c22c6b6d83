"""A controller as a process: its signals, and what runs beside it."""

import asyncio
import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import structlog

from callsched_controller.network import Network
from callsched_controller.service.controller import Controller
from callsched_protocol.errors import InputError
from callsched_protocol.garbage import collect_rarely
from callsched_protocol.running import on_signal

log = structlog.get_logger()

Companion = Callable[[Controller], contextlib.AbstractAsyncContextManager[Any]]


async def run_controller(
    controller: Controller,
    load_network: Callable[[], Network],
    companions: Sequence[Companion] = (),
    early_hang_ups: Sequence[int] = (),
) -> None:
    is_asked = asyncio.Event()
    on_signal("SIGHUP", is_asked.set)
    if early_hang_ups:
        is_asked.set()
    collect_rarely()
    async with contextlib.AsyncExitStack() as stack:
        stack.callback(asyncio.create_task(_reload_when(is_asked, controller, load_network)).cancel)
        for companion in companions:
            await stack.enter_async_context(companion(controller))
        await controller.run()


async def _reload_when(is_asked: asyncio.Event, controller: Controller, load_network: Callable[[], Network]) -> None:
    """A large file, or a slow disk, must not hold up renewals."""
    while await is_asked.wait():
        is_asked.clear()
        try:
            controller.reload(await asyncio.to_thread(load_network))
        except InputError as error:
            log.error(f"refused to reload the network, and the old one stays in force: {error}")
        except Exception:
            log.exception("could not reload the network, and the old one stays in force")
