"""`BlockingAgent` in programs that fork, exit, collect garbage and get interrupted."""

import pytest

from tests.support.live import eventually


@pytest.fixture
def is_idle(star):
    """The lease is a minute, so a call that ends within the tests' patience was torn down."""
    return lambda: not star.wire.engine.active_count + star.wire.engine.waiting_count


def test_a_forked_child_cannot_use_the_agent_and_its_exit_leaves_the_call_alone(shell, star):
    script = """
        import gc, os, sys, time, warnings
        from callsched import BlockingAgent
        warnings.simplefilter("ignore", DeprecationWarning)
        with BlockingAgent("a") as agent, agent.call("b", 0.5, lease=2) as call:
            events = agent.events()
            if not os.fork():
                uses = [lambda: agent.call("b", 0.1).__enter__(), lambda: agent.hang_up("c", "x"), lambda: next(events)]
                for use in [*uses, lambda: bool(call.lost), call.lost.wait]:
                    try:
                        use()
                    except RuntimeError as error:
                        print("an agent of its own" in str(error))
                with BlockingAgent("a") as own, own.call("b", 0.5):
                    gc.collect()
                sys.exit(0)
            print(os.wait()[1], call.lost.wait(1.5 * call.lease))
    """
    assert shell.python(script).output() == [*["True"] * 5, "0 False"]


def test_children_that_enter_an_agent_made_before_the_fork_have_calls_of_their_own(shell, star):
    script = """
        import os
        from callsched import BlockingAgent
        agent = BlockingAgent("a")
        for _ in range(2):
            if not os.fork():
                with agent, agent.call("b", 1, timeout=10) as call:
                    print(call.id)
                os._exit(0)
            os.wait()
    """
    assert len(set(shell.python(script).output())) == 2


@pytest.mark.parametrize("ending", ["", "raise SystemExit"])
def test_a_half_read_generator_lets_the_program_exit_and_releases_its_call(shell, is_idle, ending):
    script = f"""
        from callsched import BlockingAgent
        def read():
            with BlockingAgent("a") as agent, agent.call("b", 1):
                yield from range(3)
        pieces = read()
        print(next(pieces))
        {ending}
    """
    assert shell.python(script).output() == ["0"]
    assert is_idle()


def test_a_generator_that_is_collected_in_the_agents_own_thread_releases_its_call(shell, is_idle):
    script = """
        import gc, signal, threading
        from callsched import BlockingAgent
        async def collect():
            is_forgotten.wait()
            gc.collect()
        def read():
            with BlockingAgent("a") as agent, agent.call("b", 1):
                agent.start(collect())
                yield
        gc.disable()
        is_forgotten, cycle = threading.Event(), [read()]
        cycle.append(cycle)
        next(cycle[0])
        del cycle
        is_forgotten.set()
        print("forgotten")
        signal.pause()
    """
    program = shell.python(script)
    program.prints("forgotten")
    eventually(is_idle)
    assert program.err.read_text() == ""


def test_an_agent_that_was_never_left_keeps_its_calls_and_goes_once_it_has_none(shell, star):
    script = """
        import gc, threading, time
        from callsched import BlockingAgent
        lost = BlockingAgent("a").__enter__().call("b", 1, id="kept").__enter__().lost.wait
        BlockingAgent("c").__enter__()
        while threading.active_count() > 2:
            gc.collect()
        print(lost(0.1))
        with BlockingAgent("b") as other:
            print(other.hang_up("a", "kept"), lost(10))
    """
    assert shell.python(script).output() == ["False", "True True"]


def test_a_thread_makes_its_agent_after_the_main_thread_has_returned(shell, star):
    script = """
        import os, threading
        def work():
            threading.main_thread().join()
            from callsched import BlockingAgent
            with BlockingAgent("a", os.environ["CALLSCHED_BROKER"].replace("127.0.0.1", "localhost")) as agent:
                with agent.call("b", 1):
                    print("admitted")
        threading.Thread(target=work).start()
    """
    assert shell.python(script).output() == ["admitted"]


def test_a_slow_on_queued_holds_up_no_other_call_and_may_use_the_agent(shell, star):
    script = """
        from callsched import BlockingAgent
        def on_queued(event):
            with agent.call("c", 0.25):
                print(event.type, held.lost.wait(1.5 * held.lease))
        with BlockingAgent("a") as agent, agent.call("b", 0.75, lease=2) as held:
            try:
                agent.call("b", 1, timeout=1, on_queued=on_queued).__enter__()
            except TimeoutError:
                print("timed out")
    """
    assert shell.python(script).output() == ["queued False", "timed out"]


