"""Finding and stopping everything that this process has started, however deep, and in whatever process group."""

import contextlib
import os
import signal
import sys
import time

_PR_SET_PDEATHSIG = 1
_PR_SET_CHILD_SUBREAPER = 36


def adopt_orphans() -> None:
    """On Linux, a descendant whose parent dies becomes our child, so none gets away by forking twice."""
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)


def die_with_parent() -> None:
    _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def signal_descendants(*numbers: int) -> bool:
    """Returns whether any is left that we may signal."""
    is_any_left = False
    for pid in descendants():
        with contextlib.suppress(ProcessLookupError, PermissionError):
            for number in numbers:
                os.kill(pid, number)
            is_any_left = True
    return is_any_left


def name_of(pid: int) -> str:
    """Its program, where that can be told. Its arguments may hold a secret."""
    with contextlib.suppress(OSError), open(f"/proc/{pid}/comm", "rb") as file:
        return f"{os.fsdecode(file.read().strip())} (process {pid})"
    return f"process {pid}"


def kill_descendants() -> None:
    """Until none is left, since one may fork while we look."""
    while signal_descendants(signal.SIGKILL):
        time.sleep(0.005)


def descendants() -> list[int]:
    """Parents come before their children. Processes that have ended and wait to be reaped are left out."""
    children: dict[int, list[tuple[int, bool]]] = {}
    for pid, parent, is_alive in _processes_in_proc() if sys.platform == "linux" else _processes_by_ps():
        children.setdefault(parent, []).append((pid, is_alive))
    family = children.pop(os.getpid(), [])
    for pid, _ in family:
        family += children.pop(pid, [])
    return [pid for pid, is_alive in family if is_alive]


def _processes_in_proc() -> list[tuple[int, int, bool]]:
    processes = []
    for pid in filter(str.isdigit, os.listdir("/proc")):
        with contextlib.suppress(OSError, IndexError), open(f"/proc/{pid}/stat", "rb") as file:
            fields = file.read().rpartition(b")")[2].split()
            # A process whose first thread has ended shows as a zombie, while its other threads run on.
            processes.append((int(pid), int(fields[1]), fields[0] != b"Z" or int(fields[17]) > 1))
    return processes


def _processes_by_ps() -> list[tuple[int, int, bool]]:
    import subprocess

    with subprocess.Popen(["/bin/ps", "-A", "-o", "pid=", "-o", "ppid=", "-o", "stat="], stdout=subprocess.PIPE) as ps:
        rows = [line.split() for line in ps.communicate()[0].splitlines()]
    return [(int(pid), int(parent), not state.startswith(b"Z")) for pid, parent, state in rows if int(pid) != ps.pid]


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0)))
