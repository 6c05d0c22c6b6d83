"""The protocol as a client sees it that imports none of our code."""

import json
import random
import signal

import jsonschema
import pytest

from callsched_controller.engine import Engine
from callsched_controller.network.files import load_network
from callsched_controller.scheduling.policies import POLICIES
from callsched_controller.settings import Settings
from callsched_protocol.requests import decode_requests
from callsched_protocol.schema import schema
from tests.support.command import callsched
from tests.support.live import eventually


def states(client):
    latest = {topic: payload for topic, payload in list(client.messages) if "/controller/" in topic}
    return sorted(json.loads(payload)["state"] for payload in latest.values() if payload)


def test_a_plain_client_sets_calls_up_and_tears_them_down(broker, start_controller, plain_client):
    start_controller(broker, "--network", "star:1G")
    client = plain_client(broker)
    client.listen("archive")
    client.setup("lab", "first", "archive", "800M")
    client.setup("lab", "second", "archive", 3e8)
    client.setup("lab", "third", "archive", "2G")
    client.teardown("archive", "first", src="lab")
    client.wait_for("lab", "admitted", "second")
    client.teardown("lab", "second")
    client.wait_for("archive", "released", "second")
    assert [(event["type"], event["id"], event["bandwidth"]) for event in client.events("archive")] == [
        ("admitted", "first", 800_000_000),
        ("released", "first", 800_000_000),
        ("admitted", "second", 300_000_000),
        ("released", "second", 300_000_000),
    ]
    assert [event["type"] for event in client.events("lab")][:3] == ["admitted", "queued", "rejected"]
    jsonschema.validate(client.events("lab"), {**schema(), "anyOf": [{"$ref": "#/$defs/Events"}]})


def test_no_payload_stops_the_controller_or_changes_another_call(broker, start_controller, plain_client):
    controller = start_controller(broker)
    client = plain_client(broker)
    client.setup("a", "kept", "b", 1)
    payloads = [b"\xff\xfe", b"null", b"[" * 100_000, b'{"type":"setup","id":"kept"}', b'{"type":"teardown","id":{}}']
    for payload in payloads:
        client.request("a", payload)
    for topic in ("request/%41", "sync/a", "request/" + "n" * 300):
        client.publish(topic, b"{")
    client.wait_for("a", "rejected", count=len(payloads))
    assert all(event["reason"] == "invalid" and event["detail"] for event in client.events("a", "rejected"))
    client.setup("c", "next", "b", 1)
    client.wait_for("c", "queued")
    controller.wait_for_log("percent-encoded")


def test_an_array_of_ten_thousand_is_one_step(mosquitto, start_controller, plain_client):
    start_controller(mosquitto)
    client = plain_client(mosquitto)
    terms = {"type": "setup", "dst": "b", "bandwidth": 0.001}
    client.request("a", [{**terms, "id": str(n), "priority": n} for n in range(10_000)])
    client.wait_for("a", "queued", count=9000)
    assert [int(event["id"]) for event in client.events("a", "admitted")] == list(range(9999, 8999, -1))


def test_names_are_percent_encoded_in_topics(broker, start_controller, plain_client):
    start_controller(broker)
    client = plain_client(broker)
    client.listen("%23%2B%0A")
    client.setup("a%2Fb", "x", "#+\n", 1)
    assert client.wait_for("%23%2B%0A", "admitted")["src"] == "a/b"


def test_a_retained_request_is_stale(broker, start_controller, plain_client):
    client = plain_client(broker)
    client.request("a", {"type": "setup", "id": "stale", "dst": "b", "bandwidth": 1}, retain=True)
    start_controller(broker)
    client.setup("a", "fresh", "b", 1)
    client.wait_for("a", "admitted", "fresh")
    assert len(client.events("a")) == 1


@pytest.mark.parametrize(("sent", "status"), [(signal.SIGINT, 0), (signal.SIGTERM, 0), (signal.SIGKILL, -9)])
def test_a_controller_is_known_to_be_up_and_then_down(mosquitto, start_controller, plain_client, sent, status):
    controller = start_controller(mosquitto)
    client = plain_client(mosquitto)
    client.subscribe("controller/+")
    eventually(lambda: states(client) == ["up"])
    controller.process.send_signal(sent)
    assert controller.process.wait(30) == status
    eventually(lambda: states(client) == ["down"])
    controller.start()
    eventually(lambda: states(client) == ["up"])


@pytest.mark.parametrize("policy", [name for name, policy in POLICIES.items() if not policy.by_service])
def test_each_policy_admits_live_what_the_engine_alone_does(mosquitto, start_controller, plain_client, policy, tree):
    """The order of `fair` depends on real times; test_fair_shares.py has that live."""
    start_controller(mosquitto, "--network", tree, "--policy", policy)
    client = plain_client(mosquitto)
    network = load_network(str(tree))
    engine, draw, nodes = Engine(Settings(network, POLICIES[policy])), random.Random(1), sorted(network.levels)
    client.listen(*nodes)
    expected = []

    def send(src, request):
        client.request(src, request)
        expected.extend(engine.step(0, [(src, *decode_requests(json.dumps(request).encode()))]).admitted)

    for number in range(40):
        src, dst = draw.sample(nodes, 2)
        send(src, {"type": "setup", "id": str(number), "dst": dst, "bandwidth": f"{draw.randint(1, 6)}/6"})
    for call in expected:
        send(call.src, {"type": "teardown", "id": call.id})
    assert len(expected) == 40
    # Every call's end was its own step, so the controller's times give the order across nodes too.
    ends = [client.wait_for(call.src, "released", call.id) for call in expected]
    assert [end["start"] for end in ends] == sorted(end["start"] for end in ends)
    for call in expected:
        client.wait_for(call.dst, "released", call.id)
    for node in nodes:
        admitted = [call.id for call in expected if node in (call.src, call.dst)]
        assert [event["id"] for event in client.events(node, "admitted")] == admitted


