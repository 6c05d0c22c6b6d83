"""The waits of one `callsched run`: how long they may still take, and what is said of them."""

import asyncio
import contextlib
import os
import time
from collections.abc import Iterator

from callsched_agents.call import ANSWER_SECONDS, describe_wait, full_links
from callsched_agents.commands.job import Job
from callsched_protocol.errors import quoted
from callsched_protocol.events import Event
from callsched_protocol.logs import Log
from callsched_protocol.names import printable
from callsched_protocol.waits import without_countdown

log = Log("callsched.run")

_DOUBT_AFTER_SECONDS = 60


class Waiting:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._began = time.monotonic()  # moved on by the time for which commands have run
        self._told = ""
        self._is_running = False
        self._doubt: asyncio.TimerHandle | None = None
        self._has_doubted = False

    @property
    def seconds_left(self) -> float:
        return float("inf") if self._job.timeout is None else self._job.timeout - (time.monotonic() - self._began)

    @property
    def timeout(self) -> float | None:
        """For the next wait."""
        return None if self._job.timeout is None else max(round(self.seconds_left, 1), ANSWER_SECONDS)

    @contextlib.contextmanager
    def suspended(self) -> Iterator[None]:
        """While the command runs."""
        now, self._is_running = time.monotonic(), True
        if self._doubt is not None:
            self._doubt.cancel()
        if self._told:
            log.info("admitted after %.1f s", now - self._began)
        try:
            yield
        finally:
            self._began += time.monotonic() - now
            self._told, self._is_running = "", False

    def on_queued(self, event: Event) -> None:
        wait = describe_wait(event)
        if (reason := without_countdown(wait)) != self._told and not self._is_running:
            self._told = reason
            log.info("%s", printable(f"the call {event.id} is waiting {wait}"))
            if links := full_links(event):
                self._suspect_outer_call(links)

    def _suspect_outer_call(self, links: list[tuple[str, str]]) -> None:
        """We do not know the tree. But a link at an end that only we have is seldom on the outer call's path."""
        if "CALLSCHED_CALL_ID" not in os.environ or "CALLSCHED_HOOK_NODE" in os.environ:
            return
        ours_alone = {self._job.node, self._job.dst} - {
            os.environ.get(f"CALLSCHED_CALL_{end}") for end in ("SRC", "DST")
        }
        if any(ours_alone.isdisjoint(link) for link in links):
            self._doubt_aloud()
        elif self._doubt is None:
            self._doubt = asyncio.get_running_loop().call_later(_DOUBT_AFTER_SECONDS, self._doubt_aloud)

    def _doubt_aloud(self) -> None:
        if not self._has_doubted:
            self._has_doubted = True
            log.warning(
                "this runs inside another `callsched run`, with the call %s. If that outer call holds the room that "
                "this one waits for, the wait never ends: leave one of the two out, or make them fit together",
                quoted(os.environ["CALLSCHED_CALL_ID"], 100),
            )
