import json
import os
import re
import urllib.request

import pytest

from tests.support.checkout import CHECKOUT
from tests.support.command import callsched
from tests.support.live import eventually

SITES = CHECKOUT / "examples/sites.toml"

KINDS = ["request", "sync", "event", "reply", "controller", "served", "root", "peers", "probe", "operator", "answer"]
AMONG_CONTROLLERS = ["controller", "served", "root", "peers", "probe", "operator", "answer"]


def topics(kinds, names=("lab", "archive")):
    return {f"{kind}/{name}" for kind in kinds for name in names}


@pytest.mark.parametrize(
    ("user", "may_write", "may_read"),
    [
        ("lab", topics(["request", "sync"], ["lab"]), topics(["event", "reply"], ["lab"]) | topics(["controller"])),
        ("operator", topics(["operator"]), topics(["answer", "event", "controller"])),
        ("controller", topics(["event", "reply", *AMONG_CONTROLLERS]), topics(["request", "sync", *AMONG_CONTROLLERS])),
    ],
)
def test_each_user_has_just_its_rights(user, may_write, may_read, secrets, secured):
    with secrets.client(secured, user) as subject, secrets.client(secured, "bridge") as trusted:
        for client in (subject, trusted):
            client.subscribe("#")
        for client, payload in ((subject, "written"), (trusted, "read")):
            for topic in sorted(topics(KINDS)):
                client.publish(topic, payload)
        trusted.publish("controller/last", "end")
        eventually(lambda: subject.received("controller/last") and trusted.received("controller/last"))
        assert {topic for topic in topics(KINDS) if b"written" in trusted.received(topic)} == may_write
        assert {topic for topic in topics(KINDS) if b"read" in subject.received(topic)} == may_read


def test_a_node_that_poses_as_another_or_as_a_controller_or_operator_changes_nothing(
    secrets, secured, start_controller
):
    controller = start_controller(secured, env=secrets.variables(secured, "controller"))
    as_operator = os.environ | secrets.variables(secured, "operator")
    with (
        secrets.client(secured, "lab") as lab,
        secrets.client(secured, "studio") as studio,
        secrets.client(secured, "bridge") as trusted,
    ):
        # A cancellation that works, to be sent again word for word by a node, about another call.
        trusted.subscribe("operator/+")
        lab.setup("lab", "first", "archive", 1)
        lab.wait_for("lab", "admitted", "first")
        callsched("cancel", "lab", "first", env=as_operator)
        lab.wait_for("lab", "released", "first")
        cancel = next(payload for _, payload in trusted.messages if b"first" in payload).replace(b"first", b"held")
        lab.setup("lab", "held", "archive", 1)
        admitted = lab.wait_for("lab", "admitted", "held")

        studio.teardown("lab", "held")
        studio.teardown("archive", "held", src="lab")
        studio.teardown("studio", "held", src="lab")
        studio.setup("archive", "forged", "lab", 1)
        studio.publish("event/lab", [admitted | {"type": "released", "reason": "cancelled"}])
        studio.publish(f"controller/{controller.wait_until_up()['name']}", {"state": "down", "roots": []}, retain=True)
        studio.publish("operator/studio", cancel)
        studio.setup("studio", "own", "archive", 1)
        studio.wait_for("studio", "queued", "own")

        status = json.loads(callsched("status", "--json", env=as_operator).stdout)
        assert {(call["id"], call["state"]) for call in status["calls"]} == {("held", "admitted"), ("own", "queued")}
        assert lab.events("lab", "released", "held") == []
        assert studio.events("lab") == studio.events("archive") == []
        assert controller.output().count('"serving"') == 1

        trusted.publish("operator/studio", cancel)
        lab.wait_for("lab", "released", "held")


def test_the_normal_flow_works_on_a_tree_with_several_controllers(secrets, secured, start_controller, tmp_path):
    network = tmp_path / "sites.toml"
    network.write_text(SITES.read_text().replace("cameras", "rack/7"))
    as_controller = secrets.variables(secured, "controller")
    controllers = [
        start_controller(secured, "--network", network, "--roots", roots, "--http", 0, wait=False, env=as_controller)
        for roots in ("core,annex", "lisbon,datacentre,oslo")
    ]
    for controller in controllers:
        controller.wait_until_up()
    with secrets.client(secured, "archive") as archive, secrets.client(secured, "lab") as lab:
        archive.listen("archive")
        # The command outlasts the lease, so renewals and their replies must pass too.
        run = ("run", "--node", "rack/7", "--to", "archive", "--bandwidth", "100M", "--lease", 2, "--", "sleep", 2)
        callsched(*run, env=os.environ | secrets.variables(secured, "rack%2F7"))
        assert archive.wait_for("archive", "released")["reason"] == "teardown"

        lab.setup("lab", "backup", "archive", "200M")
        lab.wait_for("lab", "admitted", "backup")
        status = json.loads(
            callsched("status", "--json", env=os.environ | secrets.variables(secured, "operator")).stdout
        )
        assert len(status["controllers"]) == 2
        assert sum(link["used"] == 200e6 for link in status["links"]) == 4

        dashboard = re.search(r'"url": "(.*?)"', controllers[0].output())[1]
        eventually(lambda: b'"backup"' in urllib.request.urlopen(dashboard + "view.json").read())


def test_a_node_with_a_colon_is_told_what_it_needs_and_then_works(secrets, secured, start_controller):
    start_controller(secured, env=secrets.variables(secured, "controller"))
    run = ("run", "--node", "fd00::7", "--to", "archive", "--bandwidth", 1, "--timeout")
    as_other = os.environ | secrets.variables(secured, "lab")
    assert "needs a block in the ACL" in callsched(*run, 1, "--", "true", status=75, env=as_other).stderr
    as_named = os.environ | secrets.variables(secured, "fd00%3A%3A8")
    assert "needs a block in the ACL" in callsched(*run, 30, "--", "true", status=2, env=as_named).stderr
    callsched(*run, 30, "--", "true", env=os.environ | secrets.variables(secured, "fd00%3A%3A7"))


@pytest.mark.parametrize(
    ("command", "suspicion"),
    [
        (["record"], "only that node's calls are recorded"),
        (["agent", "--node", "archive"], "ACL may not let this user speak for the node"),
        (["run", "--node", "archive", "--to", "lab", "--bandwidth", 1, "true"], "ACL may not let this user speak"),
        (["status", "--watch", "--timeout", 2], "ACL may not make this user an operator"),
        (["cancel", "lab", "1", "--timeout", 2], "ACL may not make this user an operator"),
        (["controller", "--state", "none"], "check its ACL"),
    ],
)
def test_a_command_that_is_denied_in_silence_says_what_it_suspects(
    command, suspicion, secrets, secured, start_controller, shell_on
):
    start_controller(secured, env=secrets.variables(secured, "controller"))
    denied = shell_on(secured).start(*command, env=secrets.variables(secured, "lab"))
    with secrets.client(secured, "lab") as lab:

        def has_said_it():
            lab.setup("lab", "busy", "archive", 1)  # the events that it may read must not reassure it
            return suspicion in denied.out.read_text() + denied.err.read_text()

        eventually(has_said_it)
