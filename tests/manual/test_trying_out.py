"""The examples of docs/simulation.md and docs/testbed.md."""

import pytest

from callsched_testbed.logs.schedules import read_schedule
from tests.manual.reader import Reader, blocks, commands


def test_a_log_is_simulated_checked_and_drawn(shell, tmp_path, monkeypatch, capsys):
    pytest.importorskip("ortools")
    reader = Reader(shell, {"--time-limit 10": "--time-limit 0.2"})
    simulated, checked, _, elastic, timetabled, shortest = reader.follow("docs/simulation.md")
    assert all("makespan" in printed for printed in (simulated, timetabled, shortest))
    assert all("feasible: 120 calls" in printed for printed in (checked, elastic))
    assert "schedule.csv" in (tmp_path / "report.html").read_text()

    monkeypatch.chdir(tmp_path)
    exec(*blocks("docs/simulation.md", "python"), {})
    _mean_wait, *calls = capsys.readouterr().out.splitlines()
    assert [call.split()[0] for call in calls] == ["1", "2", "3"]


def test_a_log_is_replayed_and_a_testbed_stays_up(shell, tmp_path):
    reader = Reader(shell, {"--speed 2": "--speed 30", "8080": "0"})
    for block in commands("docs/testbed.md"):
        reader.run(block)
    logged = read_schedule(tmp_path / "schedule.csv")
    assert len(logged) == len((tmp_path / "examples" / "sites.csv").read_text().splitlines()) - 1
    assert "workshop" in shell("status").stdout
    reader.stop("testbed")
