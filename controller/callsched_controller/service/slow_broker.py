"""Finds out whether the broker leaves Nagle's algorithm on, which holds up each setup by about 40 ms.

A broker answers a subscription with two packets in a row: the acknowledgement, and the retained message. Under Nagle's
algorithm the second waits until our TCP has acknowledged the first, which it delays. On a busy machine we notice either
packet late, so the gap that we see may be too short or too long. A trial therefore counts only for what it proves.
"""

import asyncio
import contextlib
import math
import statistics
import time
from dataclasses import dataclass

import structlog

from callsched_protocol.errors import InputError
from callsched_protocol.mqtt.connection import Connection

log = structlog.get_logger()

_HELD_SECONDS = 0.02  # half of the shortest delay of a TCP acknowledgement
_IDLE_SECONDS = 0.002  # of computing between the two packets; with more, the second may have been behind a backlog
_ANSWER_SECONDS = 3
_PAUSE_SECONDS = 0.1  # brokers limit the rate of subscriptions
_MOST_TRIALS = 300
_MOST_UNANSWERED = 5

# Neither outcome is certain: a busy broker may pause between the packets, and whatever we send releases the second.
_HELD_TO_WARN = 12
_HELD_UNDONE_BY_ONE_PROMPT = 3
_PROMPT_TO_ACQUIT = 20  # TCP acknowledges up to 16 packets at once while a connection is young


@dataclass(frozen=True)
class _Trial:
    """Its times are in seconds since subscribing."""

    acknowledged: float
    arrived: float
    was_held: bool


async def warn_if_broker_is_slow(connection: Connection, retained_topic: str) -> None:
    """Subscribes to the topic again and again, so its other handlers get the retained message each time too."""
    held: list[_Trial] = []
    prompt, unanswered, round_trip = 0, 0, math.inf
    for _ in range(_MOST_TRIALS):
        await asyncio.sleep(_PAUSE_SECONDS)
        try:
            trial = await _try_once(connection, retained_topic)
        except (TimeoutError, InputError):  # nothing is retained there yet, or we may not read it
            trial, unanswered = None, unanswered + 1
        if unanswered == _MOST_UNANSWERED:
            return
        if trial is None:
            continue
        round_trip = min(round_trip, trial.acknowledged)
        if trial.was_held:
            held.append(trial)
        elif trial.arrived - round_trip < _HELD_SECONDS:  # however late we noticed the acknowledgement
            prompt += 1
            del held[-_HELD_UNDONE_BY_ONE_PROMPT:]
        if prompt == _PROMPT_TO_ACQUIT:
            return
        if len(held) == _HELD_TO_WARN:
            log.warning(
                "the broker holds messages back; Mosquitto needs `set_tcp_nodelay true` in its configuration",
                delay_ms=round(1000 * statistics.median(each.arrived - each.acknowledged for each in held)),
            )
            return


async def _try_once(connection: Connection, topic: str) -> _Trial | None:
    """None if the connection was away."""
    if not connection.is_connected:
        return None
    arrival: asyncio.Future[float | None] = asyncio.get_running_loop().create_future()
    start = time.perf_counter()

    def on_message(topic: str, payload: bytes, is_retained: bool) -> None:
        if is_retained and not arrival.done():
            arrival.set_result(time.perf_counter() - start)

    def on_connection_lost() -> None:
        if not arrival.done():
            arrival.set_result(None)

    with contextlib.ExitStack() as stack:
        connection.watchers.append(on_connection_lost)
        stack.callback(connection.watchers.remove, on_connection_lost)
        stack.callback(connection.unsubscribe, [topic], on_message)
        await connection.subscribe([topic], on_message)
        acknowledged, computed = time.perf_counter() - start, time.thread_time()
        stayed_away = await _stays_away(arrival)
        arrived = await asyncio.wait_for(arrival, _ANSWER_SECONDS)
    was_idle = time.thread_time() - computed < _IDLE_SECONDS
    connection.flush()  # TCP delays its acknowledgements only while we answer promptly, as we do for a call
    return None if arrived is None else _Trial(acknowledged, arrived, was_held=stayed_away and was_idle)


async def _stays_away(arrival: asyncio.Future[float | None]) -> bool:
    await asyncio.wait([arrival], timeout=_HELD_SECONDS)
    await asyncio.sleep(0)  # the loop reads the socket once more, in case we were kept waiting since it last did
    return not arrival.done()
