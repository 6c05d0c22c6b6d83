import random

import pytest

from callsched_controller.network import Star, Tree
from callsched_controller.scheduling.policies import POLICIES
from callsched_protocol.amounts import UNIT
from callsched_protocol.times import SECOND


def renew(bench, node, **ids):
    bench.send(node, {"type": "renew", "token": "t", **ids})
    return bench.replies.pop()


def test_a_silent_holder_and_a_silent_waiter_end_within_their_lease(star):
    star.setup("a", "holder", "b", 1, lease=10)
    star.setup("a", "waiter", "b", 1, lease=5)
    star.setup("c", "next", "b", 1)
    assert star.wait(4.99) == {}
    assert [(event["id"], event["reason"]) for event in star.wait(0.05)["a"]] == [("waiter", "expired")]
    assert [(event["type"], event["id"]) for event in star.wait(5)["b"]] == [
        ("released", "holder"),
        ("admitted", "next"),
    ]


def test_when_a_renewal_and_the_expiry_cross_the_reply_says_which_won(star):
    star.setup("a", "x", "b", 1, lease=10)
    star.now += 11 * SECOND
    assert renew(star, "a", active=["x"])["events"] == []
    assert star.wait(0) == {}
    star.wait(11)
    assert [event["reason"] for event in renew(star, "a", active=["x"])["events"]] == ["expired"]


def test_a_renewal_heals_what_its_sender_missed(star):
    star.setup("a", "x", "b", 0.5)
    star.setup("a", "done", "b", 0.5)
    reply = renew(star, "a", waiting=["x", "lost"], ending=["done"])
    assert ([event["type"] for event in reply["events"]], reply["unknown"]) == (["admitted"], ["lost"])
    assert star.active() == ["x"]


@pytest.mark.parametrize("frees", ["teardown", "lease", "force"])
def test_a_cancelled_call_stays_booked_until_its_holder_is_known_to_have_stopped(star, frees):
    star.setup("a", "x", "b", 1, confirms=True, lease=10)
    star.setup("c", "next", "b", 1)
    events = star.apply(star.engine.cancel(star.now, "a", "x"))
    assert [event["reason"] for node in "ab" for event in events[node]] == ["cancelled"] * 2
    star.restart()
    assert star.active() == ["x"]
    events = {
        "teardown": lambda: star.teardown("a", "x"),
        "lease": lambda: star.wait(11),
        "force": lambda: star.apply(star.engine.cancel(star.now, "a", "x", force=True)),
    }[frees]()
    assert [(event["type"], event["id"]) for event in events["b"]] == [("admitted", "next")]


