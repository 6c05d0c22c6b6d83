"""`history` and `cancel --group`, and a node's questions, against controllers in threads."""

import contextlib
import json
import time

import pytest
import typer

from callsched.cli.commands.history import _moment
from callsched.console.status import asking
from callsched_agents.uplink import Uplink
from callsched_controller.network.files import load_network
from callsched_controller.settings import Settings
from callsched_protocol.broker import Broker
from callsched_protocol.topics import Topics
from callsched_testbed.logs.schedules import read_schedule
from tests.support.live import PATIENCE, eventually
from tests.support.threaded import controller_in_thread


def test_a_group_is_cancelled_and_looked_up_across_controllers(shell, client, chain, any_broker, prefix, tmp_path):
    with contextlib.ExitStack() as stack:
        for roots in (("s", "q"), ("u",)):
            stack.enter_context(
                controller_in_thread(Settings(load_network(str(chain)), only_roots=roots), any_broker.url, prefix)
            )
        client.setup("p", "backup", "r", "1/3")
        client.wait_for("p", "admitted")
        client.teardown("p", "backup", outcome="=1\x1b[2J")
        client.setup("p", "east", "q", 1, group="job")
        client.setup("v", "west", "u", 1, group="job")
        client.setup("v", "waits", "u", 1, group="job")
        client.setup("v", "huge", "u", 2)
        client.wait_for("v", "rejected")
        client.wait_for("p", "admitted", "east")
        assert shell("cancel", "--group", "job").stdout == "cancelled 3 calls of the group 'job'\n"

        history = json.loads(shell("history", "--json", "--since", "1h", "--out", "past.csv").stdout)
        assert not history["partial"]
        assert {call["id"]: (call["reason"], call["start"] is None) for call in history["calls"]} == {
            "backup": ("teardown", False),
            "east": ("cancelled", False),
            "west": ("cancelled", False),
            "waits": ("cancelled", True),
            "huge": ("too_large", True),
        }
        groups = {call.id: call.group for call in read_schedule(tmp_path / "past.csv")}
        assert groups == {"backup": None, "east": "job", "west": "job"}
        assert shell("history", "--group", "jbo").stdout.startswith("no calls of the group 'jbo'; check the spelling\n")

    with controller_in_thread(Settings(load_network(str(chain)), only_roots=("s", "q")), any_broker.url, prefix):
        client.setup("p", "again", "q", 2)
        client.wait_for("p", "rejected")
        text = shell("history", "--timeout", 1, env={"TZ": "XYZ-9"}).stdout
    assert "rejected: too_large" in text
    assert "1 call; 1 not ended by a teardown" in text
    assert " XYZ; the controllers know of no earlier call" in text
    assert "warning: calls may be missing: no controller serves the root 'u'" in text


async def test_lost_pages_are_asked_for_again(star, client, any_broker, prefix):
    ids = [str(number) for number in range(1200)]
    client.request("a", [{"type": "setup", "id": each, "dst": "b", "bandwidth": 1} for each in ids])
    client.request("a", [{"type": "teardown", "id": each} for each in ids])
    client.wait_for("a", "released", ids[-1])
    publish, pages = star.connection.publish, []

    def lossy(topic, payload, **options):
        if b'"type":"history"' in payload:
            pages.append(payload)
            if len(pages) == 2:
                return
        publish(topic, payload, **options)

    star.connection.publish = lossy
    async with asking(Uplink(Broker.from_url(any_broker.url), Topics(prefix))) as inquiry:
        history = await inquiry.history(group=None, since_ns=0, timeout=PATIENCE)
    assert ([call.id for call in history.calls()], history.gaps) == (ids, [])


async def test_a_login_that_turns_out_to_be_no_operators_asks_as_the_node(star, client, any_broker, prefix):
    client.setup("a", "huge", "b", 2)
    client.wait_for("a", "rejected")
    publish = star.connection.publish
    star.connection.publish = lambda topic, *rest, **more: "/answer/" in topic or publish(topic, *rest, **more)
    async with asking(Uplink(Broker.from_url(any_broker.url), Topics(prefix)), "a") as inquiry:
        history = await inquiry.history(group=None, since_ns=0, timeout=PATIENCE)
    assert [call.id for call in history.calls()] == ["huge"]


def test_a_node_that_asks_without_end_keeps_nobody_waiting_and_cannot_cancel(star, client):
    def ask(asker, token, **question):
        client.publish(f"sync/{asker}", {"token": token, "ask": {"token": token, **question}})

    client.subscribe("reply/+")
    client.setup("a", "held", "b", 0.5)
    client.wait_for("a", "admitted")
    ask("a", "t", type="cancel", src="a", id="held")
    ask("a", "t", type="cancel_group", group="a")
    for number in range(300):
        ask("greedy", str(number), type="status", node="a")
    ask("b", "t", type="status")
    (answer,) = map(json.loads, eventually(lambda: client.received("reply/b")))
    assert [call["id"] for call in answer["active"]] == ["held"]
    assert client.received("reply/greedy")
    assert not any(b"held" in payload for payload in client.received("reply/greedy"))


def test_since_takes_a_length_or_a_date():
    assert _moment("1h30m") == pytest.approx(time.time() - 5400, abs=PATIENCE)
    assert _moment("2026-03-01T00:00Z") == _moment("1772323200") == 1772323200
    assert _moment("2026-03-01 22:00") == time.mktime((2026, 3, 1, 22, 0, 0, 0, 0, -1))
    for bad in ("", "yesterday", "nan", "-1", "2026-13-01"):
        with pytest.raises(typer.BadParameter, match="neither a date"):
            _moment(bad)
