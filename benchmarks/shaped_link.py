"""Real TCP transfers over a link shaped by `tc`, between two network namespaces: with `callsched run`, and without.

Six senders each pace themselves to the rate they were promised, and the link carries three such rates.
"""

import contextlib
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks._namespaces import host, measured_apart
from benchmarks._operating import serving
from benchmarks.harness import CALLSCHED, Result
from callsched_testbed.local.processes import Child

LINE = "40mbit"
CAPACITY = "36M"  # the rest is for the headers of TCP, IP and Ethernet
PROMISED = 12_000_000
TRANSFERS = 6

_TRANSFER = [sys.executable, "-I", str(Path(__file__).with_name("_transfer.py"))]
_FAR_END = "10.0.0.2"


def run() -> list[Result]:
    shares = measured_apart(_measure)
    return [
        Result("share of the promised rate under `run`: the slowest", [min(shares["with"])], at_least=0.9),
        Result("share of the promised rate under `run`", shares["with"]),
        Result("share of the promised rate without it", shares["without"], at_most=0.9),
        Result("share taken by a sender at twice its rate, under examples/shape.sh", shares["greedy"], "x", 1.05, 0.9),
    ]


def _measure() -> dict[str, list[float]]:
    with host([*_TRANSFER, "receive"]) as sink:
        _lay_link(sink)
        with serving("--network", f"star:{CAPACITY}") as (url, _):
            terms = ["--node", "lab", "--to", "archive", "--bandwidth", str(PROMISED), "--quiet"]
            under_call = [*CALLSCHED, "run", "--broker", url, *terms, "--"]
            shares = {"with": _send(under_call, TRANSFERS), "without": _send(_pacing(PROMISED), TRANSFERS)}
            with _shaping(url):
                shares["greedy"] = _send([*under_call, *_pacing(2 * PROMISED)], 1)
            return shares


def _lay_link(far_pid: int) -> None:
    far = f"nsenter --target {far_pid} --net"
    for command in (
        "ip link set lo up",
        f"ip link add name near type veth peer name far netns {far_pid}",
        "ip address add 10.0.0.1/24 dev near",
        "ip link set dev near up",
        f"{far} ip address add {_FAR_END}/24 dev far",
        f"{far} ip link set dev far up",
        f"tc qdisc add dev near root tbf rate {LINE} burst 32kb latency 50ms",
    ):
        subprocess.run(command.split(), check=True)


@contextlib.contextmanager
def _shaping(url: str) -> Iterator[None]:
    """The example's hook, which must leave no class behind."""
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "sites").write_text(f"archive {_FAR_END}/32\n")
        hook = shlex.join([str(Path(__file__).parents[1] / "examples" / "shape.sh"), "near", "sites"])
        command = [*CALLSCHED, "agent", "--broker", url, "--node", "lab", "--on-admit", hook, "--on-release", hook]
        agent = Child("the agent", command, Path(folder) / "log", {"SHAPE_STATE": folder})
        agent.start()
        try:
            agent.wait_for_output("listening")
            yield
            agent.wait_for_output("released")
        finally:
            agent.stop()
        assert "hook" not in agent.output(), agent.output()
    assert not subprocess.check_output(["tc", "class", "show", "dev", "near"])


def _pacing(rate: int) -> list[str]:
    return ["env", f"CALLSCHED_BYTES_PER_SECOND={rate // 8}"]


def _send(wrapper: Sequence[str], count: int) -> list[float]:
    command = [*wrapper, *_TRANSFER, "send", _FAR_END]
    senders = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(count)]
    return [float(sender.communicate()[0]) / PROMISED for sender in senders]
