"""Opening the socket to a broker, with TLS and WebSockets where it has them. It needs no thread of the loop's pool."""

import asyncio
import os
import socket
import ssl
import weakref
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeAlias

from aiohappyeyeballs import start_connection

from callsched_protocol.broker import Broker
from callsched_protocol.mqtt.addresses import Address

if TYPE_CHECKING:
    from callsched_protocol.mqtt.websocket import WebSocket

Stream: TypeAlias = "socket.socket | WebSocket"

_NEXT_ADDRESS_SECONDS = 0.25  # as RFC 8305 advises

_OPEN: weakref.WeakSet[socket.socket] = weakref.WeakSet()


async def reach(addresses: Sequence[Address]) -> tuple[socket.socket, object]:
    """The first that takes a connection, and its address."""
    try:
        sock = await start_connection(addresses, happy_eyeballs_delay=_NEXT_ADDRESS_SECONDS)
    except OSError as error:
        raise OSError(error.errno, os.strerror(error.errno) if error.errno else "none of its addresses works") from None
    try:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return sock, sock.getpeername()
    except OSError:  # it has hung up already
        sock.close()
        raise ConnectionResetError from None


async def shake_hands(sock: socket.socket, broker: Broker, tls: ssl.SSLContext | None) -> Stream:
    """On failure the socket is closed."""
    try:
        if tls is not None:
            sock = tls.wrap_socket(sock, server_hostname=broker.host, do_handshake_on_connect=False)
            await _until_done(sock, sock.do_handshake)
        _OPEN.add(sock)
        if broker.path is None:
            return sock
        from callsched_protocol.mqtt.websocket import WebSocket

        websocket = WebSocket(sock, broker)
        await _until_done(sock, websocket.shake_hands)
        return websocket
    except BaseException:
        sock.close()
        raise


async def _until_done(sock: socket.socket, step: Callable[[], object]) -> None:
    loop, ready, descriptor = asyncio.get_running_loop(), asyncio.Event(), sock.fileno()
    while True:
        try:
            step()
            return
        except (ssl.SSLWantReadError, BlockingIOError):
            loop.add_reader(descriptor, ready.set)
        except ssl.SSLWantWriteError:
            loop.add_writer(descriptor, ready.set)
        ready.clear()
        try:
            await ready.wait()
        finally:
            loop.remove_reader(descriptor)
            loop.remove_writer(descriptor)


def _leave_to_parent() -> None:
    """A forked child must not read, write or keep open its parent's connections. It gets a dead socket for each."""
    for sock in _OPEN:
        if sock.fileno() >= 0:
            with socket.socket(sock.family) as dead:
                os.dup2(dead.fileno(), sock.fileno(), inheritable=False)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_to_parent)
