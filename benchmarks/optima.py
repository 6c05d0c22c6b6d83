"""Published instances with known optima: open shops must be proven, and packings come within a step, in 10 s each."""

import csv
import json
import tempfile
from pathlib import Path

from benchmarks.harness import CALLSCHED, Result, real_input, run_child

SEARCH_SECONDS = 8  # leaves time to start and to read


def run() -> list[Result]:
    index = real_input("optima/index.csv")
    results, seconds = [], []
    with index.open(newline="") as rows, tempfile.TemporaryDirectory() as folder:
        for row in csv.DictReader(rows):
            log, schedule, network = index.with_name(row["file"]), Path(folder) / "best.csv", row["network"]
            options = ["--network", network, f"--time-limit={SEARCH_SECONDS}", "--out", schedule, "--json"]
            search = run_child([*CALLSCHED, "optimum", log, *options])
            run_child([*CALLSCHED, "verify", schedule, "--network", network, "--log", log, "--exact"])
            summary, known = json.loads(search.output), int(row["optimum"])
            slack = 0 if log.name.startswith("taillard") else 1
            results += [
                Result(f"{log.stem}: makespan", [summary["makespan"]], "s", at_least=known, at_most=known + slack),
                Result(f"{log.stem}: bound", [summary["lower_bound"]], "s", at_least=known - slack, at_most=known),
            ]
            seconds.append(search.seconds)
    return [*results, Result("the longest of these searches", [max(seconds)], "s", at_most=10)]
