import json
import signal

from tests.support.live import eventually


def by_id(status):
    return {call["id"]: call for call in status["calls"]}


def used(status):
    return {link["a"] + link["b"]: link["used"] for link in status["links"]}


def test_status_says_why_a_call_waits_and_cancel_ends_calls(broker, shell_on, start_controller, plain_client):
    shell, client = shell_on(broker), plain_client(broker)
    start_controller(broker, "--state", "none")
    client.setup("a", "big\x1b[2J", "b", 0.8)
    client.setup("c", "small", "b", 0.3)
    client.wait_for("c", "queued")
    status = shell.status()
    assert used(status) == {"huba": 0.8, "hubb": 0.8, "hubc": 0}
    small = by_id(status)["small"]
    assert (small["state"], small["blocked_on"], small["missing"]) == ("queued", [["hub", "b"]], [0.1])
    assert not status["partial"]
    text = shell("status").stdout
    assert "hub - b lacks 0.1, held by a/big\\x1b[2J (0.8)" in text
    assert "\x1b" not in text

    assert shell("cancel", "a", "big\x1b[2J").stdout == "cancelled the call 'big\\x1b[2J' from 'a'\n"
    assert client.wait_for("a", "released")["reason"] == "cancelled"
    client.wait_for("c", "admitted")
    assert "there is no call 'small' from 'a'" in shell("cancel", "a", "small", status=2).stderr


def test_a_cancelled_call_stays_booked_for_its_source_unless_forced(shell, star, client):
    client.setup("a", "slow", "b", 1, confirms=True)
    client.setup("c", "next", "b", 1)
    assert "--force" in shell("cancel", "a", "slow").stdout
    calls = by_id(shell.status())
    assert (calls["slow"]["closing"], calls["next"]["state"]) == (True, "queued")
    shell("cancel", "a", "slow", "--force")
    client.wait_for("c", "admitted")


def test_the_view_of_several_controllers_is_merged_and_marked_when_partial(shell, serve, client, chain):
    controllers = {roots: serve("--network", chain, "--roots", roots, wait=False) for roots in ("s,q", "u")}
    for controller in controllers.values():
        controller.wait_until_up()
    client.setup("p", "long", "v", 0.75)
    client.wait_for("p", "admitted")
    for node, dst, priority in (("v", "t", 0), ("p", "r", 0), ("t", "s", 5)):
        client.setup(node, f"from-{node}", dst, 0.5, priority=priority)
        client.wait_for(node, "queued")
    status = shell.status()
    assert used(status) == dict.fromkeys(["sr", "rq", "qp", "st", "tu", "uv"], 0.75)
    assert [(call["id"], call.get("place")) for call in status["calls"]] == [
        ("long", None),
        ("from-t", 1),
        ("from-v", 2),
        ("from-p", 3),
    ]
    assert by_id(status)["from-t"]["why"] == "s - t lacks 0.25, held by p/long (0.75)"
    assert not status["partial"]

    controllers["u"].process.send_signal(signal.SIGSTOP)
    try:
        watch = shell.start("status", "--watch", "--json", "--timeout", 1, "--interval", 0.1)
        assert (
            "no controller answers for the root 'u'" in shell("cancel", "v", "from-v", "--timeout", 1, status=69).stderr
        )
        frozen = json.loads(eventually(watch.lines)[0])
    finally:
        controllers["u"].kill()
    assert frozen["partial"]
    assert "no answer from the controller 'u-" in frozen["warnings"][0]
    assert "from-v" not in by_id(frozen)
    eventually(lambda: json.loads(watch.lines()[-1])["unserved_roots"] == ["u"])
    assert watch.stop() == 0
    assert "warning: partial view: no controller serves the root 'u'" in shell("status").stdout


def test_long_lists_are_cut_and_say_so(shell, star, client):
    client.request("a", [{"type": "setup", "id": str(number), "dst": "b", "bandwidth": 1} for number in range(3000)])
    client.setup("c", "mine", "b", 1)
    client.wait_for("c", "queued")
    assert "and 2,980 more" in shell("status").stdout
    assert len(shell.status()["calls"]) == 3001
    assert [(call["id"], call["place"]) for call in shell.status("--node", "c")["calls"]] == [("mine", 3000)]


def test_with_no_controller_both_commands_say_so(shell):
    for command in [shell.start("status"), shell.start("cancel", "a", "1")]:
        assert command.wait() == 69
        assert "no controller is running" in command.err.read_text()


def test_a_plain_client_can_ask_and_bad_or_retained_requests_change_nothing(serve, client):
    cancel = {"type": "cancel", "token": "t", "src": "a", "id": "1"}
    client.publish("operator/old", {"type": "status", "token": "stale"}, retain=True)
    client.subscribe("answer/+")
    serve()
    client.setup("a", "1", "b", "1/3")
    client.wait_for("a", "admitted")
    for bad in (b"\xff", "[", "[" * 5000, [cancel], cancel | {"force": "yes"}, cancel | {"pad": "x" * 9000}):
        client.publish("operator/me", bad)
    client.publish("operator/me", {"type": "status", "token": "t", "calls": 10**9})
    client.publish("operator/me", {"type": "status", "token": "good"})
    (answer,) = map(json.loads, eventually(lambda: client.received("answer/me")))
    assert (answer["token"], answer["active"][0]["bandwidth"]) == ("good", "1/3")
    assert client.received("answer/old") == []
    for _ in range(2):
        client.publish("operator/again", cancel)
    eventually(lambda: len(client.received("answer/again")) == 2)
    assert [json.loads(answer)["result"] for answer in client.received("answer/again")] == ["cancelled"] * 2


def test_the_dead_are_listed_only_while_their_roots_have_no_controller(shell, serve, client, chain):
    serve("--network", chain, "--roots", "s,q")
    for name, roots in {"former-standby": ["s", "q"], "of-an-old-tree": ["x"], "missed": ["u"]}.items():
        client.publish(f"controller/{name}", {"state": "down", "roots": roots}, retain=True)
    listed = shell.status("--timeout", 1)["controllers"]
    assert [each["name"] for each in listed if not each["answered"]] == ["missed"]