def test_a_lowered_link_drains_and_what_can_never_fit_is_rejected(star):
    for id, bandwidth in (("x", 0.4), ("y", 0.4), ("small", 0.3), ("large", 0.9)):
        star.setup("a", id, "b", bandwidth)
    events = star.apply(star.engine.change_capacities(star.now, Star(UNIT // 2)))
    assert [(event["id"], event["reason"]) for event in events["a"]] == [("large", "too_large")]
    star.teardown("a", "x")
    assert star.active() == ["y"]
    star.apply(star.engine.change_capacities(star.now, Star(UNIT)))
    assert star.active() == ["small", "y"]


def test_a_share_is_still_renewed_after_its_capacity_has_changed(star):
    star.setup("a", "x", "b", "50%")
    star.settings = type(star.settings)(Star(2 * UNIT))
    star.restart()
    assert star.setup("a", "x", "b", "50%")["bandwidth"] == 0.5


@pytest.mark.parametrize("policy", POLICIES.values(), ids=POLICIES)
def test_a_controller_that_restarts_at_every_step_does_what_one_that_never_does(make_bench, policy):
    draw = random.Random(policy.name)
    tree = Tree(dict.fromkeys(["ab", "bc", "cd", "de", "cf", "bg"], UNIT))
    steady, restarting = (make_bench(tree, policy=policy, max_wait_ns=9 * SECOND, remembered=20) for _ in range(2))
    sent = []
    for number in range(250):
        if sent and draw.random() < 0.6:
            src, request = draw.choice(sent[-15:])
            request = request if draw.random() < 0.2 else {"type": "teardown", "id": request["id"]}
        else:
            src, dst = draw.sample("abcdefg", 2)
            terms = {"bandwidth": f"{draw.randint(1, 7)}/7", "priority": draw.randint(0, 1), "lease": 3600}
            request = {"type": "setup", "id": str(number), "dst": dst, **terms}
            sent.append((src, request))
        assert restarting.restart() == {}
        answers = []
        for bench in (steady, restarting):
            bench.now += SECOND
            events = bench.send(src, request)
            answers.append({node: [(event["type"], event["id"]) for event in events[node]] for node in events})
        assert answers[0] == answers[1]
    groups = 7 * policy.by_service
    assert len(restarting.journal) <= 1 + 20 + groups + steady.engine.waiting_count + steady.engine.active_count


def test_after_a_restart_every_lease_starts_afresh(star):
    star.setup("a", "x", "b", 1, lease=10)
    star.now += 3600 * SECOND
    star.restart()
    assert star.wait(9) == {}
    assert star.wait(2)["a"][0]["reason"] == "expired"


def test_a_recovering_controller_admits_only_what_is_active_already(star):
    star.restart(recovery_ns=10 * SECOND)
    assert "learning" in star.setup("c", "new", "b", 0.6)["detail"]
    assert star.setup("c", "elsewhere", "d", 0.1)["type"] == "queued"
    assert star.setup("a", "old", "b", 0.6, active=True)["type"] == "admitted"
    star.wait(5)
    star.restart()
    star.wait(9)
    assert star.active() == ["old"]
    star.wait(1)
    assert star.active() == ["elsewhere", "old"]


def test_claiming_to_be_active_never_overbooks(star):
    star.setup("a", "x", "b", 1)
    star.restart(recovery_ns=10 * SECOND)
    assert star.setup("a", "x", "b", 1, active=True)["type"] == "admitted"
    assert star.setup("c", "liar", "b", 1, active=True)["type"] == "queued"


def test_a_restart_with_lower_capacities_rejects_what_can_never_fit(star):
    star.setup("a", "x", "b", 0.4)
    star.setup("a", "large", "b", 0.9)
    star.settings = type(star.settings)(Star(UNIT // 2))
    assert [(event["id"], event["reason"]) for event in star.restart()["a"]] == [("large", "too_large")]


def test_a_renewal_from_another_life_begins_a_recovery_but_only_once_and_for_one_lease(star):
    star.restart()
    renew(star, "a", waiting=["rejected"], epoch=star.engine.epoch)
    assert not star.engine.recovery_ns
    renew(star, "a", waiting=["x"], epoch=-1)
    assert star.setup("a", "x", "b", 1, lease=600_000)["type"] == "queued"
    star.wait(30)
    renew(star, "a", waiting=["y"], epoch=-1)
    star.wait(30)
    assert star.active() == ["x"]


def test_the_lease_ceiling_follows_the_live_calls(star):
    star.setup("a", "x", "b", 1, lease=3600)
    star.restart()
    assert 3600 * SECOND <= star.wire.predecessor.lease_ceiling_ns <= 3900 * SECOND
    star.teardown("a", "x")
    star.wait(3)
    assert star.engine.lease_ceiling_ns == 60 * SECOND


def test_a_reply_is_bounded_and_what_it_leaves_out_is_not_renewed(star):
    ids = [str(n) for n in range(600)]
    star.send("a", *({"type": "setup", "id": id, "dst": "b", "bandwidth": 0.001} for id in ids))
    reply = renew(star, "a", waiting=["0"] * 1000 + ids[1:])
    assert [event["id"] for event in reply["events"]] == ids[:500]
    assert reply["unknown"] == ["0"] * 999 + ids[500:]


def test_a_sync_under_a_name_past_the_limit_is_ignored(star):
    assert "limits" in star.wire.handle(0, "callsched/v1/sync/" + "n" * 65_000, b'{"token":"t","incoming":[["a","b"]]}')
    assert not star.wire.outbox
