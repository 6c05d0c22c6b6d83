"""Calls with a ceiling, and `pace`, against a real broker and controller. Every link is 8M: a megabyte a second."""

import asyncio
import contextlib
import os
import secrets
import sys
import threading
import time

import pytest
from structlog.testing import capture_logs

from callsched import Agent, BlockingAgent, CallLost, CallRejected, InputError
from callsched_agents import meter
from callsched_agents.core import appetite
from callsched_controller.network import Star
from callsched_controller.settings import Settings
from callsched_protocol.amounts import UNIT
from callsched_protocol.times import SECOND
from tests.support.live import PATIENCE, eventually, eventually_async
from tests.support.threaded import controller_in_thread

M = 1_000_000
FOR_EVER = 10**12  # bytes


def lending(url, prefix, loan_seconds=30):
    return controller_in_thread(Settings(Star(8 * M * UNIT), loan_ns=loan_seconds * SECOND), url, prefix)


@pytest.fixture(scope="module")
def served(mosquitto):
    """The prefix of a controller that the tests take turns with."""
    prefix = f"test-{secrets.token_hex(6)}"
    with capture_logs(), lending(mosquitto.url, prefix):  # or it would print between the tests
        yield prefix


@pytest.fixture
def stop_brief_lender(mosquitto, prefix):
    """A controller of the test's own, whose loans run out after a second."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(lending(mosquitto.url, prefix, loan_seconds=1))
        yield stack.close


@pytest.fixture
async def agent(mosquitto, served):
    async with Agent("a", mosquitto.url, prefix=served) as agent:
        yield agent


@pytest.fixture
async def lone_agent(mosquitto, agent_of):
    """Under the test's own prefix."""
    return await agent_of("a", mosquitto)


@pytest.fixture
def blocking(mosquitto, served):
    with BlockingAgent("a", mosquitto.url, prefix=served) as agent:
        yield agent


@pytest.fixture
def quick_reviews(monkeypatch):
    for module in (meter, appetite):
        monkeypatch.setattr(module, "REVIEW_SECONDS", 0.1)


async def reach(*rates_of_calls):
    await eventually_async(lambda: all(call.rate == rate for call, rate in rates_of_calls))


async def test_a_call_grows_makes_way_and_grows_again(agent):
    async with agent.call("b", "1M", ceiling="100%") as call:
        await reach((call, 8 * M))
        async with agent.call("c", "5M") as fixed:
            assert (call.bandwidth, call.rate, fixed.rate) == (M, 3 * M, 5 * M)
        await reach((call, 8 * M))
    assert call.rate == 0


async def test_loans_are_equal_up_to_a_ceiling_and_a_higher_priority_borrows_first(agent):
    async with agent.call("b", "1M", ceiling="2M") as small, agent.call("c", "2M", ceiling="8M") as large:
        await reach((small, 2 * M), (large, 6 * M))
        async with agent.call("d", "1M", ceiling="4M", priority=1) as urgent:
            await reach((urgent, 4 * M), (small, 1.5 * M), (large, 2.5 * M))


async def test_without_a_controller_a_call_falls_back_to_its_floor_and_is_kept(stop_brief_lender, lone_agent):
    async with lone_agent.call("b", "1M", ceiling="100%") as call:
        await reach((call, 8 * M))
        stop_brief_lender()
        await reach((call, M))
        assert not call.lost


@pytest.mark.parametrize(
    ("ceiling", "words"), [("lots", "ceiling cannot be read"), ([], "ceiling cannot be read"), ("0.5M", "is below")]
)
async def test_a_bad_ceiling_is_invalid(agent, ceiling, words):
    with pytest.raises(CallRejected, match=f"invalid: .*{words}"):
        await agent.call("b", "1M", ceiling=ceiling).__aenter__()


async def test_on_rate_gets_the_floor_first_and_an_admission_waits_until_it_has_returned(agent):
    rates, may_return, queued = [], asyncio.Event(), asyncio.Event()

    async def on_rate(rate):
        rates.append(rate)
        if rate == 3 * M:
            await may_return.wait()

    async def fixed_call():
        async with agent.call("c", "5M", on_queued=lambda _: queued.set()):
            return may_return.is_set()

    async with agent.call("b", "1M", ceiling="100%", on_rate=on_rate):
        assert rates == [M]
        await eventually_async(lambda: rates == [M, 8 * M])
        fixed = asyncio.create_task(fixed_call())
        await queued.wait()
        may_return.set()
        assert await fixed
        await eventually_async(lambda: rates == [M, 8 * M, 3 * M, 8 * M])


