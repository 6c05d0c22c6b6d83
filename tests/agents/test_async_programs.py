"""`Agent` in programs with generators, threads, a full executor, a stuck standard error and an unreliable name."""

import socket

import pytest

from tests.support.live import eventually

GENERATORS = """
    import asyncio, contextlib, sys
    from callsched import Agent, CallLost

    async def pieces(agent, pause):
        async with agent.call("b", 1) as call:
            try:
                while True:
                    yield call
                    print("resumed")
                    if pause:
                        await asyncio.sleep(pause)
            finally:
                print("unwound")

    async def lose(other, call):
        asyncio.ensure_future(other.hang_up("a", call.id))
        await call.lost.wait()

    async def main():
        async with Agent("a") as agent, Agent("b") as other:
            try:
                await consume(agent, other)
            except CallLost as loss:
                print(loss.reason)
            await asyncio.sleep(0.01)
            async with agent.call("b", 1, timeout=10):
                print(asyncio.current_task().cancelling(), sys.gettrace())
"""


@pytest.mark.parametrize(
    ("consumer", "story"),
    [
        pytest.param(
            """
        async for call in pieces(agent, 0):
            await lose(other, call)
            await asyncio.sleep(0.05)
            print("consumer undisturbed")
            """,
            ["consumer undisturbed", "unwound", "teardown"],
            id="the consumer is elsewhere",
        ),
        pytest.param(
            """
        generator = pieces(agent, 100)
        call = await asyncio.ensure_future(anext(generator))
        await asyncio.gather(anext(generator, None), lose(other, call))
            """,
            ["resumed", "unwound", "teardown"],
            id="another task waits in it",
        ),
        pytest.param(
            """
        async def passed_on():
            async for call in pieces(agent, 100):
                yield call
        async for call in passed_on():
            asyncio.ensure_future(lose(other, call))
            """,
            ["resumed", "unwound", "teardown"],
            id="through a second generator",
        ),
        pytest.param(
            """
        async with contextlib.aclosing(pieces(agent, 0)) as generator:
            await lose(other, await anext(generator))
            """,
            ["unwound"],
            id="it is closed unread",
        ),
        pytest.param(
            """
        async with contextlib.asynccontextmanager(pieces)(agent, 0) as call:
            await lose(other, call)
            await asyncio.sleep(100)
            """,
            ["unwound", "teardown"],
            id="it is a context manager",
        ),
    ],
)
def test_a_loss_comes_out_of_the_generator_that_holds_the_call(shell, star, consumer, story):
    script = f"{GENERATORS}\n    async def consume(agent, other):{consumer}\n    asyncio.run(main())"
    assert shell.python(script).output() == [*story, "0 None"]


@pytest.mark.parametrize("in_cluster", [False, True])
def test_a_timeout_of_zero_gets_a_call_that_need_not_wait(shell, serve, chain, in_cluster):
    for controller in [
        serve("--network", chain, *roots, wait=False)
        for roots in ([("--roots", "s,q"), ("--roots", "u")] if in_cluster else [()])
    ]:
        controller.wait_until_up()
    script = """
        import asyncio
        from callsched import Agent
        async def main():
            async with Agent("p") as agent:
                async with agent.call("v", 0.25), agent.call("v", 0.5, timeout=0):
                    try:
                        await agent.call("v", 0.5, timeout=0).__aenter__()
                    except TimeoutError as error:
                        print("for room" in str(error))
        asyncio.run(main())
    """
    assert shell.python(script).output() == ["True"]


def test_a_sending_thread_sees_the_loss_and_can_keep_the_links_until_it_has_stopped(shell, star):
    script = """
        import asyncio, time
        from callsched import Agent, CallLost
        def send(call):
            while not call.lost:
                time.sleep(0.01)
            time.sleep(0.3)
            print("stopped")
        async def successor(agent, call):
            asyncio.ensure_future(agent.hang_up("a", call.id))
            async with agent.call("a", 1):
                print("next admitted")
        async def main():
            async with Agent("a") as agent, Agent("b") as other:
                try:
                    async with agent.call("b", 1) as call:
                        waiter = asyncio.create_task(successor(other, call))
                        sending = asyncio.create_task(asyncio.to_thread(send, call))
                        try:
                            await asyncio.shield(sending)
                        finally:
                            await asyncio.wait([sending])
                except CallLost:
                    await waiter
        asyncio.run(main())
    """
    assert shell.python(script).output() == ["stopped", "next admitted"]


