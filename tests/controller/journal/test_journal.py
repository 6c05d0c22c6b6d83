import asyncio
import contextlib
import resource
import shutil
import signal
import sqlite3
from pathlib import Path

import pytest

from callsched_controller.journal.base import FORMAT_VERSION
from callsched_controller.journal.sqlite import PAGE_BYTES, SqliteJournal
from callsched_controller.network import Star
from callsched_controller.settings import Settings
from callsched_protocol.amounts import UNIT
from tests.support.command import callsched
from tests.support.journals import check_filled, fill
from tests.support.live import PATIENCE, eventually_async


@pytest.mark.parametrize("how", ["kill", "stop"])
@pytest.mark.parametrize("options", [[], ["--no-fsync"]])
def test_after_a_restart_the_same_calls_are_active_and_wait(mosquitto, start_controller, plain_client, how, options):
    controller = start_controller(mosquitto, *options)
    fill(plain_client(mosquitto))
    getattr(controller, how)()
    controller.start()
    serving = controller.wait_until_up()
    assert (serving["active"], serving["waiting"]) == (1, 3)
    check_filled(plain_client(mosquitto))


def test_a_journal_of_format_1_opens_whole(mosquitto, start_controller, plain_client, tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "old.db")) as database:
        database.executescript((Path(__file__).parent / "journal-format-1.sql").read_text())
    start_controller(mosquitto, "--state", "old.db")
    check_filled(plain_client(mosquitto))


def sql(statement):
    def change(path):
        with contextlib.closing(sqlite3.connect(path)) as database, database:
            database.execute(statement)

    return change


def flip_a_bit(path):
    sql("PRAGMA wal_checkpoint")(path)
    path.write_bytes(path.read_bytes().replace(b'"urgent"', b'"urgenu"'))


def cut_short(path):
    sql("PRAGMA wal_checkpoint")(path)
    path.write_bytes(path.read_bytes()[: -PAGE_BYTES * 5 // 4])


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (flip_a_bit, "damaged"),
        (cut_short, "damaged"),
        (sql(f"PRAGMA user_version = {FORMAT_VERSION + 1}"), "newer version"),
        (sql("PRAGMA application_id = 0"), "not a callsched journal"),
        (sql("""UPDATE header SET body = '{"network": "", "roots": 7}'"""), "header cannot be read"),
    ],
    ids=["bit", "cut", "newer", "foreign", "header"],
)
def test_a_bad_journal_is_refused_by_its_cause_and_left_untouched(
    mosquitto, start_controller, plain_client, tmp_path, spoil, cause
):
    controller = start_controller(mosquitto, "--state", "journal.db")
    fill(plain_client(mosquitto))
    controller.kill()
    spoil(tmp_path / "journal.db")
    before = {path: path.read_bytes() for path in tmp_path.glob("journal.db*")}
    options = ["--broker", mosquitto.url, "--state", tmp_path / "journal.db"]
    assert cause in callsched("controller", *options, status=2).stderr
    assert {path: path.read_bytes() for path in tmp_path.glob("journal.db*")} == before


def test_a_journal_that_is_in_use_or_no_journal_is_refused(mosquitto, start_controller, tmp_path):
    start_controller(mosquitto, "--state", "journal.db")
    (tmp_path / "notes.txt").write_text("not a database\n" * 100)
    causes = {"journal.db": "locked", "notes.txt": "not a database", ".": "folder", "missing/journal.db": "folder"}
    for name, cause in causes.items():
        assert cause in callsched("controller", "--broker", mosquitto.url, "--state", tmp_path / name, status=2).stderr
    assert (tmp_path / "notes.txt").read_text() == "not a database\n" * 100


