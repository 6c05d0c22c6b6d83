"""The command line. A command imports its machinery when it runs, so that every other command starts quickly."""

import importlib
import os
import pkgutil
import sys

from callsched.cli import commands
from callsched.cli.app import app
from callsched_protocol.errors import CallschedError, InputError, Unavailable
from callsched_protocol.names import printable

EXIT_BAD_INPUT = 2
EXIT_UNAVAILABLE = 69

for _module in pkgutil.iter_modules(commands.__path__):
    importlib.import_module(f"{commands.__name__}.{_module.name}")


def main() -> None:
    try:
        app(prog_name="callsched")
    except CallschedError as error:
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
