"""What `callsched run` adds to a command, against the import of the two libraries that it cannot do without."""

import os
import subprocess
import sys
import tempfile
from functools import partial

from benchmarks._operating import serving
from benchmarks.harness import CALLSCHED, Result, interleaved, ratios, seconds_of


def run() -> list[Result]:
    with serving() as (url, _), tempfile.TemporaryDirectory() as cache:
        # An installed package has its bytecode, and a checkout may not.
        environment = os.environ | {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
        commands = {
            "bare": [sys.executable, "-c", "import aiomqtt, pydantic"],
            "run": [*CALLSCHED, "run", "--broker", url, "--node", "a", "--to", "b", "--bandwidth", "1", "--", "true"],
        }
        runs = {
            name: partial(seconds_of, partial(subprocess.run, command, env=environment, check=True))
            for name, command in commands.items()
        }
        interleaved(runs, rounds=1)
        seconds = interleaved(runs, rounds=15)
    return [Result("`run -- true`, over a bare import", ratios(seconds["run"], seconds["bare"]), at_most=3)]
