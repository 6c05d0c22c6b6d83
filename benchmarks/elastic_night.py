"""A night of unequal rsync jobs from three sites, over links shaped by `tc`: with elastic calls, and with no tool.

Each site and the archive is a network namespace behind one router, where the broker runs, so the calls' messages cross
the shaped links too. When half of the night's bytes have arrived, the studio starts a transfer at a fixed rate.

Eight jobs of 5 to 110 MB go to an archive with a line of 60 Mbit/s, with BBR as TCP's congestion control. Floors are a
tenth, and 95% of each line can be booked. The fixed call sends 25 Mbit/s for 4 s.

A night takes 50 s, so starting eight `run`s at once on two cores counts: once they have started, the archive's line is
as full as with no tool. The nights' ratio ranged from 1.07 to 1.10, with other work on the cores; at a load average of
about 10 it was 1.23.
"""

import contextlib
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks._namespaces import Samples, host, measured_apart
from benchmarks._operating import serving
from benchmarks.harness import CALLSCHED, MEGABYTE, Missing, Result, ratios

LINES = {"lab": 40_000_000, "office": 20_000_000, "studio": 40_000_000, "archive": 60_000_000}
JOBS = {"lab": [110, 35, 10], "office": [50, 15], "studio": [70, 25, 5]}  # in megabytes
BOOKABLE_PERCENT = 95  # the rest is for the headers of TCP, IP and Ethernet
FLOOR = "10%"
FIXED_RATE = 25_000_000
NIGHTS = 3

_TRANSFER = [sys.executable, "-I", str(Path(__file__).with_name("_transfer.py"))]
_REMOTE_SHELL = [sys.executable, "-I", str(Path(__file__).with_name("_remote_shell.py"))]
_SUBNETS = {name: f"10.0.{number}" for number, name in enumerate(LINES)}
_ARCHIVE = f"{_SUBNETS['archive']}.2"
_BROKER_PORT = 1883
_LONGEST_NIGHT_SECONDS = 300


def run() -> list[Result]:
    if shutil.which("rsync") is None:
        raise Missing("rsync is missing: apt install rsync")
    samples = measured_apart(_measure)
    nights = ratios(samples["night with"], samples["night without"])
    return [
        Result("the night with floors and ceilings, over the night with no tool", nights, at_most=1.15),
        Result("the night with no tool", samples["night without"], "s"),
        Result("share of its rate that a fixed call in the middle keeps", samples["share with"], at_least=0.97),
        Result("share of its rate that it keeps with no tool", samples["share without"]),
    ]


def _measure() -> Samples:
    samples: Samples = {}
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        hosts = {site: stack.enter_context(host(["sh", "-c", "echo; exec cat"])) for site in JOBS}
        hosts["archive"] = stack.enter_context(host([*_REMOTE_SHELL, "serve"]))
        _lay_links(hosts)
        sink = [*_on(hosts["archive"]), *_TRANSFER, "receive"]
        stack.enter_context(subprocess.Popen(sink, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        network = _write_network(folder / "network.toml")
        stack.enter_context(serving("--network", str(network), broker_settings=[f"listener {_BROKER_PORT}"]))
        for _ in range(NIGHTS):
            for kind in ("with", "without"):
                seconds, share = _night(hosts, folder, has_calls=kind == "with")
                samples.setdefault(f"night {kind}", []).append(seconds)
                samples.setdefault(f"share {kind}", []).append(share)
    return samples


def _on(pid: int) -> list[str]:
    return ["nsenter", "--target", str(pid), "--net"]


def _lay_links(hosts: dict[str, int]) -> None:
    commands = ["ip link set lo up"]
    for name, pid in hosts.items():
        far, subnet = shlex.join(_on(pid)), _SUBNETS[name]
        shaped = f"root tbf rate {LINES[name]}bit burst 32kb latency 50ms"
        commands += [
            f"ip link add name {name} type veth peer name line netns {pid}",
            f"ip address add {subnet}.1/24 dev {name}",
            f"ip link set dev {name} up",
            f"tc qdisc add dev {name} {shaped}",
            f"{far} ip address add {subnet}.2/24 dev line",
            f"{far} ip link set dev line up",
            f"{far} ip route add default via {subnet}.1",
            f"{far} tc qdisc add dev line {shaped}",
        ]
    for command in commands:
        subprocess.run(command.split(), check=True)
    Path("/proc/sys/net/ipv4/ip_forward").write_text("1")  # each namespace has its own


def _write_network(path: Path) -> Path:
    links = (
        f'{{ a = "core", b = "{name}", capacity = {line * BOOKABLE_PERCENT // 100} }}' for name, line in LINES.items()
    )
    path.write_text(f"links = [{', '.join(links)}]\n")
    return path


def _under_call(site: str, *terms: str) -> list[str]:
    broker = f"mqtt://{_SUBNETS[site]}.1:{_BROKER_PORT}"
    return [*CALLSCHED, "run", "--broker", broker, "--node", site, "--to", "archive", "--quiet", *terms, "--"]


def _night(hosts: dict[str, int], folder: Path, *, has_calls: bool) -> tuple[float, float]:
    """Its seconds, and the share of its rate that the fixed transfer got."""
    total = MEGABYTE * sum(map(sum, JOBS.values()))
    with tempfile.TemporaryDirectory(dir=folder) as archive:
        started, backups = time.monotonic(), []
        for site, sizes in JOBS.items():
            elastic = _under_call(site, "--bandwidth", FLOOR, "--ceiling", "100%", "--pace") if has_calls else []
            for size in sizes:
                source = folder / f"{site}-{size}"
                with source.open("wb") as file:
                    file.truncate(size * MEGABYTE)
                rsync = ["rsync", "--inplace", "-e", shlex.join([*elastic, *_REMOTE_SHELL])]
                backups.append(subprocess.Popen([*_on(hosts[site]), *rsync, source, f"{_ARCHIVE}:{archive}/"]))
        while _bytes_in(archive) < total / 2:
            assert time.monotonic() - started < _LONGEST_NIGHT_SECONDS
            assert not any(backup.poll() for backup in backups)
            time.sleep(0.1)
        fixed = _under_call("studio", "--bandwidth", str(FIXED_RATE)) if has_calls else []
        sending = ["env", f"CALLSCHED_BYTES_PER_SECOND={FIXED_RATE // 8}", *_TRANSFER, "send", _ARCHIVE]
        share = float(subprocess.check_output([*_on(hosts["studio"]), *fixed, *sending])) / FIXED_RATE
        statuses = [backup.wait(_LONGEST_NIGHT_SECONDS) for backup in backups]
        seconds = time.monotonic() - started
        assert not any(statuses), statuses
        assert _bytes_in(archive) == total
    return seconds, share


def _bytes_in(folder: str) -> int:
    return sum(file.stat().st_size for file in Path(folder).iterdir())