async def test_on_rate_is_called_once_where_there_is_no_ceiling(agent):
    rates = []
    async with agent.call("b", "25%", on_rate=rates.append), agent.call("c", "1M"):
        assert rates == [2 * M]


@pytest.mark.parametrize("fails_at", [M, 8 * M])
async def test_an_on_rate_that_raises_loses_the_call(agent, fails_at):
    with pytest.raises(CallLost, match="rate: on_rate raised ZeroDivisionError") as loss:
        async with agent.call("b", "1M", ceiling="100%", on_rate=lambda rate: 1 / (rate - fails_at)):
            await asyncio.sleep(PATIENCE)
    assert isinstance(loss.value.__cause__, ZeroDivisionError)
    async with agent.call("b", "8M", timeout=PATIENCE):
        pass


async def test_an_on_rate_that_hangs_loses_the_call_before_its_room_is_used(stop_brief_lender, lone_agent):
    has_loan = asyncio.Event()

    async def on_rate(rate):
        if rate > M:
            has_loan.set()
            await asyncio.Event().wait()

    async with lone_agent.call("b", "1M", ceiling="100%", on_rate=on_rate, on_lost="continue") as call:
        await has_loan.wait()
        assert call.booked_for <= 1
        async with lone_agent.call("c", "5M", timeout=PATIENCE):
            assert call.error.reason == "rate"


async def test_paced_pieces_go_in_order_and_no_faster_than_the_rate(agent):
    gone = []

    async def send(size):
        await call.pace(size)
        gone.append(size)

    async with agent.call("b", "8M") as call:
        began = time.monotonic()
        stuck, *others = [asyncio.create_task(send(size)) for size in (FOR_EVER, 150_000, 1, 50_000, 0)]
        await asyncio.sleep(0)
        stuck.cancel()
        await asyncio.gather(*others)
        assert gone == [150_000, 1, 50_000, 0]
        assert time.monotonic() - began >= 0.15


async def test_a_wait_follows_a_higher_rate(agent):
    async with contextlib.AsyncExitStack() as fixed:
        await fixed.enter_async_context(agent.call("c", 8 * M - 8))
        async with agent.call("b", 8, ceiling="100%") as call:
            waiting = asyncio.create_task(call.pace(10_000))  # hours, at a byte a second
            assert not (await asyncio.wait([waiting], timeout=0.01))[0]
            await fixed.aclose()
            await asyncio.wait_for(waiting, PATIENCE)


async def test_pace_raises_once_the_call_is_lost_or_has_ended(agent, mosquitto, served):
    async with agent.call("b", "1M", on_lost="continue") as call:
        waiting = asyncio.gather(call.pace(FOR_EVER), call.pace(1), return_exceptions=True)
        async with Agent("b", mosquitto.url, prefix=served) as other_end:
            await other_end.hang_up("a", call.id)
        assert await waiting == [call.error] * 2
    async with agent.call("b", "1M") as call:
        waiting = asyncio.create_task(call.pace(FOR_EVER))
        for size in (-1, b"piece", float("nan")):
            with pytest.raises(InputError, match="number of bytes"):
                await call.pace(size)
    with pytest.raises(CallLost, match="has ended"):
        await waiting


async def test_a_sender_that_never_has_to_wait_lets_its_agent_work(agent):
    async with agent.call("b", "1M", ceiling="100%") as call:
        deadline = time.monotonic() + PATIENCE
        while call.rate == M:
            assert time.monotonic() < deadline
            await call.pace(0)


async def test_a_paced_call_gives_back_what_it_leaves_unused_and_asks_again(agent, quick_reviews):

    async def trickle():
        while True:
            await call.pace(1000)
            await asyncio.sleep(0.005)

    async with agent.call("b", 8, ceiling="100%") as call, agent.call("c", 8, ceiling="100%") as other:
        await call.pace(0)
        await reach((call, 8), (other, 8 * M - 8))
        sending = asyncio.create_task(call.pace(FOR_EVER))
        await reach((call, 4 * M), (other, 4 * M))
        sending.cancel()
        sending = asyncio.create_task(trickle())
        await eventually_async(lambda: 8 < call.rate < 3 * M < 5 * M < other.rate)
        sending.cancel()


async def test_under_a_released_controller_a_call_runs_at_its_floor(mosquitto, start_controller, lone_agent, release):
    start_controller(mosquitto, "--network", "star:8M", "--state", "none", env=release)
    rates = []
    async with lone_agent.call("b", "1M", ceiling="100%", on_rate=rates.append) as call:
        await call.pace(10_000)
        async with lone_agent.call("c", "7M", timeout=PATIENCE):
            assert (call.rate, rates) == (M, [M])


