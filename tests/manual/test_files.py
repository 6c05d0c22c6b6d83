"""The examples of docs/files.md and docs/formats.md."""

import shutil

from callsched import load_network, read_log
from tests.manual.reader import Reader, blocks
from tests.support.checkout import CHECKOUT
from tests.support.command import callsched


def test_the_log_on_the_network_gives_the_schedule(saved):
    (network,), (log, schedule) = blocks("docs/files.md", "toml"), blocks("docs/files.md", "csv")
    out = saved("", "schedule.csv")
    callsched("simulate", saved(log), "--network", saved(network, "network.toml"), "--out", out)
    assert sorted(out.read_text().splitlines()) == sorted(schedule.splitlines())


def test_exports_are_read_as_they_are(shell, tmp_path):
    for sample, name in ("zeek.log", "conn.log"), ("asterisk.csv", "Master.csv"):
        shutil.copy(CHECKOUT / "tests" / "samples" / sample, tmp_path / name)
    _, simulated = Reader(shell).follow("docs/formats.md")
    converted, exported = (read_log(tmp_path / name, load_network("star:1G")) for name in ("calls.csv", "conn.log"))
    assert list(converted.calls) == list(exported.calls) != []
    assert "makespan" in simulated
