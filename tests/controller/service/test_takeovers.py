"""Starts and takeovers with real processes. Two holders want 0.6 of one link, and must never both have it.

The first is a plain client unless a test says otherwise, since an agent would speak up at the roll call.
"""

import contextlib
import json
import re
import resource
import shutil
import signal
import subprocess
import sys
import urllib.request

import pytest

from callsched import CallRejected
from callsched_controller.journal.sqlite import PAGE_BYTES
from tests.support.command import callsched
from tests.support.live import PATIENCE, eventually, eventually_async
from tests.support.postgres import private_postgres
from tests.support.relay import Relay

HOLD = """
import sys
from callsched import BlockingAgent
with BlockingAgent("a", sys.argv[1], prefix=sys.argv[2]) as agent, agent.call("b", 0.6, lease=20) as call:
    print("admitted", flush=True)
    sys.stdin.read()
"""


@pytest.fixture(scope="module")
def postgres():
    with private_postgres() as server:
        yield server


def admit_first(client, src="a", dst="b", **terms):
    client.setup(src, "first", dst, 0.6, **terms)
    client.wait_for(src, "admitted", "first")


def answer_to(client, src, id, dst, **terms):
    """Repeats the setup until it is answered, as the manual asks."""
    before = len(client.events(src, id=id))
    for _ in range(PATIENCE):
        client.setup(src, id, dst, 0.6, **terms)
        with contextlib.suppress(AssertionError):
            return eventually(lambda: client.events(src, id=id)[before:], 1)[0]["type"]
    pytest.fail(f"no answer to {id}")


def check_only_first_holds(client, first="a", second="c", dst="b"):
    assert answer_to(client, second, "second", dst) == "queued"
    assert answer_to(client, first, "first", dst, active=True) == "admitted"
    assert not client.events(second, "admitted")


@contextlib.contextmanager
def frozen(controller):
    controller.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        controller.process.send_signal(signal.SIGCONT)


def copy_journal(source, target):
    for old in target.glob("journal.db*"):
        old.unlink()
    target.mkdir(exist_ok=True)
    for file in source.glob("journal.db*"):
        shutil.copy2(file, target)


def restart(controller):
    controller.start()
    return controller.wait_until_up()


def metric(controller, name):
    with urllib.request.urlopen(controller.wait_for_log("dashboard")["url"] + "metrics") as response:
        return float(re.search(rf"^{name} (.*)", response.read().decode(), re.MULTILINE)[1])


@pytest.mark.parametrize("how", ["kill", "stop"])
def test_a_journal_put_back_from_earlier_in_the_run_is_seen_to_be_behind(
    mosquitto, start_controller, plain_client, tmp_path, how
):
    controller, client = start_controller(mosquitto, "--state", "journal.db"), plain_client(mosquitto)
    with frozen(controller):
        copy_journal(tmp_path, tmp_path / "backup")
    admit_first(client)
    getattr(controller, how)()
    copy_journal(tmp_path / "backup", tmp_path)
    restart(controller)
    check_only_first_holds(client)


def test_an_ended_call_in_an_older_journal_does_not_push_a_live_one_out(
    mosquitto, start_controller, plain_client, tmp_path
):
    controller, client = start_controller(mosquitto, "--state", "journal.db"), plain_client(mosquitto)
    assert answer_to(client, "d", "ended", "b") == "admitted"
    controller.stop()
    copy_journal(tmp_path, tmp_path / "backup")
    restart(controller)
    client.teardown("d", "ended")
    admit_first(client)
    controller.kill()
    copy_journal(tmp_path / "backup", tmp_path)
    assert restart(controller)["active"] == 1
    check_only_first_holds(client)


def test_calls_keep_their_links_when_the_tree_gets_other_roots(mosquitto, start_controller, plain_client, tmp_path):
    for centre in ("old", "new"):
        links = ", ".join(f'{{ a = "{centre}", b = "{leaf}" }}' for leaf in "abc")
        (tmp_path / f"{centre}.toml").write_text(f"links = [{links}]")
    controller, client = start_controller(mosquitto, "--network", "old.toml"), plain_client(mosquitto)
    admit_first(client)
    controller.stop()
    start_controller(mosquitto, "--network", "new.toml", "--state", "new.db")
    check_only_first_holds(client)


