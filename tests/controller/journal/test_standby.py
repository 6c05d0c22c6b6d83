import asyncio
import signal

import pytest

from callsched_controller.journal.base import Deposed, JournalAway
from callsched_controller.journal.postgres.journal import PostgresJournal
from callsched_controller.network import Star
from callsched_controller.settings import Settings
from callsched_protocol.amounts import UNIT
from tests.support.command import callsched
from tests.support.live import eventually_async


@pytest.fixture
def pair(mosquitto, postgres, start_controller):
    leader = start_controller(mosquitto, env={"CALLSCHED_STATE": postgres.url})
    standby = start_controller(mosquitto, env={"CALLSCHED_STATE": postgres.url}, wait=False)
    standby.wait_for_log("standing by")
    yield leader, standby
    assert "s3cret" not in leader.output() + standby.output()


async def test_a_standby_takes_over_from_a_killed_leader(pair, mosquitto, agent_of, plain_client):
    leader, standby = pair
    client = plain_client(mosquitto)
    async with (await agent_of("a", mosquitto)).call("b", 1) as call:
        client.setup("c", "next", "b", 1)
        client.wait_for("c", "queued")
        leader.kill()
        serving = standby.wait_until_up()
        assert (serving["active"], serving["waiting"], bool(call.lost)) == (1, 1, False)
    await eventually_async(lambda: client.events("c", "admitted"))


def test_a_frozen_leader_that_wakes_admits_nothing(pair, mosquitto, plain_client):
    leader, standby = pair
    client = plain_client(mosquitto)
    leader.process.send_signal(signal.SIGSTOP)
    try:
        client.setup("a", "seen by the frozen leader alone", "b", 1)
        standby.wait_until_up()
        client.setup("a", "x", "b", 1)
        client.wait_for("a", "admitted", "x")
    finally:
        leader.process.send_signal(signal.SIGCONT)
    leader.wait_for_log("has taken over")
    leader.wait_for_log("another controller leads")
    standby.kill()
    assert leader.wait_until_up(count=2)["active"] == 1
    client.setup("a", "y", "b", 1)
    client.wait_for("a", "queued", "y")
    assert [event["id"] for event in client.events("a", "admitted")] == ["x"]


def test_while_the_database_is_away_nothing_is_admitted(postgres, mosquitto, start_controller, plain_client):
    controller = start_controller(mosquitto, "--state", postgres.url)
    client = plain_client(mosquitto)
    postgres.crash()
    try:
        client.setup("a", "x", "b", 1)
        controller.wait_for_log("admitting nothing until it is back")
        assert client.events("a") == []
    finally:
        postgres.start()
    client.wait_for("a", "admitted")
    controller.kill()
    controller.start()
    assert controller.wait_until_up()["active"] == 1


def test_a_wrong_password_is_refused_at_once(postgres, mosquitto, prefix):
    options = ["controller", "--broker", mosquitto.url, "--prefix", prefix, "--state"]
    refusal = callsched(*options, postgres.url.replace("s3cret-word", "s3cret-typo"), status=2).stderr
    assert "password authentication failed" in refusal
    assert "s3cret" not in refusal + callsched(*options, postgres.url + "?%zz", status=2).stderr


async def test_a_leader_may_be_silent_while_it_restores_a_large_journal(postgres, prefix, monkeypatch):
    monkeypatch.setattr("callsched_controller.journal.postgres.journal.SILENCE_SECONDS", 1)
    monkeypatch.setattr("callsched_controller.journal.postgres.journal._RESTORED_PER_SECOND", 1)
    leader, standby = (PostgresJournal(postgres.url, Settings(Star(UNIT)), prefix) for _ in range(2))
    try:
        assert await leader.lead()
        await leader.commit(dict.fromkeys(range(60), b"[]"))
        assert len(await leader.load()) == 60
        await asyncio.sleep(1.5)  # longer than a leader may otherwise be silent
        assert not await standby.lead()
        await leader.commit({})
        await eventually_async(standby.lead)
        with pytest.raises(JournalAway):
            await leader.commit({1: None})
        with pytest.raises(Deposed):
            await leader.commit({1: None})
        assert len(await standby.load()) == 60
    finally:
        await leader.close()
        await standby.close()
