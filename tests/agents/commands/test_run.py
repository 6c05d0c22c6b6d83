import json
import os
import pty
import select
import shlex
import signal
import subprocess
import sys

import psutil
import pytest

from callsched_agents.commands import descendants
from callsched_testbed.local.processes import reserved_port
from tests.support.command import CALLSCHED
from tests.support.live import PATIENCE, eventually, has_ended

RUN = ["run", "--node", "a", "--to", "b", "--bandwidth", "100%"]

# A pipeline that ignores SIGTERM, and a daemon that has left both its parent and its session.
STUBBORN = f"""
trap '' TERM
exec 3>&1
({shlex.quote(sys.executable)} -Sc 'import os, time; os.setsid(); print(os.getpid(), flush=True); time.sleep(200)' &)
sh -c 'echo $$ >&3; exec sleep 200' | sh -c 'echo $$; cat; exec sleep 200'
"""


def start_stubborn(shell, *options):
    run = shell.start(*RUN, *options, "--", "sh", "-c", STUBBORN)
    eventually(lambda: len(run.lines()) == 3)
    return run, [psutil.Process(int(pid)) for pid in run.lines()]


def test_the_command_gets_its_arguments_input_terms_and_descriptors_but_no_password(shell, serve, client):
    serve("--network", "star:1G")
    client.listen("b")
    script = (
        "import json, os, sys; print(json.dumps([sys.argv[1:], input(), os.read(int(sys.argv[1]), 9).decode(), "
        "dict(os.environ)])); print('trouble', file=sys.stderr); sys.exit(7)"
    )
    reading, writing = os.pipe()
    os.write(writing, b"inherited")
    secrets = {"CALLSCHED_BROKER": shell.broker.url.replace("//", "//a:hunter%402@"), "CALLSCHED_PASSWORD": "hunter3"}
    given = [str(reading), "--help", "two words", "$HOME", "--"]
    done = shell(
        *[*RUN[:-1], "20%", "--name", "nightly", "--", sys.executable, "-Sc", script, *given],
        input="typed\n",
        env=secrets,
        pass_fds=[reading],
        status=7,
    )
    os.close(reading)
    os.close(writing)
    arguments, typed, inherited, variables = json.loads(done.stdout)
    assert (arguments, typed, inherited, done.stderr) == (given, "typed", "inherited", "trouble\n")
    rates = [variables[f"CALLSCHED_{unit}_PER_SECOND"] for unit in ("BITS", "BYTES", "KIB")]
    assert rates == ["200000000", "25000000", "24414"]
    assert variables["CALLSCHED_CALL_ID"].startswith("nightly-")
    assert "hunter" not in done.stdout
    assert client.wait_for("b", "released", variables["CALLSCHED_CALL_ID"])["reason"] == "teardown"


def test_exit_statuses_are_those_of_a_shell(shell, star, tmp_path):
    (tmp_path / "data").write_text("")
    assert "command not found" in shell(*RUN, "--", "no-such-program", status=127).stderr
    assert "not an executable" in shell(*RUN, "--", "./data", status=126).stderr
    assert star.wire.engine.calls.last_ended(1) == []
    for name, text in (("broken", "#!/no/such/interpreter\n"), ("bare", 'exit "$1"\n')):
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    shell(*RUN, "--", "./broken", status=127)
    shell(*RUN, "./bare", "5", status=5)
    shell(*RUN, "--", "sh", "-c", "kill -PIPE $$", status=-signal.SIGPIPE)
    assert "too_large" in shell(*RUN[:-1], "2", "--", "true", status=2).stderr
    assert "not an amount" in shell(*RUN[:-1], "fast", "--", "true", status=2).stderr


def test_without_a_broker_it_says_so_or_tries_until_its_timeout(shell):
    with reserved_port() as port:
        nowhere = ["--broker", f"mqtt://127.0.0.1:{port}"]
        runs = [shell.start(*RUN, *nowhere, *more, "--", "echo", "ran") for more in ([], ["--timeout", 1])]
        runs.append(shell.start(*RUN, "--timeout", 1, "--", "echo", "ran"))
        assert [run.wait() for run in runs] == [69, 75, 75]
    for run, missing in zip(runs, ["no broker", "no broker", "no controller"], strict=True):
        assert missing in run.err.read_text()
        assert run.lines() == []


def test_it_says_what_it_waits_for_and_withdraws_when_it_gives_up(shell, serve, client):
    serve("--max-waiting", 3)
    client.setup("c", "hog", "b", 1)
    client.wait_for("c", "admitted")
    client.listen("a")
    patient, interrupted = (shell.start(*RUN, "--", "echo", "ran") for _ in range(2))
    hasty = shell(*RUN, "--timeout", 0, "--", "echo", "ran", status=75)
    assert (hasty.stdout, "'hub' - 'b'" in hasty.stderr) == ("", True)
    for run in (patient, interrupted):
        run.says("waiting for room on the link 'hub' - 'b'")
    client.setup("d", "last", "b", 1)
    client.wait_for("d", "queued")
    shell(*RUN, "--", "true", status=75)  # the list is full
    assert interrupted.stop() == -signal.SIGTERM
    client.wait_for("a", "released", count=2)
    assert patient.lines() == []
    client.teardown("c", "hog")
    assert (patient.wait(), patient.lines(), interrupted.lines()) == (0, ["ran"], [])


