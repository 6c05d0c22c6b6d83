"""examples/plain_client.py on Mosquitto, with a real controller or with a test that plays one."""

import ast
import json
import sys
import time

import pytest

from callsched_controller.network import Star
from callsched_controller.settings import Settings
from callsched_protocol.amounts import UNIT
from tests.support.checkout import CHECKOUT
from tests.support.live import eventually
from tests.support.threaded import controller_in_thread

EXAMPLE = CHECKOUT / "examples" / "plain_client.py"
ENDLESS = ("--pieces", 10_000)


@pytest.fixture
def start(mosquitto, shell, client, prefix):
    client.subscribe("request/+")
    client.subscribe("event/+")
    where = ("--host", "127.0.0.1", "--port", mosquitto.port, "--prefix", prefix)
    return lambda *arguments: shell.start(EXAMPLE, *arguments, *where, program=[sys.executable])


def requests(client, type):
    return [request for request in map(json.loads, client.received("request/lab")) if request["type"] == type]


def last_words(process):
    assert process.wait() == 1
    return process.err.read_text().splitlines()[-1]


def test_it_imports_only_paho_and_the_standard_library():
    tree = list(ast.walk(ast.parse(EXAMPLE.read_text())))
    modules = [node.module for node in tree if isinstance(node, ast.ImportFrom)]
    modules += [alias.name for node in tree if isinstance(node, ast.Import) for alias in node.names]
    assert {module.split(".")[0] for module in modules} - sys.stdlib_module_names == {"paho"}


def test_it_waits_sends_and_tears_down(star, start, client):
    client.setup("office", "gate", "archive", 1)
    client.wait_for("office", "admitted")
    holder = start("rack/7", "archive", "25%", "--pieces", 2, "--lease", 600)  # so no repeat comes by itself
    client.wait_for("rack%2F7", "queued")
    assert holder.lines() == []
    client.teardown("office", "gate")
    assert (holder.wait(), holder.lines()) == (0, ["sending piece 1 at 0.25", "sending piece 2 at 0.25"])
    assert client.wait_for("rack%2F7", "released")["reason"] == "teardown"


def test_when_cancelled_it_keeps_its_links_until_it_has_stopped(star, start, client):
    holder = start("lab", "archive", "1", *ENDLESS, "--lease", 600)
    eventually(holder.lines)
    client.setup("office", "next", "archive", 1)
    client.wait_for("office", "queued")
    client.subscribe("answer/desk")
    call_id = client.wait_for("lab", "admitted")["id"]
    client.publish("operator/desk", {"type": "cancel", "token": "1", "src": "lab", "id": call_id})
    assert json.loads(eventually(lambda: client.received("answer/desk"))[0])["result"] == "closing"
    assert last_words(holder) == "released: cancelled"
    client.wait_for("office", "admitted")


def test_it_stops_when_its_controller_goes_away(start, client, mosquitto, prefix):
    with controller_in_thread(Settings(Star(UNIT)), mosquitto.url, prefix):
        holder = start("lab", "archive", "1", *ENDLESS, "--lease", 3)
        eventually(lambda: any(setup["active"] for setup in requests(client, "setup")))
    assert last_words(holder) == "no controller has renewed the lease"
    eventually(lambda: requests(client, "teardown"))


def test_it_starts_on_no_answer_that_is_late_unasked_or_anothers(start, client):
    holder = start("lab", "archive", "1", "--lease", 1)
    first = eventually(lambda: requests(client, "setup"))[0]
    seen_at = time.monotonic()
    eventually(lambda: time.monotonic() > seen_at + 0.85)
    admitted = {"type": "admitted", "id": first["id"], "holder": first["holder"], "bandwidth": 1, "lease": 1}
    fresh = requests(client, "setup")[-1]["token"]
    anothers = admitted | {"holder": "another", "token": fresh, "lease": 600}
    client.publish("event/lab", [admitted | {"token": first["token"]}, admitted, anothers])
    count = len(requests(client, "setup"))
    eventually(lambda: len(requests(client, "setup")) > count + 2)
    assert (holder.stop(), holder.lines()) == (1, [])
    eventually(lambda: requests(client, "teardown"))


def test_it_stops_when_told_that_its_call_waits(start, client):
    holder = start("lab", "archive", "1", *ENDLESS, "--lease", 600)
    setup = eventually(lambda: requests(client, "setup"))[0]
    client.publish("event/lab", [setup | {"type": "admitted"}])
    eventually(holder.lines)
    client.publish("event/lab", [setup | {"type": "queued"}])
    assert last_words(holder) == "queued: the call is lost"


@pytest.mark.parametrize(("bandwidth", "named"), [("fast", "'fast'"), ("2", "capacity")])
def test_it_says_why_it_is_rejected(star, start, bandwidth, named):
    said = last_words(start("lab", "archive", bandwidth))
    assert said.startswith("rejected: ")
    assert named in said
