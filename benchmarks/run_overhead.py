"""What `callsched run` adds to a command: beside the first release, and the two libraries that it has to import.

The command is `true`. The ratio to the release ranged from 0.64 to 1.3, and that to importing aiomqtt and pydantic is
2.1. Nearly all of the time is Python importing Typer, pydantic, asyncio and paho.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from functools import partial

from benchmarks._operating import serving
from benchmarks._versions import Variables, both_versions
from benchmarks.harness import CALLSCHED, Result, interleaved, ratios, seconds_of


def run() -> list[Result]:
    with serving() as (url, _), tempfile.TemporaryDirectory() as cache, both_versions() as versions:

        def timed(command: Sequence[str], variables: Variables) -> float:
            # An installed package has its bytecode, and a checkout may not.
            environment = {**os.environ, **variables, "PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
            return seconds_of(partial(subprocess.run, command, env=environment, check=True))

        true = [*CALLSCHED, "run", "--broker", url, "--node", "a", "--to", "b", "--bandwidth", "1", "--", "true"]
        runs = {name: partial(timed, true, variables) for name, variables in versions.items()}
        runs["bare"] = partial(timed, [sys.executable, "-c", "import aiomqtt, pydantic"], {})
        interleaved(runs, rounds=1)
        seconds = interleaved(runs, rounds=15)
    return [
        Result("`run -- true`, over the release's", ratios(seconds["today"], seconds["release"]), at_most=1),
        Result("`run -- true`, over a bare import", ratios(seconds["today"], seconds["bare"]), at_most=3),
        Result("`run -- true`", seconds["today"], "s"),
    ]