@pytest.mark.parametrize(
    ("syncs", "is_closed", "is_behind"), [(False, False, True), (False, True, False), (True, False, False)]
)
async def test_after_a_power_cut_an_unsynced_journal_is_known_to_be_behind(
    tmp_path, monkeypatch, syncs, is_closed, is_behind
):
    settings, disk = Settings(Star(UNIT)), tmp_path / "disk"
    disk.mkdir()
    journal = SqliteJournal(disk / "journal.db", settings, syncs=syncs)
    await journal.commit({1: b"[]"})
    if is_closed:
        await journal.close()
    shutil.copytree(disk, tmp_path / "after")
    await journal.close()
    monkeypatch.setattr("callsched_controller.journal.sqlite._this_boot", lambda: "the next boot")
    reopened = SqliteJournal(tmp_path / "after" / "journal.db", settings)
    assert (reopened.may_be_behind, await reopened.load()) == (is_behind, [(1, b"[]")])
    await reopened.close()


def test_with_a_full_disk_nothing_is_admitted_until_there_is_room(mosquitto, start_controller, plain_client):
    if not hasattr(resource, "prlimit"):
        pytest.skip("filling another process's disk needs Linux")
    controller = start_controller(mosquitto)
    client = plain_client(mosquitto)
    _, no_limit = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.prlimit(controller.process.pid, resource.RLIMIT_FSIZE, (20_000, no_limit))
    client.request("a", [{"type": "setup", "id": str(n), "dst": "b", "bandwidth": 0.001} for n in range(1000)])
    controller.wait_for_log("cannot write the journal")
    client.publish("event/a", [])  # whatever the controller had sent would be here before this
    client.setup("c", "later", "d", 1)
    assert client.events("a") == []
    resource.prlimit(controller.process.pid, resource.RLIMIT_FSIZE, (no_limit, no_limit))
    client.wait_for("c", "admitted")
    assert len(client.events("a", "admitted")) == 1000
    controller.kill()
    controller.start()
    assert controller.wait_until_up()["active"] == 1001


@pytest.mark.parametrize("broker_forgets_too", [False, True])
async def test_a_controller_without_its_journal_learns_the_active_calls_first(
    start_mosquitto, start_controller, agent_of, plain_client, broker_forgets_too
):
    broker = start_mosquitto()
    controller = start_controller(broker, "--state", "none", "--lease", 3)
    agent = await agent_of("a", broker)
    async with agent.call("b", 0.75, lease=60 if broker_forgets_too else 12) as call:
        controller.kill()
        if broker_forgets_too:
            broker.kill()
            broker.start()
        client = plain_client(broker)
        client.listen("b")
        controller.start()
        if not broker_forgets_too:
            controller.wait_until_up()  # the loop stands still, so the newcomer gets in before the renewal
            client.setup("c", "newcomer", "b", 0.5, lease=60)
            assert "learning" in client.wait_for("c", "queued")["detail"]
        await eventually_async(lambda: "does not know" in controller.output() and client.events("b", "admitted"))
        if not broker_forgets_too:
            await eventually_async(lambda: "admitting again" in controller.output())
        assert [event["id"] for event in client.events("b", "admitted")] == [call.id]
        assert not call.lost


async def test_a_controller_that_left_nothing_active_is_followed_at_once(mosquitto, start_controller, agent_of):
    controller = start_controller(mosquitto, "--state", "none", "--lease", 3600)
    controller.process.send_signal(signal.SIGTERM)
    await asyncio.to_thread(controller.process.wait, PATIENCE)
    start_controller(mosquitto, "--state", "none")
    async with (await agent_of("a", mosquitto)).call("b", 1, timeout=PATIENCE) as call:
        assert not call.lost


def test_a_journal_without_its_write_ahead_log_recovers_for_the_longest_lease(
    start_mosquitto, start_controller, plain_client, tmp_path
):
    broker = start_mosquitto()
    controller = start_controller(broker, "--state", "journal.db", "--lease", 2)
    client = plain_client(broker)
    for id in "xy":
        client.setup("a", id, "b", 0.5, lease=600)
        client.wait_for("a", "admitted", id)
    controller.kill()
    (tmp_path / "journal.db-wal").unlink()
    controller.start()
    assert controller.wait_for_log("does not know")["seconds"] >= 600
    controller.stop()
    start_controller(broker, "--state", "journal.db", "--recover", 0)
    client.setup("c", "z", "d", 1)
    client.wait_for("c", "admitted")
