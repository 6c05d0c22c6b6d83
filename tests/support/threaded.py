"""A controller in a thread: a process takes far longer to start."""

import asyncio
import contextlib
import threading

from callsched_controller.journal.opening import open_journal
from callsched_controller.service.controller import Controller
from callsched_controller.service.operators import OperatorService
from callsched_protocol.broker import Broker
from callsched_protocol.topics import Topics
from tests.support.live import eventually


@contextlib.contextmanager
def controller_in_thread(settings, url, prefix):
    journal = open_journal("none", settings, prefix, syncs=False)
    controller = Controller(settings, Broker.from_url(url), Topics(prefix), journal)

    async def run():
        async with OperatorService(controller):
            await controller.run()

    def serve():
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.run(asyncio.wait([task]))

    loop = asyncio.new_event_loop()
    task = loop.create_task(run())
    thread = threading.Thread(target=serve)
    thread.start()
    try:
        eventually(lambda: controller.membership.is_serving)
        yield controller
    finally:
        loop.call_soon_threadsafe(task.cancel)
        thread.join()
    assert task.cancelled()
