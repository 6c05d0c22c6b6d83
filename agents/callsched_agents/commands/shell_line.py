"""Running a line of shell that the user has given, beside the command or the events."""

import asyncio
import contextlib
import os
import signal
import sys
from collections.abc import Mapping

_STANDARD_ERROR = 2


async def run_line(line: str, variables: Mapping[str, str], timeout: float | None) -> str | None:
    """Returns what went wrong, if anything. If this is cancelled, the line is killed."""
    try:
        shell = await asyncio.create_subprocess_shell(
            line,
            env=variables,
            stdin=asyncio.subprocess.DEVNULL,
            stdout=_STANDARD_ERROR,  # standard output is for the events or the command alone
            start_new_session=True,
        )
    except (OSError, ValueError) as error:
        return f"could not be started: {error}"
    try:
        if status := await asyncio.wait_for(shell.wait(), timeout):
            return f"failed with status {status}" if status > 0 else f"was ended by signal {-status}"
    except TimeoutError:
        return f"was killed after {timeout:g} s"
    finally:
        if shell.returncode is None:
            await _kill(shell)
    return None


async def _kill(shell: asyncio.subprocess.Process) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        if sys.platform == "win32":
            shell.kill()
        else:
            os.killpg(shell.pid, signal.SIGKILL)
        await shell.wait()
