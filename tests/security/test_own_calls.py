"""`status --node` and `history --node` under a node's own login, and the ACL of the first release."""

import json
import os

from tests.support.command import callsched


def test_a_node_sees_its_own_calls_and_no_other(secrets, secured, start_controller):
    start_controller(secured, env=secrets.variables(secured, "controller"))
    as_lab = os.environ | secrets.variables(secured, "lab")
    with secrets.client(secured, "lab") as lab, secrets.client(secured, "studio") as studio:
        lab.subscribe("reply/lab")
        studio.setup("studio", "secret-past", "secret-node", 1, group="secret-group")
        studio.teardown("studio", "secret-past")
        studio.setup("studio", "incoming", "lab", 1)
        studio.teardown("studio", "incoming", outcome="0")
        studio.setup("studio", "secret-held", "archive", 1, group="secret-group")
        studio.wait_for("studio", "admitted", "secret-held")
        lab.setup("lab", "mine", "archive", 1)
        lab.wait_for("lab", "queued")

        (call,) = json.loads(callsched("status", "--node", "lab", "--json", env=as_lab).stdout)["calls"]
        assert (call["id"], call["why"]) == ("mine", "hub - archive lacks 1, held by 1 other call")
        (call,) = json.loads(callsched("history", "--node", "lab", "--json", env=as_lab).stdout)["calls"]
        assert (call["id"], call["outcome"]) == ("incoming", "0")
        assert "ACL" in callsched("history", "--node", "studio", "--timeout", 0.5, env=as_lab, status=69).stderr
        assert lab.received("reply/lab")
        assert not any(b"secret" in payload for _, payload in lab.messages)

        as_operator = os.environ | secrets.variables(secured, "operator")
        assert "held by studio/secret-held" in callsched("status", "--node", "lab", env=as_operator).stdout