def test_signals_reach_the_command_which_keeps_its_call_while_it_cleans_up(shell, star, client):
    client.listen("b")
    script = "trap 'echo usr1' USR1; trap 'echo cleaning; while [ ! -e go ]; do sleep 0.01; done; exit 9' TERM"
    run = shell.start(*RUN, "--", "sh", "-c", f"{script}; echo ready; while :; do sleep 200 & wait; done")
    for number, line in ((0, "ready"), (signal.SIGUSR1, "usr1"), (signal.SIGTERM, "cleaning")):
        run.process.send_signal(number)
        eventually(lambda: line in run.lines())  # noqa: B023
    assert star.wire.engine.active_count == 1
    (shell.folder / "go").touch()
    assert run.wait() == 9
    client.wait_for("b", "released")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux finds a descendant that has left its parent")
@pytest.mark.parametrize("blow", ["killed", "frozen", "group frozen", "warden killed", "hung up"])
def test_nothing_of_the_command_is_left_when_its_bandwidth_goes_to_another(shell, star, client, blow):
    client.listen("b")
    run, processes = start_stubborn(shell, "--lease", 2)
    survivors, keep = [], client.paho.on_message

    def on_message(paho, userdata, message):
        if message.topic.endswith("/c") and b'"admitted"' in message.payload:
            survivors.extend(process for process in processes if not has_ended(process))
        keep(paho, userdata, message)

    client.paho.on_message = on_message
    client.setup("c", "next", "b", 1)
    client.wait_for("c", "queued")
    match blow:
        case "killed":
            run.process.kill()
        case "frozen":
            run.process.send_signal(signal.SIGSTOP)
        case "group frozen":
            os.killpg(run.process.pid, signal.SIGSTOP)
        case "warden killed":
            psutil.Process(run.process.pid).children()[0].kill()
        case "hung up":
            client.teardown("b", client.wait_for("b", "admitted")["id"], src="a")
    client.wait_for("c", "admitted")
    assert survivors == []
    run.process.send_signal(signal.SIGCONT)
    assert run.wait() == {"killed": -signal.SIGKILL, "warden killed": 128 + signal.SIGKILL}.get(blow, 75)


def test_the_command_outlives_many_leases_but_not_the_controller(shell, serve):
    controller = serve()
    script = "trap 'echo stopped; exit' TERM; sleep 2.5; echo still here; sleep 200"
    run = shell.start(*RUN, "--lease", 1.5, "--", "sh", "-c", script)
    eventually(run.lines)
    controller.kill()
    assert (run.wait(), run.lines()) == (75, ["still here", "stopped"])
    assert "the lease could not be renewed" in run.err.read_text()


def test_what_the_command_leaves_behind_may_finish_briefly_and_is_then_stopped(shell, star):
    left, flushed = shell(*RUN, "--", "sh", "-c", "sleep 200 & echo $!; sleep 0 && echo flushed &").stdout.split()
    assert flushed == "flushed"
    assert not psutil.pid_exists(int(left))


def test_on_lost_continue_lets_the_command_finish(shell, star, client):
    client.listen("b")
    run = shell.start(*RUN, "--on-lost", "continue", "--", "sh", "-c", "while [ ! -e go ]; do sleep 0.01; done; exit 4")
    shell("cancel", "a", client.wait_for("b", "admitted")["id"])
    run.says("an operator cancelled the call; the command goes on")
    eventually(lambda: star.wire.engine.active_count == 0)
    (shell.folder / "go").touch()
    assert run.wait() == 4


def test_a_wait_whose_lease_ran_out_starts_again(shell, star, client):
    client.setup("c", "hog", "b", 1)
    client.listen("a")
    run = shell.start(*RUN, "--lease", 1.5, "--", "echo", "ran")
    run.says("waiting")
    run.process.send_signal(signal.SIGSTOP)
    assert client.wait_for("a", "released")["reason"] == "expired"
    run.process.send_signal(signal.SIGCONT)
    client.teardown("c", "hog")
    assert (run.wait(), run.lines()) == (0, ["ran"])


def test_on_a_terminal_the_command_reads_it_and_gets_each_ctrl_c_once(shell, star):
    script = """if True:
        import signal
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        print("got", open("/dev/tty").readline().strip(), flush=True)
        print("from", signal.sigwaitinfo([signal.SIGINT]).si_pid, "again", signal.sigtimedwait([signal.SIGINT], 0.3))
    """
    ours, theirs = pty.openpty()
    on_terminal = [sys.executable, "-Sc", "import os, sys; os.login_tty(0); os.execv(sys.argv[1], sys.argv[1:])"]
    command = [*on_terminal, *CALLSCHED, *RUN, "--", sys.executable, "-Sc", script]
    screen = b""
    with subprocess.Popen(command, stdin=theirs, env=shell.env) as run:
        try:
            for keys, expected in ((b"password\n", b"got password"), (b"\x03", b"from 0 again None")):
                os.write(ours, keys)
                while expected not in screen:
                    assert select.select([ours], [], [], PATIENCE)[0], screen
                    screen += os.read(ours, 1000)
            assert run.wait(PATIENCE) == 0
        finally:
            run.kill()
            os.close(ours)
            os.close(theirs)


def test_ps_finds_the_descendants_where_there_is_no_proc():
    if not os.path.exists("/bin/ps"):
        pytest.skip("ps is missing: apt install procps")
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as child:
        assert (child.pid, os.getpid(), True) in descendants._processes_by_ps()
