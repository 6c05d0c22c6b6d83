"""The pages on running commands under calls, and on looking after them."""

import json
import re
import shutil
import tarfile

import pytest

from callsched_controller.network.files import load_network
from callsched_protocol.amounts import readable
from callsched_testbed.logs.schedules import read_schedule
from tests.manual.reader import Reader, blocks, commands
from tests.support.live import eventually

on_a_wide_star = pytest.mark.parametrize("star", ["1G"], indirect=True)


@pytest.fixture
def reader(shell, star):
    """At a site with one file to copy, and an archive in the same folder."""
    if shutil.which("rsync") is None:
        pytest.skip("rsync is missing: apt install rsync")
    (shell.folder / "srv").mkdir()
    (shell.folder / "srv/data").write_text("results")
    shell.env["RSYNC_RSH"] = "examples/local-ssh.sh"
    return Reader(shell, {"/srv": "srv", "-- ssh": "-- examples/local-ssh.sh"})


@on_a_wide_star
def test_a_copy_under_run_reaches_the_archive_and_its_hook(reader, client):
    copy, agent = commands("docs/run.md")
    client.setup("office", "early", "archive", "1M")  # a new agent is told of it, and so shows that it listens
    client.wait_for("office", "admitted")
    reader.run(agent)
    log = reader.folder / "calls.log"
    eventually(log.exists)
    reader.run(copy)
    assert (reader.folder / "lab/data").read_text() == "results"
    eventually(lambda: log.read_text() == "office starts\nlab starts\n")


@on_a_wide_star
def test_the_elastic_recipes_send_and_restore(reader):
    reader.follow("docs/elastic.md")
    assert (reader.folder / "restored/data").read_text() == "results"
    with tarfile.open(reader.folder / "lab.tgz") as archive:
        assert "./data" in archive.getnames()


@on_a_wide_star
def test_an_operator_finds_out_how_the_backups_went(reader, client):
    status, history, cancel, record = commands("docs/operating.md")
    reader.run(record)
    assert reader.start("examples/nightly-backup.sh lab 10M srv/ archive:lab/").wait() == 0
    assert reader.start("examples/nightly-backup.sh office 10M missing/ archive:office/").wait() == 23
    heading, *rows = (line.split() for line in reader.run(history).splitlines()[:3])
    assert heading == blocks("docs/operating.md", "text")[0].splitlines()[0].split()
    assert [(row[3], row[-1]) for row in rows] == [("lab", "0"), ("office", "23")]

    client.setup("studio", "late", "archive", "10M", group="backups")
    client.wait_for("studio", "admitted")
    assert re.search(r"(?ms)^late +studio.*^backups ", reader.run(status))
    reader.run(cancel)
    assert client.wait_for("studio", "released")["reason"] == "cancelled"
    eventually(lambda: len(read_schedule(reader.folder / "tonight.csv")) == 3)


def test_the_help_of_status_names_every_field_of_its_json(shell, star, client):
    for call_id, event in (("active", "admitted"), ("waiting", "queued")):
        client.setup("lab", call_id, "archive", 1)
        client.wait_for("lab", event)
    fields = set(re.findall(r'"(\w+)":', json.dumps(shell.status())))
    assert fields - set(re.findall(r"\w+", shell("status", "--help").stdout)) == set()


def test_the_day_and_night_limits_are_a_network(tmp_path):
    (tmp_path / "network.toml").write_text(blocks("docs/changing.md", "toml")[0])
    network = load_network(str(tmp_path / "network.toml"))
    assert readable(network.capacity(("office", "core"))) in ("5M", "40M")