def test_a_standby_keeps_to_its_leaders_capacities_until_sighup(mosquitto, postgres, start_controller, plain_client):
    leader, client = start_controller(mosquitto, "--state", postgres.url), plain_client(mosquitto)
    standby = start_controller(mosquitto, "--state", postgres.url, "--network", "star:2", wait=False)
    standby.wait_for_log("standing by")
    admit_first(client)
    leader.kill()
    standby.wait_until_up()
    check_only_first_holds(client)
    standby.wait_for_log("the journal's network")
    standby.process.send_signal(signal.SIGHUP)
    client.wait_for("c", "admitted")


def test_a_spare_whose_leader_was_narrowed_does_not_take_over_with_the_old_file(mosquitto, start_controller, tree):
    old = shutil.copy(tree, tree.with_name("old.toml"))
    leader = start_controller(mosquitto, "--network", tree)
    spare = start_controller(mosquitto, "--network", old, "--state", "spare.db", wait=False)
    spare.wait_for_log("already serves")
    tree.write_text("capacity = 0.5\n" + tree.read_text())
    leader.process.send_signal(signal.SIGHUP)
    spare.wait_for_log("capacities differ")
    leader.kill()
    assert spare.process.wait(PATIENCE) == 2
    assert "other capacities" in spare.output()


def test_a_spare_on_a_full_disk_leaves_the_roots_to_its_leader_and_recovers_when_it_serves(
    mosquitto, start_controller, plain_client
):
    if not hasattr(resource, "prlimit"):
        pytest.skip("filling another process's disk needs Linux")
    leader, client = start_controller(mosquitto, "--lease", 4), plain_client(mosquitto)
    spare = start_controller(mosquitto, "--lease", 4, "--state", "spare.db", wait=False)
    spare.wait_for_log("already serves")
    _, no_limit = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.prlimit(spare.process.pid, resource.RLIMIT_FSIZE, (PAGE_BYTES, no_limit))
    leader.kill()
    spare.wait_for_log("cannot write the journal")
    restart(leader)
    admit_first(client, lease=60)
    resource.prlimit(spare.process.pid, resource.RLIMIT_FSIZE, (no_limit, no_limit))
    spare.wait_for_log("already serves", count=2)
    assert '"serving"' not in spare.output()
    leader.kill()
    assert spare.wait_for_log("does not know")["seconds"] >= 60
    check_only_first_holds(client)


def test_an_order_not_to_recover_is_not_kept_for_a_later_takeover(mosquitto, start_controller, plain_client):
    leader, client = start_controller(mosquitto), plain_client(mosquitto)
    spare = start_controller(mosquitto, "--state", "spare.db", "--recover", 0, wait=False)
    spare.wait_for_log("already serves")
    admit_first(client)
    leader.kill()
    spare.wait_until_up()
    check_only_first_holds(client)


def test_a_spare_that_reboots_with_the_broker_and_claims_first_recovers(
    start_mosquitto, start_controller, plain_client
):
    broker = start_mosquitto()
    spare = start_controller(broker, "--state", "spare.db")
    spare.stop()
    leader = start_controller(broker)
    spare.start()
    spare.wait_for_log("already serves")
    admit_first(plain_client(broker))
    with frozen(leader):
        for process in (spare, broker):
            process.kill()
        broker.start()
        restart(spare)
        check_only_first_holds(plain_client(broker))


@pytest.mark.parametrize("released_agent", [False, True])
def test_a_spare_that_nobody_could_have_told_hears_of_a_call_from_its_agent(
    start_mosquitto, start_controller, plain_client, prefix, release, released_agent
):
    broker = start_mosquitto()
    spare = start_controller(broker, "--state", "spare.db", "--http", 0)
    spare.stop()
    leader = start_controller(broker)
    command, pipes = [sys.executable, "-P", "-c", HOLD, broker.url, prefix], {"stdin": -1, "stdout": -1}
    with subprocess.Popen(command, env=release if released_agent else None, **pipes) as holder:
        assert holder.stdout.readline() == b"admitted\n"
        for process in (leader, broker):
            process.kill()
        broker.start()
        client = plain_client(broker)
        client.listen("b")
        client.subscribe("request/a")
        eventually(lambda: client.received("request/a"))
        spare.start()
        assert spare.wait_for_log("neither the journal nor the broker")["level"] == "error"
        assert answer_to(client, "c", "second", "b") == "queued"
        assert client.wait_for("b", "admitted")["src"] == "a"
        assert metric(spare, "callsched_forgotten_calls_found_total") == 1
    assert holder.returncode == 0


