import io
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
from rich.console import Console

from callsched_agents.uplink import Uplink
from callsched_controller.network import Tree
from callsched_controller.network.timetables import EVERY_DAY, Entry, Line
from callsched_protocol.amounts import UNIT, parse_bandwidth
from callsched_protocol.broker import Broker
from callsched_protocol.times import SECOND
from callsched_protocol.topics import Topics
from callsched_testbed.analysis.simulation import simulate
from callsched_testbed.analysis.transfer import Transfer
from callsched_testbed.logs.log import Log, LoggedCall
from callsched_testbed.replay.demo import example_log
from callsched_testbed.replay.picture import picture
from callsched_testbed.replay.player import Player, Turn
from tests.support.checkout import CHECKOUT


@pytest.mark.parametrize("name", ["office", "sites"])
def test_an_example_takes_about_a_quarter_of_a_minute_and_has_calls_wait(name):
    summary = simulate(example_log(name)).summary
    assert 12 * SECOND < summary.makespan_ns < 15 * SECOND
    assert summary.peak_waiting >= 10


@pytest.mark.parametrize("encoding", ["utf-8", "ascii"])
async def test_the_picture_shows_links_and_waiting_calls_on_a_small_terminal(encoding):
    log = example_log("sites")
    player = Player(log, Uplink(Broker(), Topics()), 1, print)  # never connected
    for position, row in enumerate(simulate(log).schedule):
        if row.arrival_ns <= 6 * SECOND < row.end_ns:
            turns = player.active if row.start_ns <= 6 * SECOND else player.waiting
            turns[position] = Turn(position, log.calls[position])
    console = Console(file=io.TextIOWrapper(io.BytesIO(), encoding), width=80, height=24)
    console.print(picture(player, console))
    lines = console.file.buffer.getvalue().decode(encoding).splitlines()
    used = sum(turn.call.bandwidth for turn in player.active.values() if "design" in (turn.call.src, turn.call.dst))
    bar = next(line for line in lines if "design" in line)
    assert bar.count("▆") + bar.count("#") == 30 * used // log.network.capacity(("oslo", "design")) > 0
    assert bar.rstrip().endswith("waiting")
    assert any(line.startswith(next(iter(player.waiting.values())).call.id) for line in lines)
    assert len(lines) <= 22


def test_the_office_has_a_call_that_grows_and_makes_way():
    changes = []
    simulate(example_log("office"), on_rate=changes.append)
    first, *rest, last = (change.rate for change in changes if change.id == "mirror")
    assert min(first, last) > 4 * min(rest)


async def test_the_picture_shows_what_is_lent():
    log = example_log("office")
    player, mirror = Player(log, Uplink(Broker(), Topics()), 1, print), log.calls[-1]
    turn = player.active[0] = Turn(0, mirror)
    turn.transfer = Transfer(mirror, 0)
    turn.transfer.change_rate(0, 10 * mirror.bandwidth)
    console = Console(file=io.StringIO(), width=90, height=24)
    console.print(picture(player, console))
    assert f"{'▆' * 2}{'░' * 18}{'·' * 20}   500M of 1G" in console.file.getvalue()
    assert "50M  borrows 450M more" in console.file.getvalue()


async def test_the_picture_shows_each_direction_with_the_capacity_in_force():
    closed_at_night = Line(4 * UNIT, (Entry(EVERY_DAY, 0, 3600, 0),))
    network = Tree({("a", "b"): UNIT}, lines={("a", "b"): closed_at_night})
    log = Log([LoggedCall("copy", "a", "b", UNIT, SECOND).asking_for(parse_bandwidth("50%"))], network)
    player = Player(log, Uplink(Broker(), Topics()), 1, print)
    player.waiting[0] = Turn(0, log.calls[0])
    console = Console(file=io.StringIO(), width=90, height=24)
    console.print(picture(player, console))
    assert re.search(r"b in .* 0 of 0 +1 waiting *\n.*b out .* 0 of 4 ", console.file.getvalue())
    assert re.search(r"50% +waits .* for a - b", console.file.getvalue())


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=150, **options)
    assert done.returncode == 0, done.stderr
    return done


def docker_context(folder):
    """What .dockerignore lets through."""
    allowed = [line[1:] for line in (CHECKOUT / ".dockerignore").read_text().splitlines() if line.startswith("!")]
    for source in (path for pattern in allowed for path in CHECKOUT.glob(pattern)):
        copy = folder / source.relative_to(CHECKOUT)
        copy.parent.mkdir(parents=True, exist_ok=True)
        (shutil.copytree if source.is_dir() else shutil.copy)(source, copy)
    return folder


def git_repository(folder):
    """What git would commit, whether it has been committed or not."""
    if shutil.which("git") is None:
        pytest.skip("git is missing: apt install git")
    shutil.copytree(CHECKOUT, folder, ignore=shutil.ignore_patterns(".*", "__pycache__", "tests", "docs", "dist"))
    run("git", "init", "--quiet", cwd=folder)
    run("git", "add", ".", cwd=folder)
    identity = ("-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false")
    run("git", *identity, "commit", "--quiet", "--no-verify", "--message", "Copy", cwd=folder)
    return folder


@pytest.mark.parametrize(("source", "example", "calls"), [("wheel", "office", 47), ("git", "sites", 64)])
def test_the_demo_runs_when_installed_outside_the_checkout(source, example, calls, tmp_path):
    checkout, home = (docker_context if source == "wheel" else git_repository)(tmp_path / "checkout"), tmp_path / "venv"
    requirement = f"git+{checkout.as_uri()}"
    if source == "wheel":
        run(sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path, cwd=checkout)
        (requirement,) = tmp_path.glob("*.whl")
    venv.create(home)
    # It borrows our dependencies. A folder named in a .pth file is not searched for more, so not our callsched.
    (packages,) = home.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    quick = ("--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed", "--no-compile")
    run(home / "bin/python", "-m", "pip", "install", *quick, requirement, cwd=tmp_path)
    shutil.rmtree(checkout)

    environment = {"PATH": os.defpath, "TMPDIR": str(tmp_path), "CALLSCHED_BROKER": "the demo ignores this"}
    options = {"cwd": tmp_path, "env": environment}
    where = "from callsched_testbed.local.brokers import shipped; print(shipped('deploy/mosquitto.conf'))"
    assert Path(run(home / "bin/python", "-c", where, **options).stdout.strip()).is_relative_to(packages)
    done = run(home / "bin/callsched", "demo", example, "--speed", 20, "--json", **options)
    assert json.loads(done.stdout)["calls"] == calls
    assert "every call ran once" in done.stderr
    assert "\x1b" not in done.stderr
    assert len(list(packages.glob("callsched*/py.typed"))) == 5
