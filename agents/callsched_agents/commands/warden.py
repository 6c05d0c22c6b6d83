"""The process between `callsched run` and its command. It stops the command in time even if `run` is dead or frozen.

The command stays in the process group of `run`, so the terminal treats it as it would without us. The warden moves to
a session of its own and has its signals blocked, so what hits that group does not hit it. `run` gives it orders as
lines of JSON, and gets one line back when the command and all that it started have ended:

    {"until": [TERM_NS, KILL_NS]}     send SIGTERM at the first time and SIGKILL at the second, unless told again
    {"start": [...]}                  start the command, with the fields of `Start`
    {"signal": [NUMBER, TO_GROUP]}    pass a signal on, unless the command has had it as one of the group
    {"stop": true}                    stop it now; so does the end of the orders

It starts for every command, so it imports next to nothing.
"""

import contextlib
import errno
import json
import os
import select
import signal
import sys
from typing import NamedTuple

from callsched_agents.commands.descendants import (
    adopt_orphans,
    descendants,
    die_with_parent,
    kill_descendants,
    name_of,
    signal_descendants,
)
from callsched_agents.commands.inheritance import Inheritance, keep_standard_numbers
from callsched_protocol.clock import steady_ns
from callsched_protocol.times import SECOND, Nanoseconds

GRACE_NS = 5 * SECOND  # from SIGTERM to SIGKILL, if the lease leaves that long
NOT_EXECUTABLE, NOT_FOUND = 126, 127
ENDING_SIGNALS = (signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM, signal.SIGALRM)

_LINGER_NS = SECOND // 2  # for what the command leaves behind, such as a `tee` that is about to finish
_LEFTOVERS_NAMED = 5
_KILLS_BEFORE_GIVING_UP = 20
_BETWEEN_KILLS_NS = SECOND // 20
_NEVER = 2**63
_LONGEST_SLEEP_NS = SECOND // 4  # the clock of `poll` stands still while the machine is suspended


class Start(NamedTuple):
    arguments: list[str]
    variables: dict[str, str]
    leaves_running: bool  # what the command leaves behind when it ends by itself
    inheritance: Inheritance


class Ending(NamedTuple):
    status: int | None  # below 0 for a signal, and None if it never started
    stopped: bool  # by the warden
    leftovers: str = ""  # that were stopped after its end


