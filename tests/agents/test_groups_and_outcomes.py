import asyncio
import contextlib
import signal
import sys

import pytest

from callsched import Agent, BlockingAgent, CallLost, CallRejected
from callsched_protocol.errors import InputError
from tests.support.live import PATIENCE, eventually, eventually_async

RUN = ["run", "--node", "a", "--to", "b", "--bandwidth", "100%"]
AWKWARD = "$(touch pwned) #/+ 'é\""

ENDINGS = [
    (None, None, None),
    (0, None, "0"),
    (AWKWARD, ValueError(), AWKWARD),
    (None, ValueError("private"), "ValueError"),
    (None, TimeoutError(), "TimeoutError"),
    (None, asyncio.CancelledError(), "interrupted"),
    (None, KeyboardInterrupt(), "interrupted"),
    (None, SystemExit(0), None),
]


def outcomes(star):
    """Of the ended calls, the earliest first."""
    return [call.outcome for call in reversed(star.wire.engine.calls.last_ended(99))]


def end(call, outcome, error):
    call.outcome = outcome
    if error is not None:
        raise error


@pytest.fixture
def address(any_broker, prefix):
    return {"broker": any_broker.url, "prefix": prefix}


async def test_a_block_ends_with_its_own_outcome_or_a_default(star, address):
    async with Agent("a", **address) as agent:
        for outcome, error, _ in ENDINGS:
            with contextlib.suppress(type(error)) if error else contextlib.nullcontext():
                async with agent.call("b", 1, group=AWKWARD) as call:
                    end(call, outcome, error)
        assert (call.group, call.admission.group) == (AWKWARD, AWKWARD)
        with pytest.raises(RuntimeError, match="inside the block"):
            call.outcome = "late"
        never_left = await agent.call("b", 1, on_lost="continue").__aenter__()
        assert never_left.group == "a"
        with pytest.raises(TimeoutError):
            await agent.call("b", 1, timeout=0).__aenter__()
    assert outcomes(star) == [*(expected for *_, expected in ENDINGS), "timeout", "interrupted"]


def test_a_blocking_block_does_the_same(star, address):
    with BlockingAgent("a", **address) as agent:
        for outcome, error, _ in ENDINGS:
            expecting = contextlib.suppress(type(error)) if error else contextlib.nullcontext()
            with expecting, agent.call("b", 1, group=AWKWARD) as call:
                end(call, outcome, error)
        assert (call.group, call.admission.group) == (AWKWARD, AWKWARD)
        with pytest.raises(RuntimeError, match="inside the block"):
            call.outcome = "late"
        with agent.call("b", 1), pytest.raises(TimeoutError):
            agent.call("b", 1, timeout=0).__enter__()
    assert outcomes(star) == [*(expected for *_, expected in ENDINGS), "timeout", None]


async def test_work_that_outlives_its_call_still_gives_its_outcome(star, address, client):
    async with Agent("a", **address) as agent, agent.call("b", 1, on_lost="continue") as call:
        call.outcome = "begun"
        client.teardown("b", call.id, src="a")
        await eventually_async(lambda: call.lost and not agent.holder.ending)
        call.outcome = "done"
    with BlockingAgent("a", **address) as agent:
        for outcome in ("saved", None):
            with pytest.raises(CallLost), agent.call("b", 1) as call:  # noqa: PT012
                client.teardown("b", call.id, src="a")
                eventually(lambda: call.lost and not star.wire.engine.active_count)
                call.outcome = outcome
    assert outcomes(star) == ["done", "saved", "interrupted"]


@pytest.mark.parametrize("is_released", [False, True])
async def test_a_lost_teardown_is_made_good(request, address, client, is_released):
    if is_released:
        request.getfixturevalue("serve")(env=request.getfixturevalue("release"))
    else:
        request.getfixturevalue("star")
    client.listen("b")
    async with Agent("a", **address) as agent:
        async with agent.call("b", 1, group="nightly", timeout=PATIENCE) as call:
            call.outcome = 23
        assert b'"outcome":"23"' in agent.holder.take_payloads(0)[0]  # and it is never published
        await eventually_async(lambda: not agent.holder.ending)
    released = client.wait_for("b", "released")
    assert (released["reason"], call.group) == ("teardown", "nightly")
    assert (released.get("group"), released.get("outcome")) == ((None, None) if is_released else ("nightly", "23"))


@pytest.mark.parametrize("bad", ["", "x" * 257, "\ud800", 1.5, True])
async def test_a_bad_group_or_outcome_is_refused_by_name(star, address, bad):
    async with Agent("a", **address) as agent:
        with pytest.raises(CallRejected, match="invalid: a group's name"):
            await agent.call("b", 1, group=bad).__aenter__()
        async with agent.call("b", 1) as call:
            with pytest.raises(InputError, match=r"^an outcome"):
                call.outcome = bad


def test_run_and_the_hooks_pass_on_the_group_and_the_status(shell, star):
    hook = 'echo "$CALLSCHED_CALL_GROUP: $CALLSCHED_OUTCOME." >> log'
    listener = shell.start("agent", "--node", "b", "--on-release", hook)
    listener.says("listening")
    inner = f"'{sys.executable}' -P -m callsched run --node c --to d --bandwidth 1 -- printenv CALLSCHED_CALL_GROUP"
    line = f'echo "$CALLSCHED_CALL_GROUP"; {inner}; exit 23'
    assert shell(*RUN, "--group", AWKWARD, "--", "sh", "-c", line, status=23).stdout == f"{AWKWARD}\nc\n"
    shell(*RUN, "--", "sh", "-c", "kill $$", env={"CALLSCHED_GROUP": "007"}, status=-signal.SIGTERM)
    assert outcomes(star) == ["0", "23", "SIGTERM"]
    eventually(lambda: len(listener.lines()) == 4)
    listener.stop()
    assert set((shell.folder / "log").read_text().splitlines()) == {f"{AWKWARD}: 23.", "007: SIGTERM."}
    assert "a group's name must not be empty" in shell(*RUN, "--group", "", "--", "true", status=2).stderr


def test_run_says_why_it_gave_up_waiting(shell, star, client):
    client.setup("c", "hog", "b", 1)
    client.wait_for("c", "admitted")
    run = shell.start(*RUN, "--", "true")
    shell(*RUN, "--timeout", 1, "--", "true", status=75)
    run.says("is waiting")
    run.stop()
    assert outcomes(star) == ["timeout", "interrupted"]


@pytest.mark.parametrize(
    ("options", "expected"), [(["--retries", 1], ["interrupted", "5"]), (["--on-lost", "continue"], ["5"])]
)
def test_each_call_of_a_run_that_loses_one_has_its_outcome(shell, star, client, options, expected):
    client.listen("b")
    run = shell.start(*RUN, *options, "--", "sh", "-c", "echo begun; until [ -e go ]; do sleep 0.05; done; exit 5")
    run.prints("begun")
    client.teardown("b", client.wait_for("b", "admitted")["id"], src="a")
    eventually(lambda: outcomes(star))
    (shell.folder / "go").touch()
    assert (run.wait(), outcomes(star)) == (5, expected)