def test_sighup_reloads_capacities_and_refuses_a_bad_file(mosquitto, start_controller, plain_client, tree):
    controller = start_controller(mosquitto, "--network", tree)
    client, original = plain_client(mosquitto), tree.read_text()
    client.setup("e1", "x", "e2", 1)
    client.setup("e1", "y", "e2", 1)
    client.wait_for("e1", "queued", "y")
    for count, text in enumerate(["links = [", "capacity = 2\nduplex = 3\n" + original], 1):
        tree.write_text(text)
        controller.process.send_signal(signal.SIGHUP)
        controller.wait_for_log("the old one stays in force", count)
    assert not client.events("e1", "admitted", "y")
    tree.write_text("capacity = 2\n" + original)
    controller.process.send_signal(signal.SIGHUP)
    client.wait_for("e1", "admitted", "y")
    tree.write_text('capacity = "1G"\n' + original.replace('b = "e1"', 'b = "e1", capacity = 20'))
    controller.process.send_signal(signal.SIGHUP)
    assert controller.wait_for_log("if a unit is missing")["level"] == "warning"


def test_the_later_of_two_controllers_for_one_root_admits_nothing(broker, start_controller, plain_client):
    first = start_controller(broker, "--state", "first.db")
    second = start_controller(broker, "--state", "second.db", wait=False)
    assert second.wait_for_log("already serves")["roots"] == ["hub"]
    client = plain_client(broker)
    client.setup("a", "x", "b", 1)
    client.teardown("a", "x")
    client.wait_for("a", "released")
    assert len({event["epoch"] for event in client.events("a", "admitted")}) == 1
    first.stop()
    second.wait_until_up()
    client.setup("a", "y", "b", 1)
    client.wait_for("a", "admitted", "y")
    assert len(client.events("a")) == 3


def test_of_controllers_that_start_together_one_serves(mosquitto, start_controller):
    controllers = [start_controller(mosquitto, "--state", "none", wait=False) for _ in range(3)]
    eventually(lambda: sum("already serves" in controller.output() for controller in controllers) == 2, 60)
    assert eventually(lambda: sum('"serving"' in controller.output() for controller in controllers)) == 1


def test_an_announcement_that_outlived_its_controller_is_cleared(mosquitto, start_controller, plain_client):
    client = plain_client(mosquitto)
    client.publish("controller/ghost", {"state": "up", "roots": ["hub"]}, retain=True)
    start_controller(mosquitto)
    client.subscribe("controller/+")
    eventually(lambda: states(client) == ["up"])


@pytest.mark.parametrize(
    ("differs", "named"),
    [("--policy=lsl", "policy 'ls'"), ("--duplex", "different network"), ("--capacity=3", "capacities")],
)
def test_a_different_network_or_policy_is_refused_by_name(mosquitto, start_controller, prefix, tree, differs, named):
    start_controller(mosquitto, "--network", tree, "--roots", "east")
    options = ["--broker", mosquitto.url, "--prefix", prefix, "--state", "none", "--network", tree, "--roots", "west"]
    assert named in callsched("controller", *options, differs, status=2).stderr


def test_a_name_that_is_no_level_root_is_refused_with_those_that_are(tree):
    refusal = callsched("controller", "--network", tree, "--roots", "e1", "--state", "none", status=2).stderr
    assert "'e1' is not a level-root; the level-roots are 'core', 'east', 'west'" in refusal


def test_while_a_root_has_no_controller_the_log_names_it_and_other_calls_go_on(
    mosquitto, start_controller, plain_client, tree
):
    near = start_controller(mosquitto, "--network", tree, "--roots", "core,east")
    client = plain_client(mosquitto)
    client.setup("e1", "across", "w1", 1)
    client.setup("e1", "local", "e2", 1)
    client.wait_for("e1", "admitted", "local")
    assert near.wait_for_log("no controller answers")["root"] == "west"
    client.teardown("e1", "local")
    start_controller(mosquitto, "--network", tree, "--roots", "west")
    client.wait_for("e1", "admitted", "across")
    client.teardown("w1", "across", src="e1")
    client.wait_for("e1", "released", "across")


def test_a_slow_broker_is_named_as_the_slow_side(start_mosquitto, start_controller):
    start_controller(start_mosquitto("set_tcp_nodelay false")).wait_for_log("set_tcp_nodelay true")


def test_a_stray_announcement_is_cleared_and_does_not_stop_service(mosquitto, start_controller, plain_client):
    controller = start_controller(mosquitto)
    client = plain_client(mosquitto)
    client.subscribe("controller/stray")
    client.publish("controller/stray", {"state": "up", "roots": ["hub"]})
    client.setup("a", "x", "b", 1)
    client.wait_for("a", "admitted")
    eventually(lambda: b"" in client.received("controller/stray"))
    assert controller.output().count('"serving"') == 1


def test_a_controller_starts_with_more_roots_than_a_last_will_holds(mosquitto, start_controller, tmp_path):
    links = "".join(f'{{ a = "{n:0200}", b = "{n + 1:0200}" }},\n' for n in range(1000))
    (tmp_path / "chain.toml").write_text(f"links = [{links}]")
    assert start_controller(mosquitto, "--network", "chain.toml").wait_until_up()["roots"] * 200 > 65_535
