"""What `run` and `agent.call` say of a wait, and of a bandwidth that seems to lack its unit."""

import logging
from types import SimpleNamespace

import pytest

from callsched_agents.commands.waiting import Waiting
from callsched_controller.engine import Engine
from callsched_controller.engine.waits import why_waiting
from callsched_controller.network import Tree
from callsched_controller.settings import Settings
from callsched_protocol.amounts import UNIT
from callsched_protocol.events import Event
from callsched_protocol.requests import Setup
from callsched_protocol.times import SECOND
from tests.support.live import eventually, eventually_async


def test_a_new_reason_is_told_and_a_countdown_is_not(caplog):
    caplog.set_level(logging.INFO, "callsched")
    engine, waiting = Engine(Settings(Tree({("a", "b"): UNIT, ("b", "c"): 0}))), Waiting(SimpleNamespace(timeout=None))
    engine.resume(0, recovery_ns=600 * SECOND)
    for second, dst in enumerate("bbbc"):
        engine.step(second * SECOND, [("a", Setup(dst, dst, UNIT))])
        links, detail = why_waiting(engine, engine.calls.get("a", dst))
        waiting.on_queued(Event("queued", "1", "a", dst, 1, detail=detail, blocked_on=links))
    eventually(lambda: "closed" in caplog.text)
    recovery, closed = caplog.messages
    assert recovery.endswith("admits none until Thu 00:10 UTC, in 600 s")
    assert closed.startswith("the call 1 is waiting because the link 'b' - 'c' is closed all week")


@pytest.mark.parametrize("star", ["1G"], indirect=True)
async def test_an_agent_warns_of_a_forgotten_unit_once(star, any_broker, agent_of, caplog):
    agent = await agent_of("a", any_broker)
    for bandwidth in (200, 300, "1M"):
        async with agent.call("b", bandwidth):
            pass
    async with (await agent_of("c", any_broker)).call("b", 400) as last:
        await eventually_async(lambda: last.admission.warning in caplog.messages)
    assert [message for message in caplog.messages if "did you mean" in message] == [
        last.admission.warning.replace("400", bandwidth) for bandwidth in ("200", "400")
    ]
