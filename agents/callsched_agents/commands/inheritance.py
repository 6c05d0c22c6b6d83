"""What this process was started with, which its command must find as if nothing stood between them."""

import contextlib
import os
import signal
from typing import NamedTuple

_IGNORED_BY_PYTHON = (signal.SIGPIPE, signal.SIGXFSZ)  # before we can look
_LISTING = "/proc/self/fd"
_DESCRIPTORS_TRIED = 10_000  # where there is no listing


class Inheritance(NamedTuple):
    ignored: list[int]
    blocked: list[int]
    descriptors: list[int]

    @classmethod
    def of_this_process(cls) -> "Inheritance":
        """Call it before any signal is handled, and any file opened."""
        keep_standard_numbers()
        numbers = signal.valid_signals().difference(_IGNORED_BY_PYTHON)
        ignored = [int(number) for number in numbers if signal.getsignal(number) == signal.SIG_IGN]
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        return cls(ignored, list(signal.pthread_sigmask(signal.SIG_BLOCK, [])), _inheritable_descriptors())

    def restore_signals(self) -> None:
        """In the process that is about to become the command."""
        for number in {signal.SIGINT, signal.SIGCHLD, *_IGNORED_BY_PYTHON, *self.ignored}:
            signal.signal(number, signal.SIG_IGN if number in self.ignored else signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_SETMASK, self.blocked)

    def let_go(self, *, but: int | None = None) -> None:
        """Then a pipe's other end sees when the command closes it."""
        nothing = os.open(os.devnull, os.O_RDWR)
        for number in self.descriptors:
            if number != but:
                os.dup2(nothing, number, inheritable=False)
        os.close(nothing)


def keep_standard_numbers() -> None:
    """If standard error is closed, a socket would get its number and our messages. It stays closed for the command."""
    for number in (0, 1, 2):
        try:
            os.fstat(number)
        except OSError:
            os.open(os.devnull, os.O_RDWR)


def _inheritable_descriptors() -> list[int]:
    found = []
    for number in map(int, os.listdir(_LISTING)) if os.path.isdir(_LISTING) else range(_DESCRIPTORS_TRIED):
        with contextlib.suppress(OSError):
            if os.get_inheritable(number):
                found.append(number)
    return found
