"""`callsched simulate` on the first 200,000 Facebook calls, beside the first release.

The two run in turns, are compared in processor time, and must write the same schedules under each policy. The ratio
ranged from 2.4 to 3.0. The whole command takes 63 µs for each call. A fifth of that is the look at the routes over a
link that has gained room, another quarter is the rest of the waiting list, and no other part is large.
"""

import tempfile
from functools import partial
from pathlib import Path

from benchmarks._versions import Variables, both_versions
from benchmarks.harness import CALLSCHED, Result, interleaved, ratios, real_input, run_child
from callsched_controller.scheduling.policies import POLICIES

CALLS = 200_000


def run() -> list[Result]:
    command = [*CALLSCHED, "simulate", real_input("logs/FB2010-1Hr-150-0.txt"), "--json"]

    def seconds(variables: Variables) -> float:
        return run_child([*command, f"--limit={CALLS}"], variables).processor_seconds

    def results(variables: Variables, options: list[str]) -> tuple[str, bytes]:
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder) / "schedule.csv"
            return run_child([*command, "--limit=30000", *options, "--out", out], variables).output, out.read_bytes()

    trials = [[f"--policy={name}", *more] for name in POLICIES for more in ([], ["--duplex", "--max-wait=5"])]
    with both_versions() as versions:
        samples = interleaved({name: partial(seconds, variables) for name, variables in versions.items()})
        differing = sum(results(versions["today"], trial) != results(versions["release"], trial) for trial in trials)
    return [
        Result(
            "simulate: as fast as the release, in processor time",
            ratios(samples["release"], samples["today"]),
            at_least=2.5,
        ),
        Result("simulate: the whole command, for each call", [1e6 * each / CALLS for each in samples["today"]], "µs"),
        Result(
            f"simulate: of {len(trials)} schedules, those that differ from the release's", [differing], "", at_most=0
        ),
    ]
