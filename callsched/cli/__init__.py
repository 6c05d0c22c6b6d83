"""The command line. Only the command that is named gets loaded, and it imports its machinery when it runs."""

import importlib
import os
import signal
import sys
from typing import TYPE_CHECKING

from callsched.cli import commands
from callsched_protocol.ending import end_at_once
from callsched_protocol.errands import finish_errands
from callsched_protocol.errors import CallschedError, InputError, Unavailable
from callsched_protocol.garbage import collect_rarely
from callsched_protocol.names import printable

if TYPE_CHECKING:
    import typer

EXIT_BAD_INPUT = 2
EXIT_UNAVAILABLE = 69


def load_app(command: str = "") -> "typer.Typer":
    """With this command alone, or with all if there is no such one."""
    import pkgutil

    from callsched.cli.app import app

    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in [command] if command in names else names:
        importlib.import_module(f"{commands.__name__}.{name}")
    return app


def main() -> None:
    try:
        collect_rarely()
        load_app(*sys.argv[1:2])(prog_name="callsched")
    except KeyboardInterrupt:  # while starting; Typer takes a later one
        end_at_once(-signal.SIGINT)
    except CallschedError as error:
        finish_errands()
        print("callsched:", "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
        sys.exit(
            EXIT_BAD_INPUT
            if isinstance(error, InputError)
            else EXIT_UNAVAILABLE
            if isinstance(error, Unavailable)
            else 1
        )
    except BrokenPipeError:
        # The reader has gone, as with `| head`. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