@pytest.fixture
def bridge(start_mosquitto, prefix):
    """Gives a centre, and the relay through which a site's broker is bridged to it."""
    centre = start_mosquitto()
    with Relay(centre.port) as relay:
        topics = [f"topic {prefix}/v1/{kind}/+ both 1" for kind in ("controller", "served", "peers")]
        lines = ["connection centre", f"address 127.0.0.1:{relay.port}", "cleansession true", "restart_timeout 1"]
        yield centre, start_mosquitto(*lines, "notifications false", *topics), relay


def has_crossed(client, topic, words):
    client.subscribe(topic)
    return eventually(lambda: any(words in payload for _, payload in client.messages))


def test_an_older_record_that_a_bridge_brings_back_is_not_believed(bridge, start_controller, plain_client):
    centre, site, relay = bridge
    early, client = start_controller(centre), plain_client(centre)
    early.stop()
    has_crossed(plain_client(site), "served/hub", b'"lease_ns":0')
    relay.silence()
    relay.cut()
    successor = start_controller(centre, "--state", "successor.db")
    admit_first(client)
    successor.kill()
    client.subscribe("served/hub")
    relay.resume()
    eventually(lambda: b'"lease_ns":0' in b"".join(client.received("served/hub")))
    restart(early)
    check_only_first_holds(client)


def test_a_dead_controllers_announcement_that_a_bridge_brings_back_is_not_believed(
    bridge, start_controller, plain_client
):
    centre, site, relay = bridge
    controller, client = start_controller(centre), plain_client(centre)
    dead = f"controller/{controller.wait_until_up()['name']}"
    has_crossed(plain_client(site), dead, b'"up"')
    relay.silence()
    relay.cut()
    controller.kill()
    restart(controller)
    client.subscribe(dead)
    relay.resume()
    eventually(lambda: client.received(dead)[-1:] == [b""] and b'"up"' in b"".join(client.received(dead)))
    assert answer_to(client, "a", "first", "b") == "admitted"
    assert controller.output().count('"serving"') == 1


def test_an_owner_that_forgot_together_with_the_broker_mends_its_link_and_says_so(
    start_mosquitto, start_controller, plain_client, tree
):
    broker = start_mosquitto()
    home = start_controller(broker, "--network", tree, "--roots", "core,east", "--http", 0)
    owner = start_controller(broker, "--network", tree, "--roots", "west", "--state", "none")
    admit_first(plain_client(broker), "e1", "w1")
    with frozen(home):
        for process in (owner, broker):
            process.kill()
        broker.start()
        client = plain_client(broker)
        client.listen("e1")
        restart(owner)
        assert answer_to(client, "w2", "second", "w1") == "admitted"  # it cannot tell this from a first start
    home.wait_until_up(count=2)
    client.setup("e1", "first", "w1", 0.6, active=True)
    assert client.wait_for("e1", "released", "first")["reason"] == "expired"
    assert home.wait_for_log("a link is overbooked")["id"] == "first"
    assert metric(home, "callsched_overbooked_calls_total") == 1


def test_an_owner_without_its_journal_waits_for_a_home_that_is_away(mosquitto, start_controller, plain_client, tree):
    options = ("--network", tree, "--lease", 3)
    home = start_controller(mosquitto, *options, "--roots", "core,east")
    owner = start_controller(mosquitto, *options, "--roots", "west", "--state", "none")
    client = plain_client(mosquitto)
    admit_first(client, "e1", "w1", lease=4)
    for process in (home, owner):
        process.kill()
    restart(owner)
    assert owner.wait_for_log("the recovery goes on")["roots"] == ["core", "east"]
    assert answer_to(client, "w2", "second", "w1", lease=60) == "queued"
    assert "has not heard from 'core'" in client.wait_for("w2", "queued")["detail"]
    restart(home)
    ended = client.wait_for("e1", "released", "first")
    client.wait_for("w2", "admitted")
    client.teardown("w2", "second")
    assert client.wait_for("w2", "released")["start"] >= ended["end"] - 0.001


