"""amqtt on loopback, for trying things out where no Mosquitto is installed."""

import asyncio
import logging
from collections.abc import Callable
from functools import partial

from amqtt.broker import Broker
from amqtt.session import Session

from callsched_testbed.processes import LOOPBACK, cannot_listen

_CONFIGURATION = {
    "listeners": {"default": {"type": "external"}},  # we listen ourselves, to learn the port and to explain a failure
    "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
}


class _Broker(Broker):
    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        # amqtt calls this for a new client with everybody's subscriptions, and fails if one is added meanwhile.
        if any(subscriber is session for subscriber, _ in self._subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)


async def serve(port: int, on_listening: Callable[[str], None]) -> None:
    """Serve until cancelled. `on_listening` gets the address."""
    # amqtt logs a traceback for a client that merely went away.
    for name in ("amqtt", "transitions", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    broker = _Broker(_CONFIGURATION)
    await broker.start()
    try:
        server = await asyncio.start_server(
            partial(broker.stream_connected, listener_name="default"), LOOPBACK, port, backlog=1024
        )
    except OSError as error:
        raise cannot_listen(port, error) from None
    on_listening(f"mqtt://{LOOPBACK}:{server.sockets[0].getsockname()[1]}")
    try:
        await asyncio.Event().wait()
    finally:
        server.close()
