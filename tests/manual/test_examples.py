import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from callsched_protocol.operators.messages import OPERATOR_REQUEST
from callsched_testbed.logs.schedules import read_schedule
from tests.support.checkout import CHECKOUT
from tests.support.live import eventually

PATH = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (CHECKOUT / "docs" / page).read_text(), re.DOTALL | re.MULTILINE)


def test_the_nightly_backup_runs_as_written(shell, client, tmp_path):
    if shutil.which("rsync") is None:
        pytest.skip("rsync is missing: apt install rsync")
    (tmp_path / "examples").symlink_to(CHECKOUT / "examples")

    def start(block):
        return shell.start("-ec", block, program=["sh"], env=PATH)

    assert blocks("nightly-backup.md", "toml")[0] in (CHECKOUT / "examples" / "nightly-backup.toml").read_text()
    controller, recorder, backups, status, questions = blocks("nightly-backup.md", "sh")
    serving, recording = start("exec " + controller.replace("8080", "0")), start("exec " + recorder)
    serving.says("serving")
    recording.says("recording")
    client.setup("core", "gate", "archive", "100%")  # so that all three are there at once, however busy the machine
    client.wait_for("core", "admitted")
    copying = start(re.sub(r"-s \d+M", "-s 2M", backups))
    eventually(lambda: copying.err.read_text().count("waiting for room on the link 'core' - 'archive'") == 3)
    looking = start("callsched status")
    assert (looking.wait(), looking.out.read_text().count("core - archive lacks")) == (0, 3)
    client.teardown("core", "gate")
    assert copying.wait() == 0
    assert [file.stat().st_size for file in tmp_path.glob("trial/archive/*/data")] == [2**21] * 3
    looking = start(status)
    assert (looking.wait(), "50M" in looking.out.read_text()) == (0, True)
    eventually(lambda: len(read_schedule(tmp_path / "night.csv")) == 5)
    asking = start(questions)
    assert asking.wait() == 0, asking.err.read_text()
    assert asking.lines()[0].startswith("feasible: 5 calls")


@pytest.mark.parametrize("star", ["1G"], indirect=True)
def test_the_readme_copies_a_folder_with_rsync(shell, star, client, tmp_path):
    if shutil.which("rsync") is None:
        pytest.skip("rsync is missing: apt install rsync")
    for folder in ("examples", "docs"):
        (tmp_path / folder).symlink_to(CHECKOUT / folder)
    client.listen("archive")
    (copy,) = [block for block in blocks("../README.md", "sh") if block.startswith("rsync")]
    assert shell.start("-ec", copy, program=["sh"], env=PATH).output() == []
    assert (tmp_path / "trial" / "elastic.md").read_bytes() == (CHECKOUT / "docs" / "elastic.md").read_bytes()
    assert client.wait_for("archive", "released")["reason"] == "teardown"


def test_the_documented_requests_are_valid():
    requests = map(OPERATOR_REQUEST.validate_json, blocks("operating.md", "json")[0].splitlines())
    assert [request.type for request in requests] == ["status", "resend", "cancel"]


@pytest.mark.parametrize(("src", "status"), [("lab", 1), ("office", 0)])
def test_shaping_touches_nothing_for_an_unlisted_destination_or_an_incoming_call(tmp_path, src, status):
    """benchmarks/shaped_link.py runs the rest of the script, in network namespaces."""
    terms = {"CALLSCHED_HOOK_NODE": "lab", "CALLSCHED_CALL_SRC": src, "CALLSCHED_CALL_DST": '.*" || 1 { "'}
    command = [CHECKOUT / "examples" / "shape.sh", "no-such-device", CHECKOUT / "examples" / "shape-sites.txt"]
    done = subprocess.run(command, env=os.environ | terms | {"SHAPE_STATE": str(tmp_path)}, capture_output=True)
    assert (done.returncode, b"is not in" in done.stderr) == (status, bool(status))
    assert list(tmp_path.iterdir()) == []
