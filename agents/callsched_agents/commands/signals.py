"""The signals that `callsched run` gets, and whether its command has had them too."""

import asyncio
import contextlib
import os
import signal
import subprocess
from collections.abc import Callable
from typing import Self

from callsched_agents.commands.warden import ENDING_SIGNALS

_WATCHED = (*ENDING_SIGNALS, signal.SIGUSR1, signal.SIGUSR2, signal.SIGWINCH)
_TOGETHER_SECONDS = 0.05  # `timeout` signals its child and then the group, which a bare command takes as one signal
_ANSWER_SECONDS = 1

_TRAPS = "".join(f"trap 'echo {number:d}; hit=1' {number.name[3:]}; " for number in _WATCHED)
_WITNESS = _TRAPS + 'while hit=; read -r line && echo "$line" || [ "$hit" ]; do :; done'


class Signals:
    """No signal says whether it was sent to a process or to its group. So a witness sits in our group: a shell that
    nobody has a reason to signal by itself, and that tells what it gets.

    `at_once` is given each signal. `when_known` gets it a moment later, and whether the whole group had it.
    """

    def __init__(self, at_once: Callable[[int], None], when_known: Callable[[int, bool], None]) -> None:
        self._at_once, self._when_known = at_once, when_known
        self._loop = asyncio.get_running_loop()
        self._witness: subprocess.Popen[bytes] | None = None
        self._witnessed: dict[int, float] = {}  # when each was last
        self._undecided: dict[int, asyncio.TimerHandle] = {}
        self._received: dict[int, float] = {}
        for number in _WATCHED:
            self._loop.add_signal_handler(number, self._on_signal, number)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _WATCHED)

    def __enter__(self) -> Self:
        with contextlib.suppress(OSError):  # without a witness, every signal is passed on
            pipe, nothing = subprocess.PIPE, subprocess.DEVNULL
            self._witness = subprocess.Popen(["/bin/sh", "-c", _WITNESS], 0, None, pipe, pipe, nothing, env={})
            self._loop.add_reader(self._testimony, self._listen)
        return self

    def __exit__(self, *_: object) -> None:
        if self._witness is not None:
            self._loop.remove_reader(self._testimony)
            with self._witness:
                self._witness.kill()
            self._witness = None

    @property
    def _testimony(self) -> int:
        assert self._witness is not None
        assert self._witness.stdout is not None
        return self._witness.stdout.fileno()

    def _on_signal(self, number: int) -> None:
        self._at_once(number)
        if number not in self._undecided:
            self._received[number] = self._loop.time()
            self._undecided[number] = self._loop.call_later(_TOGETHER_SECONDS, self._ask, number)

    def _ask(self, number: int) -> None:
        """The witness runs its traps before it repeats the question."""
        patience = 0
        if self._witness is not None and self._witness.stdin is not None:
            with contextlib.suppress(OSError):
                self._witness.stdin.write(b"%d\n" % -number)
                patience = _ANSWER_SECONDS
        self._undecided[number] = self._loop.call_later(patience, self._decide, number)

    def _listen(self) -> None:
        if not (said := os.read(self._testimony, 4096)):
            self.__exit__()
        for number in map(int, said.split()):
            if number > 0:
                self._witnessed[number] = self._loop.time()
            else:
                self._decide(-number)

    def _decide(self, number: int) -> None:
        if (timer := self._undecided.pop(number, None)) is not None:
            timer.cancel()
            self._when_known(number, self._witnessed.get(number, -1) >= self._received[number] - _TOGETHER_SECONDS)
