"""Writing a file so that it is either whole or untouched."""

import errno
import io
import os
import secrets
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from callsched_protocol.errors import InputError, quoted

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer


@contextmanager
def replacing(path: Path | None, *, inputs: Iterable[str | Path | None] = ()) -> Iterator[TextIO]:
    """A stream whose content replaces `path` when the block ends without an error. None or `-` is standard output.

    Enter it before long work: a path that cannot be written, or is one of `inputs`, is refused at once.
    """
    if path is None or is_standard_output(path):
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", newline="")
        try:
            yield sys.stdout
            sys.stdout.flush()
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
            raise InputError(f"cannot write to standard output: {error.strerror}") from None
        return
    refuse_overwriting(path, inputs)
    with _as_input_error(path):
        status = status_of(path)
        is_special = status and not stat.S_ISREG(status.st_mode)  # a device or a pipe is written to, never replaced
        target = Path(os.path.realpath(path))
        if status and not is_special:
            os.close(os.open(path, os.O_WRONLY))  # renaming would get past a write protection
    if is_special:
        with _opened(path, "w", shown=path) as out:
            yield out
        return
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")
    try:
        with _opened(draft, "x", shown=path) as out:
            with suppress(OSError):
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            yield out
            out.flush()
            with _as_input_error(path):
                os.fsync(out.fileno())
        with _as_input_error(path):
            draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()


def is_standard_output(path: Path) -> bool:
    return str(path) in ("-", "/dev/stdout", "/dev/fd/1")


def status_of(path: Path) -> os.stat_result | None:
    """None if there is no such file. Any other error is raised, which `Path.exists` hides since Python 3.14."""
    try:
        return path.stat()
    except FileNotFoundError:
        return None


def refuse_overwriting(path: Path, inputs: Iterable[str | Path | None], option: str = "--out") -> None:
    """An input that is no file, such as `star:1G`, is passed over."""
    for source in inputs:
        try:
            written = path.stat()
            is_same = source is not None and os.path.samestat(written, os.stat(0 if str(source) == "-" else source))
        except (OSError, ValueError):
            continue
        if is_same and stat.S_ISREG(written.st_mode):
            raise InputError(f"{quoted(path, 300)} is also an input, and would be overwritten; choose another {option}")


class _File(io.FileIO):
    """Tells a failure to write apart from whatever else fails in the caller's block."""

    shown: Path

    def write(self, data: "ReadableBuffer", /) -> int:
        with _as_input_error(self.shown):
            return super().write(data)


def _opened(path: Path, mode: str, shown: Path) -> TextIO:
    with _as_input_error(shown):
        file = _File(path, mode)
    file.shown = shown
    return io.TextIOWrapper(io.BufferedWriter(file, 2**16), encoding="utf-8", newline="")


@contextmanager
def _as_input_error(path: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {quoted(path, 300)}: {error.strerror}") from None