async def test_of_two_agents_that_ask_for_one_id_one_holds_it(mosquitto, start_controller, agent_of):
    start_controller(mosquitto)
    first, second = await agent_of("a", mosquitto), await agent_of("a", mosquitto)
    async with first.call("b", 0.6, id="nightly") as call:
        with pytest.raises(CallRejected, match="conflict"):
            await second.call("b", 0.6, id="nightly").__aenter__()
        with pytest.raises(TimeoutError):
            await second.call("b", 0.6, timeout=0.5).__aenter__()
        assert not call.lost


def test_a_plain_client_can_tell_which_repeat_was_answered(mosquitto, start_controller, plain_client):
    controller, client = start_controller(mosquitto), plain_client(mosquitto)
    with frozen(controller):
        for token in "123":
            client.setup("a", "x", "b", 1, token=token)
    client.wait_for("a", "admitted", count=3)
    assert [event.get("token") for event in client.events("a")] == ["1", "2", "3"]


def test_a_stranger_among_several_controllers_is_told_so_once(mosquitto, start_controller, plain_client, tree):
    for root in ("core", "east", "west"):
        start_controller(mosquitto, "--network", tree, "--roots", root)
    client = plain_client(mosquitto)
    client.setup("stranger", "x", "e1", 1)
    assert client.wait_for("stranger", "rejected")["reason"] == "unknown_node"
    admit_first(client, "e1", "w1")  # which passes all three, after the stranger's request
    assert len(client.events("stranger")) == len(client.events("e1", "admitted")) == 1
    assert len({event["epoch"] for event in client.events("e1")}) == 1


def test_a_new_controller_does_not_join_released_ones_and_says_how_to_upgrade(
    mosquitto, start_controller, plain_client, prefix, tree, release, tmp_path
):
    shares = [("--network", tree, "--roots", roots) for roots in ("core,east", "west")]
    old = [start_controller(mosquitto, *share, env=release) for share in shares]
    client = plain_client(mosquitto)
    admit_first(client, "e1", "w1")
    old[1].stop()
    options = ["--broker", mosquitto.url, "--prefix", prefix, *shares[1]]
    assert "to upgrade, stop all controllers" in callsched("controller", *options, status=2, cwd=tmp_path).stderr
    restart(old[1])  # its journal is as it was
    for controller in old:
        controller.stop()
    assert [start_controller(mosquitto, *share).wait_until_up()["active"] for share in shares] == [1, 0]
    assert answer_to(client, "w2", "second", "w1") == "queued"
    client.teardown("e1", "first")
    client.wait_for("w2", "admitted")  # with no recovery in between, which would take a minute


def test_a_released_controller_that_joins_new_ones_is_turned_away(mosquitto, start_controller, tree, release):
    new = start_controller(mosquitto, "--network", tree, "--roots", "core,east")
    old = start_controller(mosquitto, "--network", tree, "--roots", "west", env=release, wait=False)
    assert new.wait_for_log("older version")["level"] == "error"
    old.wait_for_log("a newer version of callsched")


@pytest.mark.parametrize("leader_is_released", [False, True])
async def test_a_spare_and_its_leader_may_be_of_different_versions(
    mosquitto, start_controller, agent_of, plain_client, release, leader_is_released
):
    versions = [release, {}] if leader_is_released else [{}, release]
    leader = start_controller(mosquitto, env=versions[0])
    spare = start_controller(mosquitto, "--state", "spare.db", env=versions[1], wait=False)
    spare.wait_for_log("already serves")
    client = plain_client(mosquitto)
    async with (await agent_of("a", mosquitto)).call("b", 0.6) as call:
        client.listen("b")
        leader.kill()
        await eventually_async(lambda: client.events("b", "admitted", call.id))
        assert answer_to(client, "c", "second", "b") == "queued"
        spare.wait_for_log("does not know")
        assert json.dumps(spare.log()).count("does not know") == 1
        assert not call.lost
