"""Brokers that are slow, strict or odd. docs/brokers.md says which real one has which trait."""

import asyncio
import json
import os
import re
import signal
import subprocess
import time
import urllib.request

import pytest

from callsched import Agent
from callsched_protocol.broker import Broker
from callsched_protocol.errands import finish_errands
from callsched_protocol.errors import Unavailable
from callsched_protocol.mqtt.connection import Connection
from tests.support.command import CALLSCHED, callsched
from tests.support.live import PATIENCE, eventually, eventually_async
from tests.support.quirks import LikeAwsIot, LikeRabbitMQ, Losing
from tests.support.relay import Relay


def write_tree(path, links):
    path.write_text("links = [\n" + "".join(f'  {{ a = "{a}", b = "{b}" }},\n' for a, b in links) + "]\n")
    return path


def reaching(broker, prefix):
    return os.environ | {"CALLSCHED_BROKER": broker.url, "CALLSCHED_PREFIX": prefix}


def status(env, *arguments):
    return json.loads(callsched("status", "--json", *arguments, env=env).stdout)


def picture(controller):
    url = re.search(r'"url": "(.*?)"', controller.output())[1]
    return json.load(urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url + "view.json"))


def test_thousands_of_calls_are_listed_through_small_packets(start_mosquitto, start_controller, plain_client, prefix):
    broker = start_mosquitto("max_packet_size 131072")
    controller, client = start_controller(broker, "--state", "none", "--http", 0), plain_client(broker)
    for batch in range(15):
        sites = {f"{batch}-{number}": f"{number}-{'x' * 200}" for number in range(200)}
        client.request("a", [{"type": "setup", "id": id, "dst": dst, "bandwidth": 0.002} for id, dst in sites.items()])
        client.wait_for("a", None, f"{batch}-199")
    calls = status(reaching(broker, prefix))["calls"]
    assert len({call["id"] for call in calls}) == 3000
    assert [call["place"] for call in calls[500:]] == list(range(1, 2501))
    assert len(picture(controller)["links"]) == 201

    # As from a full queue: of all that is sent at once, only the first few parts arrive.
    arrived = []

    def is_lost(message):
        part = re.search(rb'"part":(\d+)', message)
        arrived.append(part and int(part[1]))
        return bool(part) and int(part[1]) >= 2 and arrived.count(int(part[1])) == 1

    with Losing(broker.port, is_lost) as lossy:
        assert [call["id"] for call in status(reaching(lossy, prefix))["calls"]] == [call["id"] for call in calls]
    assert (arrived.count(1), arrived.count(2)) == (1, 2)
    assert controller.output().count('"serving"') == 1
    assert "oversize" not in broker.output()

    # An asker that takes no parts costs one reconnection, and then gets what fits.
    client.subscribe("answer/plain")

    def answers():
        client.publish("operator/plain", {"type": "status", "token": "t", "calls": 10_000})
        return client.received("answer/plain")

    answer = json.loads(eventually(answers)[0])
    assert 0 < len(answer["waiting"]) < answer["waiting_count"] == 2500


def test_status_works_between_the_release_and_today(mosquitto, start_controller, plain_client, prefix, release):
    client, env = plain_client(mosquitto), reaching(mosquitto, prefix)
    for batch, (serving, asking) in enumerate([({}, release), (release, {})]):
        controller = start_controller(mosquitto, "--state", "none", "--recover", 0, env=serving)
        ids = [f"{batch}-{number}" for number in range(2000)]
        client.request("a", [{"type": "setup", "id": id, "dst": "b", "bandwidth": 1} for id in ids])
        client.wait_for("a", "queued", ids[-1])
        view = status(env | asking)
        assert ([call["id"] for call in view["calls"]], view["partial"]) == (ids, False)
        controller.stop()


async def test_a_slow_broker_is_waited_for_and_a_mute_one_is_not(mosquitto, start_controller, prefix):
    start_controller(mosquitto, "--state", "none")

    async def subscribe_to_many(relay):
        connection, started = Connection(Broker.from_url(relay.url)), time.monotonic()
        await connection.subscribe([f"{prefix}/{number}" for number in range(1000)], print)
        async with connection:
            assert time.monotonic() - started < 4 * connection.round_trip

    async def call(relay, node):
        async with Agent(node, relay.url, prefix=prefix) as agent, agent.call("hub", 0.1, timeout=PATIENCE) as held:
            assert not held.lost

    async def give_up(relay, within, **options):
        async with asyncio.timeout(within):
            with pytest.raises(Unavailable, match="no broker"):
                await Connection(Broker.from_url(relay.url), **options).__aenter__()

    with Relay(mosquitto.port, 1.1) as slow, Relay(mosquitto.port, 2.5) as slower, Relay(mosquitto.port) as mute:
        mute.silence()
        view, *_ = await asyncio.gather(
            asyncio.to_thread(status, reaching(slower, prefix)),
            subscribe_to_many(slow),
            call(slow, "a"),
            call(slower, "b"),
            give_up(mute, 12),
            give_up(mute, 5, patience=1),
        )
    assert not view["partial"]