async def test_loans_need_no_new_topic_and_do_not_disturb_a_released_agent(start_mosquitto, shell_on, release):
    folder = release["PYTHONPATH"].split(os.pathsep)[0]
    shell = shell_on(start_mosquitto(f"acl_file {folder}/deploy/callsched.acl"))
    node, controller = (shell.broker.url.replace("//", f"//{user}@") for user in ("a", "controller"))
    script = """
        import os, time
        from callsched import BlockingAgent
        with BlockingAgent("a") as agent, agent.call("c", "5M") as call:
            print(hasattr(call, "rate"))
            while not os.path.exists("done"):
                time.sleep(0.01)
    """
    with lending(controller, "callsched"):
        async with Agent("a", node, prefix="callsched") as agent, agent.call("b", "1M", ceiling="100%") as call:
            await reach((call, 8 * M))
            released = shell.python(script, env=release | {"CALLSCHED_BROKER": node, "CALLSCHED_PREFIX": "callsched"})
            await eventually_async(released.lines)
            async with agent.call("d", "1M"):
                assert call.rate == 2 * M
            await reach((call, 3 * M))
            (shell.folder / "done").touch()
            await reach((call, 8 * M))
    assert released.output() == ["False"]


@pytest.mark.parametrize("is_async", [False, True])
def test_a_blocking_on_rate_that_blocks_holds_up_no_other_call(blocking, is_async):
    rates, may_return = [], threading.Event()

    def block(rate):
        rates.append(rate)
        if rate > M:
            may_return.wait(PATIENCE)

    async def block_a_loop(rate):
        await asyncio.sleep(0)
        block(rate)

    with blocking.call("b", "1M", ceiling="2M", on_rate=block_a_loop if is_async else block) as call:
        eventually(lambda: rates == [M, 2 * M])
        with blocking.call("c", "1M", ceiling="100%") as other:
            eventually(lambda: (call.rate, other.rate) == (2 * M, 6 * M), PATIENCE / 2)
        may_return.set()
    assert call.rate == 0


def test_a_blocking_on_rate_that_exits_loses_only_its_call(blocking):
    with blocking.call("b", "1M") as other:
        with pytest.raises(CallLost, match=r"rate: .*SystemExit"), blocking.call("c", "1M", on_rate=sys.exit):
            pass
        with blocking.call("c", "7M", timeout=PATIENCE):
            assert not other.lost


def test_threads_share_a_blocking_calls_rate_and_all_hear_of_its_loss(blocking, mosquitto, served):
    sent, reasons = [], []

    def send():
        try:
            while True:
                call.pace(10_000)
                sent.append(threading.get_ident())
        except CallLost as loss:
            reasons.append(loss.reason)

    with blocking.call("b", "8M", on_lost="continue") as call, BlockingAgent("b", mosquitto.url, prefix=served) as b:
        began, threads = time.monotonic(), [threading.Thread(target=send) for _ in range(3)]
        for thread in threads:
            thread.start()
        eventually(lambda: len(sent) >= 20 and len(set(sent)) == 3)
        b.hang_up("a", call.id)
        for thread in threads:
            thread.join(PATIENCE)
        assert len(sent) * 10_000 <= M * (time.monotonic() - began + 1 / 20)
    assert reasons == ["teardown"] * 3


def test_a_blocking_pace_survives_any_interrupt_refuses_a_forked_child_and_lets_the_program_exit(shell, served):
    script = """
        import itertools, os, sys, threading, warnings
        from callsched import BlockingAgent
        warnings.simplefilter("ignore", DeprecationWarning)
        def trace(frame, event, argument):
            if event == "call" and next(events) == nth:
                raise KeyboardInterrupt
            return trace
        call = BlockingAgent("a").__enter__().call("b", "8M", on_rate=lambda rate: None).__enter__()
        call.pace(50_000)
        for nth in range(40):
            events = itertools.count()
            sys.settrace(trace)
            try:
                call.pace(2000)
            except KeyboardInterrupt:
                pass
            sys.settrace(None)
            call.pace(1)
        def wait():
            try:
                call.pace(10**12)
            except Exception:
                pass
        threading.Thread(target=wait, daemon=True).start()
        if not os.fork():
            for use in (lambda: call.rate, lambda: call.pace(1)):
                try:
                    use()
                except RuntimeError as error:
                    print("an agent of its own" in str(error))
            sys.exit(0)
        print(os.wait()[1], call.rate)
    """
    assert shell.python(script, env={"CALLSCHED_PREFIX": served}).output() == ["True", "True", "0 8000000"]
