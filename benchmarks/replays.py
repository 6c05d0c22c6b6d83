"""Live replays against the ideal, one controller against many, and what an idle controller costs.

Controllers are compared on a tree of 20 nodes. The ratio ranged from 1.03 to 1.05 under `ls`, and from 1.06 to 1.09
under `lsl`.
"""

import json
import random
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.harness import CALLSCHED, MEGABYTE, Missing, Result, interleaved, ratios, real_input, run_child
from callsched_controller.network.files import network_toml
from callsched_testbed.generators.trees import random_tree
from callsched_testbed.local import brokers
from callsched_testbed.local.processes import Child

IDEAL_SECONDS = 64.531  # of the first 3,000 Facebook calls under ls, counted apart from callsched
IDLE_SECONDS = 10
TREE = random_tree(20, seed=3)


def run() -> list[Result]:
    if brokers.find_mosquitto() is None:
        raise Missing("Mosquitto is missing: apt install mosquitto")
    with brokers.mosquitto() as broker, tempfile.TemporaryDirectory() as folder:
        network = Path(folder, "tree.toml")
        network.write_text(network_toml(TREE))
        return [*_idle(broker.url, network), *_one_against_many(broker.url, network), *_facebook(broker.url)]


def _makespan(*arguments: str | Path) -> float:
    """A replay exits with an error unless every call ran whole and no link was overbooked."""
    return float(json.loads(run_child([*CALLSCHED, "replay", *arguments, "--json"]).output)["makespan"])


def _facebook(url: str) -> list[Result]:
    replay = (real_input("logs/FB2010-1Hr-150-0.txt"), "--limit", "3000", "--speed", "4")
    with brokers.embedded() as embedded:
        runs = {
            "Mosquitto": lambda: _makespan(*replay, "--broker", url) / IDEAL_SECONDS,
            "the embedded broker": lambda: _makespan(*replay, "--broker", embedded.url) / IDEAL_SECONDS,
        }
        return [
            Result(f"3,000 Facebook calls at speed 4 on {name}: makespan over the ideal", samples, at_most=1.1)
            for name, samples in interleaved(runs, rounds=3).items()
        ]


def _one_against_many(url: str, network: Path) -> list[Result]:
    log, chance = network.with_name("log.csv"), random.Random(0)
    rows = ["src,dst,bandwidth,duration,arrival"]
    for _ in range(200):
        src, dst = chance.sample(sorted(TREE.levels), 2)
        bandwidth, duration, arrival = chance.choice([0.1, 0.25, 0.5]), chance.uniform(0.1, 0.3), chance.uniform(0, 2)
        rows.append(f"{src},{dst},{bandwidth},{duration:.3f},{arrival:.3f}")
    log.write_text("\n".join(rows) + "\n")

    def compared(policy: str) -> Result:
        replay = (log, "--network", network, "--broker", url, "--policy", policy, "--controllers")
        runs = {"one": lambda: _makespan(*replay, "1"), "many": lambda: _makespan(*replay, "per-root")}
        makespans = interleaved(runs, rounds=3)
        measure = f"20-node tree under {policy}: makespan with {len(TREE.roots)} controllers over that with one"
        return Result(measure, ratios(makespans["many"], makespans["one"]), at_most=1.15)

    return [compared("ls"), compared("lsl")]


def _idle(url: str, network: Path) -> list[Result]:
    """One controller of two, each with its journal, so that what they say to each other counts too."""
    command = [*CALLSCHED, "controller", "--broker", url, "--network", str(network), "--roots"]
    pair = [
        Child("a controller", [*command, ",".join(roots)], network.with_name(f"{roots[0]}.log"))
        for roots in (TREE.roots[:1], TREE.roots[1:])
    ]
    try:
        for controller in pair:
            controller.start()
            controller.wait_for_output('"serving"')
        process = psutil.Process(pair[0].process.pid)
        process.cpu_percent()
        time.sleep(IDLE_SECONDS)
        return [
            Result("idle controller: memory", [process.memory_info().rss / MEGABYTE], "MB", at_most=80),
            Result("idle controller: CPU", [process.cpu_percent()], "% of a core", at_most=1),
        ]
    finally:
        for controller in pair:
            controller.stop()
