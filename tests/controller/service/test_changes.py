"""Networks that change, under real controllers."""

import asyncio
import os
import signal
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.live import PATIENCE, eventually_async

STAR = ["hub a", "hub b", "hub c"]
SITES = ["core east", "core west", "east e1", "east e2", "west w1", "west w2"]


@pytest.fixture
def write_network(tmp_path):
    def write(*links, name="net.toml"):
        rows = ", ".join('{{ a = "{}", b = "{}" }}'.format(*link.split()) for link in links)
        (tmp_path / name).write_text(f"links = [{rows}]")
        return name

    return write


async def logged(controller, text, count=1):
    return await asyncio.to_thread(controller.wait_for_log, text, count)


async def test_a_site_is_added_under_load_and_no_other_call_notices(
    mosquitto, start_controller, agent_of, write_network
):
    controller = start_controller(mosquitto, "--network", write_network(*STAR), "--lease", 3)
    a, b, new = [await agent_of(node, mosquitto) for node in ("a", "b", "new")]
    rates, details, served = [], [], []

    async def keep_busy():
        while True:
            async with b.call("hub", 1, on_queued=details.append):
                served.append(1)

    async with a.call("c", 0.1, ceiling=1, on_rate=rates.append) as held, asyncio.TaskGroup() as group:
        load = group.create_task(keep_busy())
        await eventually_async(lambda: held.rate == 1 and served)
        write_network(*STAR, "hub switch", "switch new", "switch x", "switch y", "switch z")  # the centre moves
        controller.process.send_signal(signal.SIGHUP)
        line = await logged(controller, "reloaded the network")
        async with new.call("hub", 1, on_queued=details.append):
            before = len(served)
            await eventually_async(lambda: len(served) > before + 20)
        load.cancel()
        assert (rates, details, bool(held.lost)) == ([0.1, 1], [], False)
    assert (line["added_nodes"][0], line["level_roots"]) == ("switch", ["switch", "hub"])
    assert [each["event"] for each in controller.log()].count("serving") == 1


@pytest.mark.parametrize("database", ["sqlite", "postgres"])
def test_a_journal_that_the_release_wrote_takes_a_new_site(
    mosquitto, start_controller, plain_client, write_network, release, request, database
):
    state = "old.db" if database == "sqlite" else request.getfixturevalue("postgres").url
    old = start_controller(mosquitto, "--network", write_network(*STAR), "--state", state, env=release)
    client = plain_client(mosquitto)
    client.setup("c", "held", "b", 1)
    client.setup("a", "waits", "b", 1)
    client.wait_for("a", "queued")
    old.stop()
    start_controller(mosquitto, "--network", write_network("hub a", "hub b", "hub new"), "--state", state)
    client.setup("new", "first", "a", 1)
    assert client.wait_for("new", None)["type"] == "admitted"
    client.teardown("new", "first")
    client.setup("c", "held", "b", 1)
    client.wait_for("c", "admitted", count=2)
    assert not client.events("a", "admitted", "waits")
    client.teardown("c", "held")
    client.wait_for("a", "admitted", "waits")


def test_a_standby_takes_over_with_the_tree_in_force_and_says_how_its_file_differs(
    mosquitto, postgres, start_controller, plain_client, write_network
):
    leader = start_controller(mosquitto, "--network", write_network(*STAR), "--state", postgres.url)
    stale = write_network(*STAR, name="stale.toml")
    standby = start_controller(mosquitto, "--network", stale, "--state", postgres.url, wait=False)
    standby.wait_for_log("standing by")
    write_network(*STAR, "hub new")
    leader.process.send_signal(signal.SIGHUP)
    leader.wait_for_log("reloaded the network")
    client = plain_client(mosquitto)
    client.setup("new", "first", "a", 0.5)
    client.wait_for("new", "admitted")
    leader.kill()
    assert standby.wait_for_log("the journal's network")["file_has_removed_nodes"] == ["new"]
    standby.wait_until_up()
    client.setup("new", "second", "a", 0.5)
    assert client.wait_for("new", None, "second")["type"] == "admitted"


async def test_several_controllers_change_together_and_lose_no_call(
    mosquitto, start_controller, agent_of, write_network
):
    def start(roots):
        return start_controller(mosquitto, "--network", "net.toml", "--roots", roots, "--lease", 8, wait=False)

    write_network(*SITES)
    first, second = start("core,east"), start("west")
    await asyncio.gather(*(asyncio.to_thread(each.wait_until_up) for each in (first, second)))
    e1, e2, w2 = [await agent_of(node, mosquitto) for node in ("e1", "e2", "w2")]
    async with e1.call("w1", 0.5) as removed, w2.call("e2", 0.5) as moved:
        write_network(*(link for link in SITES if link not in ("east e1", "west w2")), "w1 w2", "w1 w3")
        first.process.send_signal(signal.SIGHUP)
        await logged(first, "send that SIGHUP too")
        second.process.send_signal(signal.SIGHUP)
        assert "--roots west,w1" in (await logged(second, "the level-roots change"))["event"]
        await logged(first, "no controller has its level-root 'w1'")
        await asyncio.to_thread(second.stop)
        third = start("west,w1")
        await logged(third, "taking over the journal")
        assert (await logged(first, "reloaded the network"))["removed_nodes"] == ["e1"]
        await asyncio.gather(logged(first, "admitting again"), logged(third, "admitting again"))
        with pytest.raises(TimeoutError):
            async with e2.call("w3", 0.1, timeout=0.5):
                pass
        assert not removed.lost
        assert not moved.lost
    async with e2.call("w3", 1, timeout=PATIENCE):
        pass


def test_the_timetable_follows_the_wall_clock_when_it_is_set(mosquitto, start_controller, plain_client, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import os, time\ntime.time_ns = lambda real=time.time_ns: real() + os.path.exists('later') * 7200 * 10**9\n"
    )
    start, end = (f"{datetime.now(UTC) + timedelta(hours=hours):%H:%M}" for hours in (-1, 1))
    closed = f'timetable = [{{ from = "{start}", to = "{end}", capacity = 0 }}]'
    (tmp_path / "net.toml").write_text(f'timezone = "UTC"\nlinks = [{{ a = "a", b = "b", {closed} }}]')
    controller = start_controller(mosquitto, "--network", "net.toml", env={"PYTHONPATH": str(tmp_path)})
    client = plain_client(mosquitto)
    client.setup("a", "x", "b", 1)
    assert client.wait_for("a", "queued")["detail"].endswith(f"{end} UTC")
    (tmp_path / "later").touch()
    client.wait_for("a", "admitted")
    assert controller.wait_for_log("a step of the timetable")["capacities"] == ["a - b: 0 to 1"]
    assert not client.events("a", "released")


def test_a_sighup_during_the_start_is_not_lost(mosquitto, start_controller, plain_client, write_network, tmp_path):
    os.mkfifo(tmp_path / "net.toml")
    controller = start_controller(mosquitto, "--network", "net.toml", wait=False)
    with (tmp_path / "net.toml").open("w") as slow_disk:  # it opens when the controller has begun to read
        (tmp_path / write_network(*STAR, "hub new", name="next.toml")).replace(tmp_path / "net.toml")
        controller.process.send_signal(signal.SIGHUP)
        slow_disk.write('links = [{ a = "hub", b = "a" }]')
    controller.wait_until_up()
    client = plain_client(mosquitto)
    client.setup("new", "x", "a", 1)
    assert client.wait_for("new", None)["type"] == "admitted"