@pytest.mark.parametrize("hangs_up", [True, False])
async def test_a_limit_on_subscriptions_is_kept_to(hangs_up, mosquitto, plain_client, prefix, caplog):
    heard = []
    with LikeAwsIot(mosquitto.port, hangs_up=hangs_up) as strict:
        connection = Connection(Broker.from_url(strict.url), patience=PATIENCE)
        topics = [f"{prefix}/v1/{kind}" for kind in ["sync/+", *(f"request/{number}" for number in range(200))]]
        await connection.subscribe(topics, lambda topic, payload, is_retained: heard.append(payload))
        async with connection:
            client = plain_client(mosquitto)
            for topic in ("request/other", "request/199", "sync/a"):
                client.publish(topic, topic)
            await eventually_async(lambda: len(heard) >= 2)
    assert heard == [b"request/199", b"sync/a"]
    finish_errands()
    assert f"the broker limits subscriptions, so we read all of {prefix}/v1/request/+" in caplog.text


def test_controllers_of_many_nodes_serve_on_a_strict_broker(mosquitto, start_controller, prefix, tmp_path):
    links = [("core", site) for site in "ew"] + [(site, f"{site}{number}") for site in "ew" for number in range(60)]
    network = write_tree(tmp_path / "tree.toml", links)
    with LikeAwsIot(mosquitto.port, hangs_up=True) as strict:
        for controller in [
            start_controller(strict, "--network", network, "--roots", roots, wait=False) for roots in ("core", "e,w")
        ]:
            controller.wait_until_up()
        run = ("run", "--node", "e59", "--to", "w59", "--bandwidth", 1, "--timeout", PATIENCE, "--", "true")
        callsched(*run, env=reaching(strict, prefix))


@pytest.fixture
def rabbit(mosquitto):
    with LikeRabbitMQ(mosquitto.port) as relay:
        yield relay


async def test_names_with_dots_and_stars_need_no_retained_presence(rabbit, start_controller, prefix, caplog):
    prefix = f"{prefix}.example*"
    start_controller(rabbit, "--state", "none", "--prefix", prefix)
    for node in ("10.0.0.1", "a*", ".b.*"):
        async with Agent(node, rabbit.url, prefix=prefix) as agent, agent.call("db.example.org", 1, timeout=PATIENCE):
            assert agent.uplink.has_controller
        assert not agent.holder.ending
    async with Agent("idle.example.org", rabbit.url, prefix=prefix) as agent:
        assert not agent.uplink.has_controller
        agent.uplink.ask_for_sign_of_life(agent.node)
        await eventually_async(lambda: agent.uplink.has_controller)
    finish_errands()
    assert "no controller" not in caplog.text


def test_operators_see_all_controllers_with_no_retained_presence(
    rabbit, start_controller, plain_client, prefix, tmp_path
):
    links = [("co.re", "east.net"), ("co.re", "west"), ("east.net", "e.1"), ("west", "w1")]
    links += [("east.net", "e2"), ("west", "w2")]
    network, env = write_tree(tmp_path / "tree.toml", links), reaching(rabbit, prefix)
    centre, rest = (
        start_controller(rabbit, "--network", network, "--state", "none", "--http", 0, "--roots", roots, wait=False)
        for roots in ("co.re", "east.net,west")
    )
    names = [controller.wait_until_up()["name"] for controller in (centre, rest)]
    (tmp_path / "log.csv").write_text("src,dst,bandwidth,duration\ne.1,w1,1,0.01\n")
    notes, rows = tmp_path / "record.log", tmp_path / "record.csv"
    with notes.open("w") as stderr:
        recorder = subprocess.Popen([*CALLSCHED, "record", "--out", rows], env=env, stderr=stderr)
    try:
        eventually(lambda: "recording" in notes.read_text())
        view = status(env)
        assert [(each["name"], each["roots"], each["answered"]) for each in view["controllers"]] == [
            (names[0], ["co.re"], True),
            (names[1], ["east.net", "west"], True),
        ]
        assert not view["partial"]
        assert not picture(rest)["partial"]
        callsched("replay", tmp_path / "log.csv", "--network", network, "--controllers", 0, env=env)
        eventually(lambda: "e.1,w1" in rows.read_text())
    finally:
        recorder.terminate()
        recorder.wait()
    assert "no controller" not in notes.read_text()

    client = plain_client(rabbit)
    client.setup("w1", "held", "west", 1)
    client.wait_for("w1", "admitted", "held")
    assert "cancelled" in callsched("cancel", "w1", "held", env=env).stdout
    rest.process.send_signal(signal.SIGSTOP)
    try:
        view = status(env, "--timeout", 1)
    finally:
        rest.kill()
    assert view["partial"]
    assert "'east.net', 'west'" in view["warnings"][0]


def test_a_replay_starts_its_own_controllers_with_no_retained_presence(rabbit, prefix, tmp_path):
    (tmp_path / "log.csv").write_text("src,dst,bandwidth,duration\n10.0.0.1,10.0.0.2,1,0.01\n")
    assert "every call ran once" in callsched("replay", tmp_path / "log.csv", env=reaching(rabbit, prefix)).stderr


def test_a_stale_presence_neither_delays_nor_misleads(mosquitto, start_controller, plain_client, prefix, tmp_path):
    start_controller(mosquitto, "--state", "none")
    stale = {"state": "up", "roots": ["gone"], "policy": "ls", "network": "other"}
    plain_client(mosquitto).publish("controller/dead", stale, retain=True)
    env = reaching(mosquitto, prefix)
    assert not status(env, "--timeout", 3600)["partial"]
    (tmp_path / "log.csv").write_text("src,dst,bandwidth,duration\na,b,1,0.01\n")
    callsched("replay", tmp_path / "log.csv", "--network", "star:1", "--controllers", 0, env=env)
