"""Calls that cannot be batched, on a saturated 150-leaf star with the journal flushed, beside the first release.

150 agents in one process keep 6,000 calls waiting, each too large to share a link. The versions take turns, each with
its own Mosquitto. The ratio ranged from 2.0 to 2.3 on one connection, and from 1.8 to 2.2 with one for each agent.

Each admission waits for a teardown, so agents, broker and controller wait for each other, and use four fifths of two
cores. The commit takes a third of the controller's time, over half of that waiting for the disk. The agents' largest
item is their sockets. uvloop gains nothing that can be measured.
"""

import sys
from functools import partial
from pathlib import Path

from benchmarks._operating import serving
from benchmarks._versions import Variables, both_versions
from benchmarks.harness import Result, interleaved, ratios, run_child

_CONNECTIONS = {"shared": "agents on one connection", "own": "each agent on its own"}


def run() -> list[Result]:
    results = []
    with both_versions() as versions:
        for connections, title in _CONNECTIONS.items():
            rates = interleaved({name: partial(_rate, connections, variables) for name, variables in versions.items()})
            results += [
                Result(
                    f"lone calls, {title}: over the release's", ratios(rates["today"], rates["release"]), at_least=2
                ),
                Result(f"lone calls, {title}", rates["today"], "per s"),
            ]
    return results


def _rate(connections: str, variables: Variables) -> float:
    with serving(variables=variables) as (url, _):
        command = [sys.executable, "-P", Path(__file__).with_name("_lone_callers.py"), url, connections]
        return float(run_child(command, variables).output)
