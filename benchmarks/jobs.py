"""How long the Facebook hour's jobs take under `ls` and under `fair`, on duplex links.

A job lasts from its first arrival to its last end. docs/policies.md has the results.
"""

import json

from benchmarks.harness import CALLSCHED, Result, real_input, run_child


def run() -> list[Result]:
    command = [*CALLSCHED, "simulate", real_input("logs/FB2010-1Hr-150-0.txt"), "--duplex", "--json"]
    runs = {policy: run_child([*command, "--policy", policy]) for policy in ("ls", "fair")}
    ls, fair = (json.loads(child.output) for child in runs.values())
    processor = runs["fair"].processor_seconds / runs["ls"].processor_seconds
    return [
        Result("Facebook jobs: mean time, ls", [ls["mean_group_time"]], "s"),
        Result("Facebook jobs: mean time, fair", [fair["mean_group_time"]], "s", at_most=56),
        *(
            Result(f"Facebook jobs: {name}, {summary['policy']}", [summary[figure]], "s")
            for name, figure in (("median", "p50_group_time"), ("slowest hundredth", "p99_group_time"))
            for summary in (ls, fair)
        ),
        Result("Facebook jobs: makespan, fair over ls", [fair["makespan"] / ls["makespan"]], at_most=1.02),
        Result("Facebook jobs: processor time, fair over ls", [processor], at_most=3),
    ]