def test_a_blocking_call_has_all_that_a_call_has(shell, star):
    script = """
        from callsched import BlockingAgent, BlockingCall, Call
        properties = [name for name, member in vars(Call).items() if isinstance(member, property) and name[0] != "_"]
        with BlockingAgent("a") as a, BlockingAgent("b") as b, a.call("b", "1/3", lease=30, on_lost="continue") as call:
            print([name for name in properties if not hasattr(call, name)], len(properties) > 8)
            print(call.lease, call.error, call.admission.exact, 0 < call.booked_for <= 30)
            b.hang_up("a", call.id)
            print(call.lost.wait(), call.error.reason, call.booked_for)
    """
    assert shell.python(script).output() == ["[] True", "30.0 None 1/3 True", "True teardown 0"]


INTERRUPTED_EVERYWHERE = """
    import contextlib, gc, itertools, sys, threading, time
    from callsched import BlockingAgent

    def in_a_with(manager):
        with manager:
            pass

    def on_a_stack(manager):
        with contextlib.ExitStack() as stack:
            stack.enter_context(manager)

    def is_interrupted(use, manager, nth):
        events = itertools.count()
        def trace(frame, event, argument):
            # Python checks for signals on entering a function, and may at any line of ours.
            is_a_moment = event == "call" or (event == "line" and "callsched" in frame.f_code.co_filename)
            if is_a_moment and next(events) == nth:
                raise KeyboardInterrupt
            return trace
        sys.settrace(trace)
        try:
            use(manager)
        except (KeyboardInterrupt, RuntimeError) as interrupt:
            # `Thread.start` can turn it into another error.
            assert KeyboardInterrupt in (type(interrupt), type(interrupt.__context__))
            kept.append((manager, interrupt if use is in_a_with else None))  # so that no collection does the work
        finally:
            sys.settrace(None)
        if use is on_a_stack:  # it keeps our `__exit__` in a cycle with the interrupt
            gc.collect(1)
        return next(events) > nth

    kept = []
    gc.disable()
"""


@pytest.mark.parametrize("use", ["in_a_with", "on_a_stack"])
def test_no_call_leaks_wherever_an_interrupt_strikes(shell, star, use):
    script = f"""{INTERRUPTED_EVERYWHERE}
    with BlockingAgent("a") as agent:
        for nth in itertools.count():
            if not is_interrupted({use}, agent.call("b", 1), nth):
                break
            with agent.call("b", 1, timeout=10):
                pass
    print(nth)
    """
    assert int(shell.python(script).output()[0]) > 50


def test_no_thread_leaks_wherever_an_interrupt_strikes_an_agent(shell, star):
    script = f"""{INTERRUPTED_EVERYWHERE}
    sys.unraisablehook = lambda _: None  # of a loop that was interrupted while being made
    for nth in itertools.count():
        if not is_interrupted(in_a_with, BlockingAgent("a"), nth):
            break
        while any(thread.is_alive() for thread in threading.enumerate()[1:]):
            time.sleep(0.001)
    print(nth)
    """
    assert int(shell.python(script).output()[0]) > 50


def test_looking_at_exit_does_not_end_a_call(shell, star):
    script = """
        import inspect
        from callsched import BlockingAgent
        with BlockingAgent("a") as agent:
            call = agent.call("b", 1)
            hasattr(call, "__exit__")
            call.__enter__()
            inspect.getmembers(call)
            try:
                agent.call("b", 1, timeout=0.2).__enter__()
            except TimeoutError:
                print("still held")
    """
    assert shell.python(script).output() == ["still held"]


def test_under_gevent_calls_are_renewed_while_greenlets_wait_and_compute(shell, star):
    script = """
        from gevent import monkey; monkey.patch_all()
        import gevent, time
        from callsched import BlockingAgent
        def work(node):
            with BlockingAgent(node) as agent, agent.call("b", 1, lease=1.5, timeout=20) as call:
                call.lost.wait(0.2)
                end = time.monotonic() + call.lease
                while time.monotonic() < end:
                    pass
                print(bool(call.lost))
        gevent.joinall([gevent.spawn(work, node) for node in "ac"], raise_error=True)
    """
    assert shell.python(script).output() == ["False", "False"]
