"""The list of Theorem 6 at full size: 865,074 calls on 71,563 links, all there at the start.

The first release takes 0.82 GiB for it.
"""

import json
import tempfile
from pathlib import Path

from benchmarks._versions import released_results
from benchmarks.harness import CALLSCHED, Result, run_child


def run() -> list[Result]:
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "calls.csv"
        run_child([*CALLSCHED, "generate", "theorem6", "--out", log])
        simulation = run_child([*CALLSCHED, "simulate", log, "--policy", "dbls", "--json"])
    steps = json.loads(simulation.output)["makespan"]
    released = released_results("worst_case")["Theorem 6: peak memory (aim: 0.5)"]
    return [
        Result("Theorem 6: makespan under dbls", [steps], "steps", at_least=22, at_most=22),
        Result("Theorem 6: peak memory (aim: 0.5)", [simulation.peak_bytes / 2**30], "GiB", at_most=released.median),
        Result("Theorem 6: the release's peak memory", released.samples, "GiB"),
    ]
