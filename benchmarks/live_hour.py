"""The whole Facebook hour through Mosquitto at speed 10, beside the first release. It takes half an hour.

Every call must run once, and no link be overbooked. A link stands idle from each teardown until the next call hears of
its admission, which takes longest in the bursts, when tens of thousands of calls arrive at once. A lower speed
stretches the hour less.
"""

import json

from benchmarks._versions import both_versions
from benchmarks.harness import CALLSCHED, Missing, Result, real_input, run_child
from callsched_testbed.local import brokers

_MOST = {"today": 1.2, "release": None}


def run() -> list[Result]:
    log = real_input("logs/FB2010-1Hr-150-0.txt")
    if brokers.find_mosquitto() is None:
        raise Missing("Mosquitto is missing: apt install mosquitto")
    simulated = json.loads(run_child([*CALLSCHED, "simulate", log, "--json"]).output)["makespan"]
    results = []
    with both_versions() as versions:
        for name, variables in versions.items():
            with brokers.mosquitto() as broker:  # the replay fails if a call is lost, or a link overbooked
                replay = run_child(
                    [*CALLSCHED, "replay", log, "--speed=10", "--broker", broker.url, "--json"], variables
                )
            stretch = json.loads(replay.output)["makespan"] / simulated
            results.append(
                Result(f"the hour live, over its simulated makespan: {name}", [stretch], at_most=_MOST[name])
            )
    return results