class Warden:
    def __init__(self, line: int) -> None:
        self._line = line
        self._unread = b""
        self._command = 0
        self._start: Start | None = None
        self._group = os.getpgrp()
        self._leftovers = ""
        self._status: int | None = None
        self._has_children = False
        self._was_stopped = False  # the command itself, as opposed to what it left behind
        self._is_stopping = False
        self._kills = 0
        self._term_ns = self._kill_ns = self._sweep_ns = self._grace_ends_ns = _NEVER

    def watch(self) -> None:
        child_ended = _pipe_woken_by(signal.SIGCHLD)
        poller = select.poll()  # `select` takes no descriptor past 1,023
        for descriptor in (child_ended, self._line):
            poller.register(descriptor, select.POLLIN)
        while self._has_children or not (self._command or self._is_stopping):
            due_ns = self._kill_at_ns if self._is_stopping else min(self._term_ns, self._sweep_ns)
            sleep_ns = _BETWEEN_KILLS_NS if self._kills else min(max(due_ns - steady_ns(), 0), _LONGEST_SLEEP_NS)
            ready = dict(poller.poll(sleep_ns * 1000 / SECOND))
            if child_ended in ready:
                os.read(child_ended, 4096)
            self._reap()
            if self._line in ready and not self._read_orders():
                poller.unregister(self._line)
                self._stop()
            self._keep_deadlines(steady_ns())
        with contextlib.suppress(OSError):
            os.write(self._line, json.dumps(Ending(self._status, self._was_stopped, self._leftovers)).encode() + b"\n")

    @property
    def _kill_at_ns(self) -> Nanoseconds:
        return min(self._kill_ns, self._grace_ends_ns)

    def _keep_deadlines(self, now: Nanoseconds) -> None:
        if now >= min(self._term_ns, self._sweep_ns):
            self._stop()
        if self._is_stopping and now >= self._kill_at_ns:
            kill_descendants()
            self._reap()
            self._kills += 1
            if self._kills >= _KILLS_BEFORE_GIVING_UP and self._status is not None:
                self._has_children = False  # whatever is left runs as another user, and may never end

    def _read_orders(self) -> bool:
        """False at their end."""
        try:
            received = os.read(self._line, 2**16)
        except OSError:
            received = b""
        *orders, self._unread = (self._unread + received).split(b"\n")
        for order in map(json.loads, orders):
            match order:
                case {"until": [term_ns, kill_ns]}:
                    self._term_ns, self._kill_ns = term_ns, kill_ns
                case {"start": [arguments, variables, leaves_running, inheritance]}:
                    self._begin(Start(arguments, variables, leaves_running, Inheritance(*inheritance)))
                case {"signal": [number, was_to_group]}:
                    self._pass_on(number, was_to_group)
                case {"stop": True}:
                    self._stop()
        return bool(received)

    def _begin(self, start: Start) -> None:
        if steady_ns() >= self._term_ns:
            return
        self._start, self._command = start, os.fork()
        if not self._command:
            try:
                _become(start)
            finally:
                os._exit(NOT_EXECUTABLE)
        self._has_children = True
        early = signal.sigpending().intersection(ENDING_SIGNALS)  # the group had them, and the command was not in it
        os.setsid()
        for number in early:
            self._pass_on(number, was_to_group=False)
        start.inheritance.let_go()

    def _pass_on(self, number: int, was_to_group: bool) -> None:
        if self._start is None:
            return
        if number in ENDING_SIGNALS and number not in self._start.inheritance.ignored and not was_to_group:
            signal_descendants(number)  # as a terminal would: a shell does not act on a signal while its child runs
        elif self._status is None:
            with contextlib.suppress(PermissionError):
                if not was_to_group or os.getpgid(self._command) != self._group:
                    os.kill(self._command, number)

    def _stop(self) -> None:
        if not self._is_stopping:
            self._is_stopping, self._was_stopped = True, self._status is None
            self._grace_ends_ns = steady_ns() + GRACE_NS
            if self._has_children:
                self._leftovers = "" if self._was_stopped else _named(descendants())
                signal_descendants(signal.SIGTERM, signal.SIGCONT)

    def _reap(self) -> None:
        try:
            while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                if ended[0] == self._command:
                    self._status = os.waitstatus_to_exitcode(ended[1])
                    self._sweep_ns = steady_ns() + _LINGER_NS
                    if self._start and self._start.leaves_running and self._status >= 0 and not self._is_stopping:
                        self._has_children = False
        except ChildProcessError:
            self._has_children = False


def _named(pids: list[int]) -> str:
    rest = len(pids) - _LEFTOVERS_NAMED
    return ", ".join(map(name_of, pids[:_LEFTOVERS_NAMED])) + (f" and {rest} more" if rest > 0 else "")


def _pipe_woken_by(number: int) -> int:
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    signal.set_wakeup_fd(writing, warn_on_full_buffer=False)
    signal.signal(number, lambda *_: None)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [number])
    return reading


def _become(start: Start) -> None:
    """Replace this process with the command, as a shell would."""
    die_with_parent()
    start.inheritance.restore_signals()
    arguments, variables = start.arguments, start.variables
    try:
        os.execvpe(arguments[0], arguments, variables)
    except OSError as error:
        if error.errno == errno.ENOEXEC:  # a script with no #! line
            os.execve("/bin/sh", ["sh", "-c", '"$@"', "sh", *arguments], variables)
        os.write(2, f"callsched: cannot run {arguments[0]!r}: {error.strerror}\n".encode())
        os._exit(NOT_FOUND if error.errno == errno.ENOENT else NOT_EXECUTABLE)


def main(line: int) -> None:
    os.set_inheritable(line, False)
    keep_standard_numbers()
    adopt_orphans()
    Warden(line).watch()
    os._exit(0)  # the call is held until we are gone


if __name__ == "__main__":
    main(int(sys.argv[1]))
