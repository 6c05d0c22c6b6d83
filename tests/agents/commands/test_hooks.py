import asyncio
import json
import logging
import os

import psutil
import pytest

from callsched_agents.commands import hooks
from callsched_agents.commands.environment import terms_of
from callsched_protocol.errands import finish_errands
from callsched_protocol.events import Event
from tests.support.live import eventually, has_ended

AWKWARD = "$(touch pwned); `touch pwned` 'x\" \x1b[2J é"


def test_events_are_printed_and_hooks_run_at_both_ends_with_names_as_text(shell, star, client):
    hook = 'echo noise; echo "$CALLSCHED_EVENT $CALLSCHED_CALL_ID $CALLSCHED_PASSWORD" >> "$CALLSCHED_HOOK_NODE.log"'
    options = ["--on-admit", hook, "--on-release", hook]
    agents = [shell.start("agent", "--node", node, *options, env={"CALLSCHED_PASSWORD": "secret"}) for node in "ab"]
    for agent in agents:
        agent.says("listening")
    client.setup("a", AWKWARD, "b", 1)
    client.setup("a", AWKWARD, "b", 1)
    client.setup("a", "withdrawn", "b", 1)
    client.teardown("a", "withdrawn")
    client.teardown("a", AWKWARD)
    source, destination = agents
    eventually(lambda: (len(source.lines()), len(destination.lines())) == (4, 2))
    assert [agent.stop() for agent in agents] == [0, 0]
    assert [json.loads(line)["type"] for line in source.lines()] == ["admitted", "queued", "released", "released"]
    assert [json.loads(line)["id"] for line in destination.lines()] == [AWKWARD, AWKWARD]
    assert "\x1b" not in destination.out.read_text()
    for node in "ab":
        assert (shell.folder / f"{node}.log").read_text() == f"admitted {AWKWARD} \nreleased {AWKWARD} \n"
    assert not (shell.folder / "pwned").exists()


def test_an_agent_that_starts_late_runs_its_hook_for_the_calls_that_are_active(shell, star, client):
    client.setup("a", "early", "b", 1)
    client.wait_for("a", "admitted")
    shell.start("agent", "--node", "b", "--on-admit", 'echo "hook for $CALLSCHED_CALL_ID"').says("hook for early")


async def test_a_hook_that_hangs_or_fails_is_logged_and_holds_up_no_other_call(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    on_admit = "case $CALLSCHED_CALL_ID in hangs) sleep 200 & echo $! > pid; wait;; fails) exit 3;; esac"
    with caplog.at_level(logging.WARNING):
        async with hooks.Hooks("b", on_admit, "echo $CALLSCHED_CALL_ID >> released", timeout=1.5) as running:
            for call_id in ("hangs", "fails"):
                for kind in ("admitted", "released"):
                    running.put(Event(kind, call_id, "a", "b", 1))
    finish_errands()
    assert (tmp_path / "released").read_text().split() == ["fails", "hangs"]
    assert caplog.messages == [
        "the --on-admit hook for the call 'fails' from 'a' failed with status 3",
        "the --on-admit hook for the call 'hangs' from 'a' was killed after 1.5 s",
    ]
    pid = int((tmp_path / "pid").read_text())
    await asyncio.to_thread(eventually, lambda: not psutil.pid_exists(pid) or has_ended(psutil.Process(pid)))


async def test_hooks_past_the_limit_are_skipped_aloud(monkeypatch, caplog):
    monkeypatch.setattr(hooks, "CALLS_WAITING", 1)
    async with hooks.Hooks("b", "true", None, timeout=30) as running:
        for call_id in "12":
            running.put(Event("admitted", call_id, "a", "b", 1))
    finish_errands()
    assert caplog.messages == [
        "the --on-admit hook for the call '2' from 'a' is skipped: 1 calls are waiting for theirs"
    ]


@pytest.mark.parametrize(("bandwidth", "exact", "rates"), [(0.3333, "1/3", "1 1 1"), (16385, None, "16385 2048 2")])
def test_rates_are_rounded_down_but_never_to_zero(bandwidth, exact, rates):
    terms = terms_of(Event("admitted", "nul\0here", "é", "b", bandwidth, exact))
    assert [terms[f"CALLSCHED_{unit}_PER_SECOND"] for unit in ("BITS", "BYTES", "KIB")] == rates.split()
    assert terms["CALLSCHED_CALL_ID"] == "nul\\x00here"
    assert os.fsencode(terms["CALLSCHED_CALL_SRC"]) == "é".encode()
