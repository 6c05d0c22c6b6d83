"""Reading large files: against a bare pass of `csv.reader`, the first release, and a tenth of each.

A million rows of native CSV ranged from 12 to 13 passes, and take 10.0 times as long as a tenth of them. `convert` of
them takes 0.95 (0.91 to 1.13) of the release's processor time. Eight other kinds of export and network file take 7.4 to
11.1 times the time of a tenth of their records, and 5.6 to 12.4 times the memory. `levels --json` on 10,000 Slurm hosts
takes 1.7 (1.5 to 1.9) times as long as on three nodes.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks import _logs
from benchmarks._versions import Variables, both_versions
from benchmarks.harness import CALLSCHED, MEGABYTE, Result, interleaved, ratios, real_input, run_child

ROWS = 1_000_000
EXPORTED_ROWS = 300_000
NODES = 200_000
ROUNDS = 3

_TIMED = """
import csv, sys, time
from callsched_controller.network.files import load_network
from callsched_testbed.logs import LogOptions, read_log
started = time.perf_counter()
{}
seconds = time.perf_counter() - started
# Not `ru_maxrss`, which starts at the parent's peak and so hides a small reader's.
print(seconds, next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""
_BARE = _TIMED.format("for _ in csv.reader(open(sys.argv[1], newline='')): pass")
_READ = _TIMED.format("log = read_log(sys.argv[1], load_network('star:1G'), LogOptions(bandwidth='1'), note=str)")
_LOAD = _TIMED.format("network = load_network(sys.argv[1], note=str)")


def save(path: Path, write: _logs.Writer, records: int) -> Path:
    with path.open("w", errors="surrogateescape") as out:
        out.writelines(write(records))
    return path


class Cost(NamedTuple):
    seconds: float
    peak_bytes: int


def timed(script: str, path: Path) -> Cost:
    seconds, kibibytes = run_child([sys.executable, "-c", script, path]).output.split()
    return Cost(float(seconds), int(kibibytes) * 1024)


def log_results(what: str, large: Path, small: Path) -> list[Result]:
    rounds = [(timed(_BARE, large), timed(_READ, large), timed(_READ, small)) for _ in range(ROUNDS)]
    bare, whole, tenth = ([child.seconds for child in children] for children in zip(*rounds, strict=True))
    peaks = [child.peak_bytes / MEGABYTE for _, child, _ in rounds]
    return [
        Result(f"reading a million rows of {what}, over a bare csv.reader pass", ratios(whole, bare), at_most=20),
        Result(f"reading a million rows of {what}, over a tenth of them", ratios(whole, tenth), at_most=13),
        Result(f"peak memory for a million rows of {what}", peaks, "MB", at_most=600),
    ]


def levels_result(folder: Path) -> Result:
    large, small = real_input("networks/slurm-10000-hosts.conf"), folder / "three.conf"
    small.write_text("SwitchName=s Nodes=n[1-2]\n")
    seconds = interleaved(
        {
            "large": lambda: run_child([*CALLSCHED, "levels", "--json", "--network", large]).seconds,
            "small": lambda: run_child([*CALLSCHED, "levels", "--json", "--network", small]).seconds,
        }
    )
    measure = "`levels --json` on 10,000 Slurm hosts, over three nodes"
    return Result(measure, ratios(seconds["large"], seconds["small"]), at_most=3)


def convert_result(large: Path) -> Result:
    def seconds(variables: Variables) -> float:
        return run_child(
            [*CALLSCHED, "convert", large, "--out", large.with_name("out.csv")], variables
        ).processor_seconds

    with both_versions() as versions:
        taken = interleaved({name: partial(seconds, variables) for name, variables in versions.items()})
    return Result(
        "`convert` of a million native rows, over the release's", ratios(taken["today"], taken["release"]), at_most=1
    )


def growth_results(what: str, script: str, write: _logs.Writer, records: int, folder: Path) -> list[Result]:
    """Memory is counted beyond what the smallest file takes."""
    paths = [save(folder / str(count), write, count) for count in (20, records // 10, records)]
    rounds = [[timed(script, path) for path in paths] for _ in range(ROUNDS)]
    times = [whole.seconds / tenth.seconds for _, tenth, whole in rounds]
    peaks = [
        (whole.peak_bytes - idle.peak_bytes) / (tenth.peak_bytes - idle.peak_bytes) for idle, tenth, whole in rounds
    ]
    measure = f"{records:,} records of {what}, over a tenth of them"
    return [Result(f"{measure}: time", times, at_most=13), Result(f"{measure}: memory", peaks, at_most=13)]


def run() -> list[Result]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        results = [levels_result(folder), convert_result(save(folder / "large", _logs.native, ROWS))]
        for what, write in ("native CSV", _logs.native), ("nfdump CSV", _logs.nfdump_csv):
            results += log_results(what, save(folder / "large", write, ROWS), save(folder / "small", write, ROWS // 10))
        for what, write in _logs.EXPORTS.items():
            results += growth_results(what, _READ, write, EXPORTED_ROWS, folder)
        for what, write in ("topology.yaml", _logs.slurm_yaml), ("GraphML with labels", _logs.labelled_graphml):
            results += growth_results(what, _LOAD, write, NODES, folder)
    return results
