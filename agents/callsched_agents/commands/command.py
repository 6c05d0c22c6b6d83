"""A command under its warden, as `callsched run` sees it."""

import asyncio
import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys

from callsched_agents.commands.descendants import adopt_orphans, kill_descendants
from callsched_agents.commands.environment import without_secrets
from callsched_agents.commands.warden import NOT_EXECUTABLE, NOT_FOUND, Ending, Start
from callsched_protocol.ending import SIGNALLED
from callsched_protocol.errors import quoted
from callsched_protocol.logs import Log
from callsched_protocol.times import Nanoseconds

log = Log("callsched.run")


def why_not_runnable(program: str) -> tuple[int, str] | None:
    """The status that a shell would give, and the cause. It is better known before a wait of hours than after."""
    if shutil.which(program):
        return None
    if os.path.exists(program) if os.sep in program else shutil.which(program, os.F_OK):
        return NOT_EXECUTABLE, f"cannot run {quoted(program, 300)}: it is not an executable file"
    hint = "; to run a line of shell, write: sh -c 'LINE'" if " " in program else ""
    return NOT_FOUND, f"cannot run {quoted(program, 300)}: command not found{hint}"


class Command:
    """The warden starts at once, so that it is ready when the call is admitted."""

    def __init__(self, descriptors: list[int], pipes: dict[int, int]) -> None:
        """`pipes` take the place of standard input or output, by number, and are closed here."""
        self.is_started = False
        self._loop = asyncio.get_running_loop()
        self.ending: asyncio.Future[Ending] = self._loop.create_future()
        self._line, theirs = socket.socketpair()
        with theirs, contextlib.ExitStack() as stack:
            for pipe in pipes.values():
                stack.callback(os.close, pipe)
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
            self._warden = subprocess.Popen(
                [sys.executable, "-P", "-m", "callsched_agents.commands.warden", str(theirs.fileno())],
                stdin=pipes.get(0),
                stdout=pipes.get(1),
                env=without_secrets(),
                pass_fds=[*descriptors, theirs.fileno()],  # such as the /dev/fd/63 of a shell's <(...)
            )
        self._loop.add_reader(self._line, self._on_word)

    def start(self, start: Start) -> None:
        self.is_started = True
        adopt_orphans()
        self._order(start=start)

    def allow_until(self, term_ns: Nanoseconds, kill_ns: Nanoseconds) -> None:
        self._order(until=[term_ns, kill_ns])

    def send_signal(self, number: int, was_to_group: bool) -> None:
        self._order(signal=[number, was_to_group])

    def stop(self) -> None:
        self._order(stop=True)

    def close(self) -> None:
        """If the command still runs, this waits until it has been stopped."""
        self._loop.remove_reader(self._line)
        self._line.close()
        if not self.is_started:
            self._warden.kill()
        self._warden.wait()

    def _order(self, **order: object) -> None:
        with contextlib.suppress(OSError):  # the warden has ended, which `_on_word` deals with
            self._line.sendall(json.dumps(order).encode() + b"\n")

    def _on_word(self) -> None:
        self._loop.remove_reader(self._line)
        try:
            ending = Ending(*json.loads(self._line.recv(4096)))
        except (OSError, ValueError):  # the warden was killed, and its orphans are ours
            if self.is_started:
                self._warden.wait()
                kill_descendants()
                log.error("the process that watched the command was killed, so the command was killed too")
            ending = Ending(SIGNALLED + signal.SIGKILL, stopped=False)
        self.ending.set_result(ending)
