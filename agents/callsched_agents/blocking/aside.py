"""Running a blocking call's `on_rate` in a thread of its own, where it holds up no renewal."""

import asyncio
import contextlib
import inspect
from collections.abc import Awaitable
from functools import partial

from callsched_agents.call import OnRate
from callsched_protocol.threads import new_selector, start_thread


class Aside:
    is_closed = False  # the block has been left, though the agent's thread may not know yet

    def wrap(self, on_rate: OnRate) -> OnRate:
        return partial(self._run, on_rate)

    async def _run(self, on_rate: OnRate, rate: int | float) -> None:
        loop = asyncio.get_running_loop()
        ended = asyncio.Event()
        errors: list[BaseException] = []

        def run() -> None:
            try:
                if not self.is_closed:
                    _call(on_rate, rate)
            except BaseException as error:
                errors.append(error)
            with contextlib.suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(ended.set)

        start_thread(run, "callsched-on-rate")
        await ended.wait()
        if errors or self.is_closed:
            await self._refuse(errors)

    async def _refuse(self, errors: list[BaseException]) -> None:
        """The rate is not in force, so this must not return."""
        if self.is_closed:
            await asyncio.Event().wait()  # until the teardown cancels it
        error = errors[0]
        if isinstance(error, Exception):
            raise error
        raise RuntimeError(repr(error)) from error  # a SystemExit would end the agent's loop


def _call(on_rate: OnRate, rate: int | float) -> None:
    result = on_rate(rate)
    if inspect.isawaitable(result):  # not on the agent's loop: a coroutine can block too
        with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(new_selector())) as runner:
            runner.run(_awaited(result))


async def _awaited(result: Awaitable[object]) -> None:
    await result
