import os
import re
import shutil
import subprocess
from urllib.parse import quote

import psutil
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from callsched_protocol.broker import Broker
from callsched_protocol.errors import InputError
from callsched_testbed.local.processes import CALLSCHED, Child
from tests.support.checkout import CHECKOUT
from tests.support.command import callsched
from tests.support.relay import Relay

DEPLOY = CHECKOUT / "deploy"
RUN = ("run", "--node", "lab", "--to", "archive", "--bandwidth", 1, "--timeout", 30)
WRONG = "n0t-the-Pa55"


def test_a_wrong_password_says_so_and_is_not_repeated(secrets, secured, tmp_path):
    url = secrets.url(secured, f"lab:{WRONG}")
    (tmp_path / "log.csv").write_text("src,dst,bandwidth,duration\na,b,1,1\n")
    for command in (["controller"], ["agent", "--node", "lab"], ["replay", "log.csv"]):
        done = callsched(*command, "--broker", url, "--ca-file", secrets.ca, status=2, cwd=tmp_path)
        assert "refuses this user and password" in done.stderr
        assert WRONG not in done.stdout + done.stderr


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"CALLSCHED_CA_FILE": "other/ca.crt"}, "is not trusted"),
        ({"CALLSCHED_CA_FILE": ""}, "--ca-file"),
        ({"CALLSCHED_BROKER": "mqtts://lab@localhost:{port}"}, "mismatch"),
        ({"CALLSCHED_BROKER": "mqtts://127.0.0.1:{port}"}, "no user and password"),
    ],
)
def test_an_untrusted_broker_or_a_missing_user_is_named(change, cause, secrets, secured):
    variables = secrets.variables(secured, "lab") | {
        key: text.format(port=secured.port) for key, text in change.items()
    }
    done = callsched(*RUN, "--", "true", status=2, env=os.environ | variables, cwd=secrets.folder)
    assert cause in done.stderr
    assert "Pa55" not in done.stderr


def test_a_client_certificate_names_the_user(secrets, start_mosquitto, start_controller):
    broker = start_mosquitto(*secrets.configuration(wants_certificates=True))

    def showing(certificate):
        variables = secrets.variables(broker, "") | {"CALLSCHED_PASSWORD": ""}
        files = {"CALLSCHED_CERT_FILE": ".crt", "CALLSCHED_KEY_FILE": ".key"} if certificate else {}
        return variables | {name: f"{secrets.folder / certificate}{suffix}" for name, suffix in files.items()}

    start_controller(broker, env=showing("certs/controller"))
    callsched(*RUN, "--", "true", env=os.environ | showing("certs/lab"))
    for certificate in (None, "other/lab"):
        done = callsched(*RUN, "--", "true", status=2, env=os.environ | showing(certificate))
        assert "client certificate" in done.stderr


def test_a_password_reaches_no_command_line_log_or_file(secrets, secured, tmp_path):
    url = secrets.url(secured).replace("//", f"//bridge:{quote(secrets.password('bridge'), safe='')}@")
    command = [*CALLSCHED, "testbed", "--broker", url, "--ca-file", str(secrets.ca)]
    testbed = Child("testbed", command, tmp_path / "log", {"TMPDIR": str(tmp_path)})
    testbed.start()
    try:
        testbed.wait_for_output("Ctrl-C")
        command_lines = [" ".join(child.cmdline()) for child in psutil.Process(testbed.process.pid).children()]
        assert any("controller" in line for line in command_lines)
        assert not any("Pa55" in line for line in command_lines)
        assert not [file for file in tmp_path.rglob("*") if file.is_file() and b"Pa55" in file.read_bytes()]
    finally:
        testbed.stop()


def test_systemd_accepts_the_unit(tmp_path):
    program = shutil.which("systemd-analyze") or pytest.skip("systemd-analyze is missing: apt install systemd")
    unit = tmp_path / "callsched-controller.service"
    unit.write_text((DEPLOY / unit.name).read_text().replace("/opt/callsched/bin/callsched", shutil.which("true")))
    done = subprocess.run([program, "verify", unit], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert unit.name not in done.stderr


def test_the_units_command_serves_with_its_environment(secrets, secured, start_controller, tmp_path):
    def settings(name):
        lines = (DEPLOY / name).read_text().splitlines()
        return dict(line.split("=", 1) for line in lines if "=" in line and not line.startswith("#"))

    def here(text):
        text = text.replace("localhost:8883", f"127.0.0.1:{secured.port}")
        return text.replace("/etc/callsched", str(tmp_path)).replace("%d", str(tmp_path))

    unit = settings("callsched-controller.service")
    (tmp_path / unit["LoadCredential"].partition(":")[0]).write_text(secrets.password("controller") + "\n")
    shutil.copy(secrets.ca, tmp_path)
    shutil.copy(DEPLOY.parent / "examples/sites.toml", tmp_path / "network.toml")
    variables = settings("controller.env") | dict([unit["Environment"].split("=")], CALLSCHED_PREFIX="callsched")
    _, command, *arguments = unit["ExecStart"].split()
    assert command == "controller"
    controller = start_controller(secured, *arguments, env={key: here(value) for key, value in variables.items()})
    assert "oslo" in controller.wait_until_up()["roots"]
    assert "Pa55" not in controller.output()


def test_a_tls_port_that_hangs_up_is_tried_again(secrets, secured, start_controller):
    secured.kill()
    with Relay(secured.port) as proxy:
        variables = secrets.variables(proxy, "controller")
        controller = start_controller(proxy, env=variables, wait=False)
        assert "client certificate" in callsched("status", status=69, env=os.environ | variables).stderr
        controller.wait_for_log("it is not up yet")
        secured.start()
        controller.wait_until_up()


@given(
    st.lists(st.sampled_from(["Qz", "7351", *"/@?#:[]%\\ \t\u2100\udcff"]), min_size=1, max_size=6).map("".join),
    st.sampled_from(["mqtt://", "mqtts://", "", "//", "mqtt:/", "mqtt:", "tcp://", "ws://", "wss://"]),
    st.sampled_from(["127.0.0.1", "127.0.0.1:1", "[::1]/", "127.0.0.1/mqtt"]),
)
@hypothesis_settings(max_examples=2000)
def test_an_address_is_read_with_its_whole_password_or_refused_without_it(password, scheme, host):
    try:
        broker = Broker.from_url(f"{scheme}lab:{password}@{host}")
        assert (broker.username, broker.host in host) == ("lab", True)
        shown = f"{broker} {broker!r}"
    except InputError as error:
        shown = str(error)
        assert "percent-encode" in shown or "not UTF-8" in shown
    assert not re.search("Qz|7351|dcff|\udcff", shown, re.IGNORECASE)


@pytest.mark.parametrize(
    ("command", "url"),
    [
        (["controller"], "mqtt://lab:7351/Qz@127.0.0.1:1"),
        (["status"], "lab:Qz@7351@127.0.0.1:1"),
        (["testbed"], "mqtt://lab:Qz@Qz/7351@127.0.0.1:1"),
        ([*RUN, "--", "true"], "mqtt://lab:Qz\udcff7351@127.0.0.1:1"),
    ],
)
def test_no_command_prints_a_password_that_spoils_the_address(command, url, tmp_path):
    done = callsched(command[0], "--broker", url, *command[1:], status=2, cwd=tmp_path)
    assert not re.search("Qz|7351|dcff", done.stdout + done.stderr, re.IGNORECASE)
