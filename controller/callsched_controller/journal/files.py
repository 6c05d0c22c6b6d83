"""The files of a SQLite journal: how they are locked, read without a change, and refused."""

import contextlib
import errno
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from pathlib import Path

from callsched_controller.journal.base import damaged
from callsched_protocol.errors import CallschedError, InputError, Unavailable

_SHORTAGES = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EMFILE, errno.ENFILE, errno.ENOMEM)


@contextlib.contextmanager
def refusing_by_cause(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _cannot_open(path, error.strerror, may_pass=error.errno in _SHORTAGES) from None
    except UnicodeDecodeError:
        raise damaged(str(path), "its tables cannot be read") from None
    except sqlite3.Error as error:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith("SQLITE_BUSY"):
            raise InputError(
                f"the journal {path} is locked by another process, such as a controller that is running; "
                "stop that, or give another --state"
            ) from None
        if name.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            raise _cannot_open(path, error, may_pass=True) from None
        if name.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_PERM")):
            shortage = _shortage_in(path.parent)
            raise _cannot_open(path, shortage or error, may_pass=bool(shortage)) from None
        raise damaged(str(path), str(error)) from None


def _cannot_open(path: Path, cause: object, *, may_pass: bool) -> CallschedError:
    """A service manager starts us again after Unavailable, and not after InputError."""
    if may_pass:
        return Unavailable(f"cannot open the journal {path}: {cause}; is its disk full?")
    return InputError(f"cannot open the journal {path}: {cause}")


def _shortage_in(folder: Path) -> str | None:
    """SQLite does not say why it cannot make a file."""
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        return error.strerror if error.errno in _SHORTAGES else None
    return None


def lock_beside(path: Path, patience_seconds: float = 0) -> contextlib.AbstractContextManager[object]:
    """Lock a file beside the journal, since the journal itself may only be opened once it is known to be ours."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"cannot open the journal {path}: {'it is a folder' if path.is_dir() else 'no such folder'}")
    lock = sqlite3.connect(lock_of(path), timeout=patience_seconds, isolation_level=None)
    try:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except BaseException:
        lock.close()
        raise
    return contextlib.closing(lock)


def is_locked(path: Path) -> bool:
    try:
        with lock_beside(path) if lock_of(path).exists() else contextlib.nullcontext():
            return False
    except sqlite3.Error as error:
        if not getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
            raise
        return True


@contextlib.contextmanager
def unchanging(path: Path) -> Iterator[Path]:
    """Where to read a database without changing it: SQLite folds a crash's write-ahead log in, so that takes a copy."""
    log = log_of(path)
    if not log.exists():
        yield path
        return
    try:
        tempfile.gettempdir()
    except FileNotFoundError:  # none of the usual folders took a trial file
        raise OSError(errno.ENOSPC, "no temporary folder has room for a copy") from None
    with tempfile.TemporaryDirectory(prefix="callsched-") as folder:
        shutil.copyfile(log, Path(folder, "journal-wal"))
        yield shutil.copyfile(path, Path(folder, "journal"))


def log_of(path: Path) -> Path:
    return Path(f"{os.path.realpath(path)}-wal")


def lock_of(path: Path) -> Path:
    return Path(f"{os.path.realpath(path)}.lock")
