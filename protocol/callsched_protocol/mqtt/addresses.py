"""The addresses behind a broker's name, in the order in which to try them."""

import asyncio
import contextlib
import socket
from functools import partial
from typing import Any, TypeAlias

from callsched_protocol.errands import Errands
from callsched_protocol.threads import unpatched

Address: TypeAlias = tuple[int, int, int, str, Any]  # as `getaddrinfo` gives it

_FRESH_ANSWER_SECONDS = 0.25  # after this, the addresses of the last lookup will do


class Addresses:
    """Once the name has been found, no connection depends on the name service again."""

    def __init__(self, host: str, port: int) -> None:
        self._host, self._port = host, port
        self._known: list[Address] = []
        self._failed: dict[Any, None] = {}  # since the last success, the latest last
        self._lookups = Errands("callsched-lookup", limit=2)
        self._lookup: asyncio.Future[OSError | None] | None = None

    async def find(self) -> list[Address]:
        with contextlib.suppress(socket.gaierror):
            self._known = self._ask(socket.AI_NUMERICHOST)
            return self._known
        loop = asyncio.get_running_loop()
        if self._lookup is None or self._lookup.done() or self._lookup.get_loop() is not loop:
            self._lookup = loop.create_future()
            self._lookups.add(partial(self._look_up, self._lookup))
        await asyncio.wait([self._lookup], timeout=_FRESH_ANSWER_SECONDS if self._known else None)
        if not self._known:
            raise self._lookup.result() or OSError("its name has no address")
        failed = list(self._failed)
        return sorted(self._known, key=lambda address: failed.index(address[4]) if address[4] in failed else -1)

    def has_untried_besides(self, peer: Any) -> bool:
        return any(address[4] != peer and address[4] not in self._failed for address in self._known)

    def note_failure(self, peer: Any) -> None:
        """Of one that took the connection, and then did not serve."""
        known = {address[4] for address in self._known}
        self._failed = dict.fromkeys([*(each for each in self._failed if each != peer and each in known), peer])

    def note_success(self) -> None:
        self._failed = {}

    def _ask(self, flags: int = 0) -> list[Address]:
        return list(unpatched(socket, "getaddrinfo")(self._host, self._port, type=socket.SOCK_STREAM, flags=flags))

    def _look_up(self, done: asyncio.Future[OSError | None]) -> None:
        failure = None
        try:
            self._known = self._ask()
        except OSError as error:
            failure = error
        with contextlib.suppress(RuntimeError):  # the loop has closed
            done.get_loop().call_soon_threadsafe(done.set_result, failure)
