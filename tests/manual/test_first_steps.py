"""The README, and then the walk-through, in one folder and on the broker that they start."""

import os
import socket
import sys
from types import SimpleNamespace

import pytest

from callsched_testbed.logs.schedules import read_schedule
from tests.manual.reader import Reader, blocks, commands
from tests.support.checkout import CHECKOUT
from tests.support.live import eventually


@pytest.fixture
def reader(shell_on):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    broker = SimpleNamespace(url=f"mqtt://127.0.0.1:{port}")
    ours = {"callsched broker": f"callsched broker --port {port}", "--http 8080": "--http 0"}
    return Reader(shell_on(broker), ours | {f"head -c {size}M": "head -c 2M" for size in (90, 30, 50)})


def follow_the_readme(reader):
    gain, _, copy = reader.follow("README.md")
    assert gain == blocks("README.md", "text")[0]
    assert (reader.folder / "trial/glossary.md").read_bytes() == (CHECKOUT / "docs/glossary.md").read_bytes()
    (program,) = blocks("README.md", "python")
    program = program.replace("mqtt://localhost:1883", reader.shell.broker.url)
    assert reader.shell.start("-c", program, program=[sys.executable]).output() == ["sending at 20000000"]
    return copy


def test_the_readme_and_the_walk_through_run_in_one_folder_and_a_second_time(reader, plain_client):
    assert "teardown" in follow_the_readme(reader)
    assert blocks("docs/nightly-backup.md", "toml")[0] in (CHECKOUT / "examples/nightly-backup.toml").read_text()
    servers, backups, status, questions = commands("docs/nightly-backup.md")
    reader.stop("controller")
    reader.run(servers)
    client = plain_client(reader.shell.broker)
    client.setup("core", "gate", "archive", "100%")  # so that all three are there at once, however busy the machine
    client.wait_for("core", "admitted")
    copying = reader.start(backups)
    eventually(lambda: copying.err.read_text().count("waiting for room on the link 'core' - 'archive'") == 3)
    client.teardown("core", "gate")
    assert copying.wait() == 0
    assert [os.path.getsize(file) for file in reader.folder.glob("trial/archive/*/data")] == [2**21] * 3
    assert "50M" in reader.run(status)
    assert reader.run(questions).count("backup-") >= 3
    assert len(read_schedule(reader.folder / "trial/night.csv")) == 7
    assert (reader.folder / "trial/night.html").stat().st_size
    reader.stop("controller")
    assert follow_the_readme(reader).count("teardown") == 8


def test_the_example_of_the_engine_runs(shell):
    (program,) = blocks("docs/architecture.md", "python")
    assert shell.python(program).output() == ["admitted ['second']"]
