"""docs/deployment.md from step 2 on, with a folder of the test's in place of /etc, and no systemd."""

import re
import shlex
import shutil
import socket

import pytest

from callsched_testbed.local.brokers import find_mosquitto
from tests.manual.reader import Reader, blocks, commands
from tests.support.checkout import CHECKOUT

PAGE = "docs/deployment.md"


def test_the_steps_lead_to_a_backup_that_the_operator_sees(secrets, shell):
    """`secrets` skips where OpenSSL or Mosquitto is missing."""
    if shutil.which("rsync") is None:
        pytest.skip("rsync is missing: apt install rsync")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    folder = shell.folder
    del shell.env["CALLSCHED_BROKER"], shell.env["CALLSCHED_PREFIX"]
    shell.env |= {"HOME": str(folder), "RSYNC_RSH": str(CHECKOUT / "examples/local-ssh.sh")}
    (folder / "deploy").symlink_to(CHECKOUT / "deploy")
    ours = {
        "cp -r deploy": "cp -rL deploy",
        "sudo ": "",
        "-o mosquitto ": "",
        "systemctl": ": systemctl",
        "@broker.example.org": "@localhost",
        "@localhost": f"@localhost:{port}",
        "listener 8883": f"listener {port}",
        "/usr/sbin/mosquitto": f"exec {find_mosquitto()}",
    }
    reader = Reader(shell, ours)
    prepare, operator, broker, controller, _ = commands("docs/deployment.md")
    reader.run(prepare)
    shell.folder = setup = folder / "callsched-setup"
    reader.start(broker).says("running")
    reader.run(controller)

    for made_by_packages in ("mosquitto/conf.d", "mosquitto/certs", "systemd/system"):
        (folder / "etc" / made_by_packages).mkdir(parents=True)
    reader.replace["/etc/"] = f"{folder}/etc/"
    steps = [block for block in blocks(PAGE, "sh") if "/etc/" in block and "sudo" in block]
    assert [reader.run(step) for step in steps] == ["", "", "admitted\n"]
    for deployed in ("mosquitto-secure.conf", "controller.env", "callsched-controller.service"):
        named = re.findall(r"(?m)^\w.*?/(etc/\S+)", (setup / deployed).read_text())
        assert named
        assert [path for path in named if not (folder / path).exists()] == []

    *variables, job = blocks(PAGE, "crontab")[0].splitlines()
    _, script, site, floor, _, _ = job.rsplit(maxsplit=5)
    variables = [line for line in variables if not line.startswith("PATH=")]
    reader.run(shlex.join(["env", *variables, f"{CHECKOUT}/examples/{script}", site, floor, "ca.crt", "archive:lab/"]))
    assert (setup / "lab/ca.crt").exists()
    seen = reader.run(operator)
    assert re.search(r" up +core", seen)
    assert len(re.findall(r"(?m) lab +archive .* teardown +0$", seen)) == 2
