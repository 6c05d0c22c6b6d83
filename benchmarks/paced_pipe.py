"""`callsched run --pace` in a local pipe, at a rate that limits nothing, beside `cat` in its place.

The ratio ranged from 0.23 to 0.74. With `--pace-output` it is 0.61 (0.24 to 0.66).
"""

import subprocess
import time
from collections.abc import Sequence
from functools import partial

from benchmarks._operating import serving
from benchmarks.harness import CALLSCHED, MEGABYTE, Result, interleaved, ratios

BYTES = 2_000 * MEGABYTE


def run() -> list[Result]:
    with serving("--network", "star:1T") as (url, _):
        under_call = [*CALLSCHED, "run", "--broker", url, "--node", "a", "--to", "b", "--bandwidth", "100%"]
        middles = {
            "cat": ["cat"],
            "--pace": [*under_call, "--pace", "--", "cat"],
            "--pace-output": [*under_call, "--pace-output", "--", "cat"],
        }
        speeds = interleaved({name: partial(_speed_through, middle) for name, middle in middles.items()})
    return [
        Result("`run --pace -- cat`, over `cat`", ratios(speeds["--pace"], speeds["cat"]), at_least=0.25),
        Result("`run --pace-output -- cat`, over `cat`", ratios(speeds["--pace-output"], speeds["cat"]), at_least=0.25),
        Result("`run --pace -- cat`", speeds["--pace"], "MB/s"),
    ]


def _speed_through(middle: Sequence[str]) -> float:
    """From the first byte on: `run_overhead` has the time to start."""
    zeros = ["dd", "if=/dev/zero", f"bs={MEGABYTE}", f"count={BYTES // MEGABYTE}", "status=none"]
    with (
        subprocess.Popen(zeros, stdout=subprocess.PIPE) as source,
        subprocess.Popen(middle, stdin=source.stdout, stdout=subprocess.PIPE, bufsize=0) as passing,
    ):
        assert passing.stdout is not None
        first = passing.stdout.read(1)
        started = time.perf_counter()
        rest = int(subprocess.check_output(["wc", "-c"], stdin=passing.stdout))
        seconds = time.perf_counter() - started
    assert len(first) + rest == BYTES
    return BYTES / MEGABYTE / seconds
