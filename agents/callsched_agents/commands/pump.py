"""Copying one stream at a call's rate, as `cat` would in a pipeline.

It takes a thread: the descriptors are shared with other processes, so they cannot be made non-blocking.
"""

import array
import asyncio
import contextlib
import fcntl
import os
import select
import termios
import threading

from callsched_agents.commands.allowance import Allowance
from callsched_agents.errors import CallError
from callsched_protocol.logs import write_whole

_SMALLEST_PIPE = 4096
_PIECES_PER_PIPE = 2


class _ReaderGone(Exception):
    pass


class Pump:
    """It owns both descriptors, and closes them when either end of the stream does."""

    def __init__(self, source: int, sink: int, *, pipe: int) -> None:
        """`pipe` is whichever of the two leads to the command."""
        self.is_started = self.has_taken = False
        self.has_run_its_course = False  # to the end of the stream, of its reader, or to an error
        self.error: OSError | None = None  # other than a reader that has gone
        self._loop = asyncio.get_running_loop()
        self.ended: asyncio.Future[None] = self._loop.create_future()
        self._source, self._sink, self._pipe = source, sink, pipe
        self._woken, self._waker = os.pipe()
        self._open = [source, sink, self._woken, self._waker]
        self._pipe_size = 0
        self._is_halted = self._is_finishing = self._is_closed = False

    def start(self, allowance: Allowance) -> None:
        self.is_started = True
        self._fit_pipe(allowance.piece)
        threading.Thread(target=self._run, args=[allowance], name="callsched-pump", daemon=True).start()

    def finish(self) -> None:
        """Pass on what the source holds now, and end. What the command has left running may keep its pipe open."""
        self._is_finishing = True
        self._wake()

    def halt(self) -> None:
        """Pass on no more. Both ends stay open, so that nobody takes a stream that was cut for a whole one."""
        self._is_halted = True
        self._wake()

    def close(self) -> None:
        self._is_closed = True
        self.halt()
        if self.ended.done() or not self.is_started:  # else the thread may still use the numbers
            self._close_descriptors()

    def _wake(self) -> None:
        if self._open:
            os.write(self._waker, b"!")

    def _close_descriptors(self) -> None:
        while self._open:
            try:
                os.close(self._open.pop())
            except OSError as error:  # NFS tells of a failed write only now
                self.error = self.error or error

    def _on_end(self) -> None:
        if self._is_closed or not self._is_halted:
            self._close_descriptors()
        self.ended.set_result(None)

    def _run(self, allowance: Allowance) -> None:
        try:
            self._copy(allowance)
        except OSError as error:
            self.error = error
        except _ReaderGone:
            pass
        except CallError:
            self._is_halted = True
        self.has_run_its_course = not self._is_halted
        with contextlib.suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._on_end)

    def _copy(self, allowance: Allowance) -> None:
        poller = select.poll()
        poller.register(self._source, select.POLLIN)
        poller.register(self._woken, select.POLLIN)
        poller.register(self._sink, 0)  # tells only that its reader has gone
        while self._sink not in dict(poller.poll()) and not self._is_halted:
            if self._is_finishing:
                if waiting := _bytes_waiting(self._source):
                    self._pass_on(os.read(self._source, waiting), allowance)
                return
            try:
                taken = os.read(self._source, allowance.piece)
            except BlockingIOError:  # another reader was quicker
                continue
            if not taken:
                return
            self._pass_on(taken, allowance)

    def _pass_on(self, taken: bytes, allowance: Allowance) -> None:
        self.has_taken = True
        while taken and not self._is_halted:
            size = allowance.piece
            piece, taken = taken[:size], taken[size:]
            allowance.spend(len(piece))
            self._fit_pipe(size)
            try:
                if not self._is_halted:
                    write_whole(self._sink, piece)
            except (BrokenPipeError, ConnectionResetError):
                raise _ReaderGone from None

    def _fit_pipe(self, piece: int) -> None:
        """What the pipe holds can pass in one burst, and a small pipe slows a fast stream."""
        size = max(1 << (_PIECES_PER_PIPE * piece).bit_length() - 1, _SMALLEST_PIPE)
        if size != self._pipe_size and hasattr(fcntl, "F_SETPIPE_SZ"):
            with contextlib.suppress(OSError):  # it holds more than that for now, or the user may have no more
                self._pipe_size = fcntl.fcntl(self._pipe, fcntl.F_SETPIPE_SZ, size)


def _bytes_waiting(pipe: int) -> int:
    count = array.array("i", [0])
    fcntl.ioctl(pipe, termios.FIONREAD, count)
    return count[0]