def test_a_thread_sees_a_lease_run_out_while_the_loop_is_blocked_and_touches_nothing_of_it(shell, star):
    script = """
        import asyncio, logging, threading, time
        from callsched import Agent, CallLost
        logging.getLogger("asyncio").setLevel(logging.ERROR)
        def send(call):
            while not call.lost:
                time.sleep(0.01)
            print(call.error.reason)
        async def main():
            async with Agent("a") as agent, agent.call("b", 1, lease=1) as call:
                waiter = asyncio.create_task(call.lost.wait())
                await asyncio.sleep(0)
                thread = threading.Thread(target=send, args=[call])
                thread.start()
                thread.join()
                await asyncio.sleep(100)
        try:
            asyncio.run(main(), debug=True)  # which refuses calls from other threads
        except CallLost:
            print("told")
    """
    assert shell.python(script).output() == ["expired", "told"]


OBSTACLES = {
    "a full executor": "[loop.run_in_executor(None, time.sleep, 100) for _ in range(64)]",
    "a name service that hangs": "socket.getaddrinfo = hanging",
    "a name service that fails": "socket.getaddrinfo = lambda host, *more, **named: resolve('', 0, flags=-1)",
    "a stuck standard error": "",
    "a slow log handler": "logging.basicConfig(); logging.root.handlers[0].emit = lambda record: time.sleep(100)",
}


@pytest.mark.parametrize("obstacle", OBSTACLES)
def test_a_call_outlives_a_restart_of_the_broker_despite(
    obstacle, start_mosquitto, start_controller, shell_on, stuck_pipe
):
    broker = start_mosquitto()
    start_controller(broker, "--state", "none")
    script = f"""
        import asyncio, logging, os, socket, time
        from callsched import Agent
        resolve = socket.getaddrinfo
        def hanging(host, *more, **named):
            if host == "localhost" and not named.get("flags"):
                time.sleep(100)
            return resolve(host, *more, **named)
        async def main():
            loop = asyncio.get_running_loop()
            async with Agent("a", "mqtt://localhost:{broker.port}") as agent, agent.call("b", 0.5) as call:
                {OBSTACLES[obstacle]}
                print("holding")
                while agent.uplink.connection.is_connected:
                    await asyncio.sleep(0.01)
                async with agent.call("b", 0.5):
                    print("kept", not call.lost)
        asyncio.run(main())
    """
    program = shell_on(broker).python(script, **({"stderr": stuck_pipe} if "stuck" in obstacle else {}))
    program.prints("holding")
    broker.kill()
    broker.start()
    program.prints("kept True")
    if "stuck" in obstacle:
        assert program.wait() == 0


@pytest.mark.parametrize("first", ["drops packets", "is mute"])
def test_the_next_address_of_the_broker_is_tried_in_time(shell, star, any_broker, first):
    script = """
        import asyncio, socket, sys
        from callsched import Agent
        resolve = socket.getaddrinfo
        def resolve_ours(host, port, *more, **named):
            if host != "broker.test" or named.get("flags"):
                return resolve(host, port, *more, **named)
            return [found for port in sys.argv[1:] for found in resolve("127.0.0.1", int(port), *more, **named)]
        socket.getaddrinfo = resolve_ours
        async def main():
            async with Agent("a", "mqtt://broker.test", connect_timeout=5) as agent, agent.call("b", 1):
                print("admitted")
        asyncio.run(main())
    """
    with socket.create_server(("127.0.0.1", 0), backlog=0) as silent, socket.socket() as filler:
        if first == "drops packets":  # as Linux does once the backlog is full
            filler.connect(silent.getsockname())
        assert shell.python(script, silent.getsockname()[1], any_broker.port).output() == ["admitted"]


def test_a_forked_child_that_leaves_the_block_leaves_the_call_alone(shell, star, client):
    client.listen("b")
    script = """
        import asyncio, os
        from callsched import Agent
        async def main():
            async with Agent("a") as agent, agent.call("b", 1, lease=2) as call:
                if os.fork():
                    assert os.wait()[1] == 0
                    await asyncio.sleep(1.5 * call.lease)
                    print("held")
                    await asyncio.sleep(100)
            os._exit(0)  # asyncio itself cannot end in a child
        asyncio.run(main())
    """
    shell.python(script, env={"PYTHONWARNINGS": "ignore"}).prints("held")
    assert eventually(lambda: client.events("b")) == client.events("b", "admitted")
