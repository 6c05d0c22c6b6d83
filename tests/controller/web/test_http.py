import json
import re
import resource
import socket
import subprocess
import sys
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, Request, build_opener

import pytest
from prometheus_client.parser import text_string_to_metric_families

from callsched_controller.journal.sqlite import PAGE_BYTES
from callsched_controller.web.metrics import LINKS_EXPORTED
from callsched_controller.web.server import parse_address
from callsched_protocol.errors import InputError
from tests.support.checkout import CHECKOUT
from tests.support.live import eventually


def url_of(controller):
    return controller.wait_for_log('"event": "dashboard"')["url"]


def get(url, method="GET"):
    try:
        with build_opener(ProxyHandler({})).open(Request(url, method=method), timeout=30) as response:
            return response.status, response.read().decode()
    except HTTPError as error:
        with error:
            return error.code, error.read().decode()


def metrics(url):
    families = text_string_to_metric_families(get(url + "metrics")[1])
    return {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}


def test_metrics_count_what_happens_and_keep_names_as_text(serve, client):
    url, awkward = url_of(serve("--http", 0)), 'b"}\\\n'
    client.setup("a", "brief", awkward, 1, lease=0.5)
    client.setup("c", "next", awkward, 0.75)
    client.setup("c", "stuck", awkward, 0.5)
    client.setup("c", "huge", awkward, 2)
    client.wait_for("c", "admitted", "next")
    client.wait_for("c", "rejected")
    found = metrics(url)
    assert all(name.startswith("callsched_") for name, *_ in found)
    expected = {
        ("callsched_active_calls",): 1,
        ("callsched_waiting_calls",): 1,
        ("callsched_calls_admitted_total",): 2,
        ("callsched_calls_released_total", "expired"): 1,
        ("callsched_calls_released_total", "teardown"): 0,
        ("callsched_calls_rejected_total", "too_large"): 1,
        ("callsched_wait_seconds_bucket", "+Inf"): 2,
        ("callsched_link_used", "hub", awkward): 0.75,
        ("callsched_link_capacity", "hub", awkward): 1,
    }
    assert {key: found[key] for key in expected} == expected


def test_names_that_come_and_go_make_a_bounded_number_of_series(serve, client):
    url, seen = url_of(serve("--http", 0)), set()
    for wave in "xy":
        calls = [{"type": "setup", "id": f"{wave}{n}", "dst": f"{wave}{n}", "bandwidth": 1} for n in range(1200)]
        client.request("hub", calls)
        client.wait_for("hub", "admitted", f"{wave}1199")
        found = metrics(url)
        seen |= {key for key in found if key[0] == "callsched_link_used"}
        client.request("hub", [call | {"type": "teardown"} for call in calls])
    assert len(seen) == LINKS_EXPORTED
    assert found["callsched_links_omitted",] == 1200


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_health_fails_while_the_broker_or_the_journal_is_away(start_mosquitto, start_controller, plain_client):
    broker = start_mosquitto()
    controller = start_controller(broker, "--http", 0)
    url = url_of(controller)
    assert get(url + "healthz") == (200, "ok: serving\n")

    limits = resource.prlimit(controller.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(controller.process.pid, resource.RLIMIT_FSIZE, (PAGE_BYTES, limits[1]))
    plain_client(broker).setup("a", "1", "b", 1)
    eventually(lambda: get(url + "healthz") == (503, "the journal is away\n"))
    resource.prlimit(controller.process.pid, resource.RLIMIT_FSIZE, limits)
    eventually(lambda: get(url + "healthz")[0] == 200)

    broker.kill()
    eventually(lambda: get(url + "healthz") == (503, "the broker is away\n"))
    assert json.loads(get(url + "view.json")[1])["warnings"] == ["the broker is away"]
    broker.start()
    eventually(lambda: get(url + "healthz")[0] == 200)


def test_the_server_only_reads_and_a_taken_port_is_named(serve, shell):
    url = url_of(serve("--http", 0))
    assert url.startswith("http://127.0.0.1:")
    assert [get(url, "POST")[0], get(url + "server.py")[0]] == [405, 404]
    with socket.create_connection(("127.0.0.1", urlsplit(url).port)) as connection:
        connection.sendall(b"not HTTP\r\n\r\n")
        assert b" 400 " in connection.recv(100)
    refused = shell("controller", "--state", "none", "--http", urlsplit(url).port, status=2)
    assert "already in use" in refused.stderr


def test_addresses():
    assert [parse_address(text)[0] for text in ("80", ":80", "0.0.0.0:80", "[::1]:80")] == [
        *["127.0.0.1"] * 2,
        "0.0.0.0",
        "::1",
    ]
    for text in ("", "localhost", "70000", "http://localhost:80", "::1:80", "٨٠"):
        with pytest.raises(InputError, match="PORT or HOST:PORT"):
            parse_address(text)


def test_only_the_option_loads_the_web_server():
    modules = "callsched.cli, callsched_controller.service.program, callsched_controller.service.operators"
    check = f"import sys, {modules}; print(sys.modules.keys() & {{'aiohttp', 'prometheus_client'}})"
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "set()\n"


def test_every_command_and_the_dashboard_work_under_the_shipped_acl(start_mosquitto, shell_on):
    shell = shell_on(start_mosquitto(f"acl_file {CHECKOUT / 'deploy/callsched.acl'}"))

    def start(user, *arguments):
        login = {"CALLSCHED_BROKER": shell.broker.url.replace("//", f"//{user}@"), "CALLSCHED_PREFIX": "callsched"}
        return shell.start(*arguments, env=login)

    controller = start("controller", "controller", "--state", "none", "--http", 0)
    recorder, agent = start("operator", "record"), start("archive", "agent", "--node", "archive")
    run = start("lab", "run", "--node", "lab", "--to", "archive", "--bandwidth", 1, "--", "sleep", 200)
    recorder.says("recording")
    call_id = json.loads(eventually(agent.lines)[0])["id"]
    url = re.search(r'http://[^"]+', controller.err.read_text())[0]
    assert [call["id"] for call in json.loads(get(url + "view.json")[1])["calls"]] == [call_id]
    assert [start("archive", "cancel", "lab", call_id, "--timeout", 0.5).wait(), run.process.poll()] == [69, None]
    assert [start("operator", "cancel", "lab", call_id).wait(), run.wait()] == [0, 75]
    assert eventually(lambda: recorder.lines()[1:])[0].startswith(f"{call_id},lab,archive,1,")


def test_health_says_what_holds_calls_up_and_stays_good(serve, tmp_path):
    (tmp_path / "net.toml").write_text('links = [{ a = "a", b = "b", capacity = 1, reverse_capacity = 0 }]')
    url = url_of(serve("--network", "net.toml", "--recover", 600, "--http", 0))
    status, body = get(url + "healthz")
    first, pause, closed = body.splitlines()
    assert (status, first, closed) == (200, "ok: serving", "the link b -> a is closed all week")
    assert re.fullmatch(r"the controller is learning .* until \w+ [0-9:]+ UTC, in \d+ s", pause)
    found = metrics(url)
    assert 0 < found["callsched_pause_seconds_left",] <= 600
    assert [found["callsched_links_closed",], found["callsched_link_capacity", "b", "a"]] == [1, 0]
