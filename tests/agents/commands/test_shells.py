"""To the shell and to the command, `run` is as if it were not there."""

import json
import os
import pty
import resource
import select
import shlex
import signal
import subprocess
import sys

import psutil
import pytest

from tests.support.command import CALLSCHED
from tests.support.live import PATIENCE, eventually, has_ended

RUN = ["run", "--node", "a", "--to", "b", "--bandwidth", "25%"]
UNDER_RUN = shlex.join([*CALLSCHED, *RUN, "--"])

# All that a process inherits, read by programs that change none of it.
PORTRAIT = """
grep -E '^Sig(Blk|Ign)' /proc/self/status; umask; pwd; ls /proc/self/fd | tr '\\n' ' '; echo
tr '\\0' '\\n' < /proc/$$/environ | grep -avE '^(CALLSCHED_|_=|SHLVL=)' | sort
"""
COUNTING = """
import os, signal, sys
number = int(sys.argv[1])
signal.pthread_sigmask(signal.SIG_BLOCK, [number])
if sys.argv[2:]:
    os.setpgid(0, 0)
print("ready", flush=True)
signal.sigwait([number])
print("again" if signal.sigtimedwait([number], 1) else "once")
"""

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="they read /proc")


def sh(shell, line, program="bash", **options):
    return shell.start("-c", line, program=[program], **options)


@pytest.mark.parametrize(
    ("program", "line"),
    [
        ("bash", "{} 7</dev/null <&-"),
        ("dash", "{} & wait $!"),
        ("bash", "trap '' INT USR1 CHLD; {}"),
        ("dash", "timeout 100 {}"),
        ("dash", "nohup {}"),
        ("dash", 'echo 1 2 | xargs -n1 -P2 sh -c \'"$0" "$@" > "$$.part"\' {}; cat *.part; rm *.part'),
        ("dash", "env -i $(env | grep -E '^(CALLSCHED_|PYTHONPATH)') PATH=/usr/bin:/bin {}"),
        ("bash", "unset LC_ALL; LANG=C LC_CTYPE=POSIX ODD=$'\\xff\\xc3\\xa9' {}"),
    ],
)
def test_the_command_inherits_what_it_would_without_run(shell, star, program, line):
    (shell.folder / "portrait").write_text(PORTRAIT)
    portraits = []
    for prefix in ("", UNDER_RUN):
        started = sh(shell, line.format(f"{prefix} dash portrait"), program)
        assert (started.wait(), started.err.read_text()) == (0, "")
        portraits.append(started.out.read_bytes().split(b"\n"))
    assert portraits[0][0].startswith(b"SigBlk")
    assert portraits[1] == portraits[0]


@pytest.mark.parametrize("state", ["waiting", "running"])
def test_ctrl_c_on_a_terminal_stops_a_loop(shell, star, client, state):
    if state == "waiting":
        client.setup("c", "hog", "b", 1)
        client.wait_for("c", "admitted")
    client.listen("a")
    loop = f"for night in 1 2; do {UNDER_RUN} sh -c 'echo running; exec sleep 200'; echo went on; done"
    on_terminal = "import os, sys; os.login_tty(0); os.execvp('bash', ['bash', '-c', sys.argv[1]])"
    ours, theirs = pty.openpty()
    with open(ours, "r+b", buffering=0) as terminal, open(theirs):
        bash = shell.python(on_terminal, loop, stdin=theirs, preexec_fn=_heed_signals)
        screen = b""
        while state.encode() not in screen:
            assert select.select([terminal], [], [], PATIENCE)[0], screen
            screen += terminal.read(1000)
        terminal.write(b"\x03")
        assert bash.wait() == -signal.SIGINT
    assert client.wait_for("a", "released")["reason"] == "teardown"


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGUSR1])
@pytest.mark.parametrize("target", ["run", "the group", "both, as timeout does", "a group that the command has left"])
def test_the_command_gets_a_signal_once(shell, star, number, target):
    leaves = ["leaves"] * ("left" in target)
    run = shell.start(*RUN, "--", sys.executable, "-Sc", COUNTING, int(number), *leaves, preexec_fn=_heed_signals)
    run.prints("ready")
    if target.startswith(("run", "both")):
        run.process.send_signal(number)
    if target != "run":
        os.killpg(run.process.pid, number)
    assert run.output() == ["ready", "once"]


def test_under_timeout_the_command_is_stopped_and_the_call_released(shell, star, client):
    client.listen("b")
    timed = sh(shell, f"exec timeout --preserve-status 100 {UNDER_RUN} sh -c 'echo ready; exec sleep 200'")
    timed.prints("ready")
    timed.process.send_signal(signal.SIGALRM)  # its time is up
    assert timed.wait() == 128 + signal.SIGTERM
    assert client.wait_for("b", "released")["reason"] == "teardown"


def test_a_signal_that_is_ignored_ends_neither_the_wait_nor_the_command(shell, star, client):
    client.setup("c", "hog", "b", 1)
    client.wait_for("c", "admitted")
    run = sh(shell, f"trap '' INT; exec {UNDER_RUN} sh -c 'kill -INT 0; sleep 0.2; echo unharmed'")
    run.says("waiting")
    os.killpg(run.process.pid, signal.SIGINT)
    client.teardown("c", "hog")
    assert (run.wait(), run.lines()) == (0, ["unharmed"])


def test_a_shell_sees_the_status_of_a_command_that_a_signal_ended(shell, star):
    lines = "; ".join(f"{UNDER_RUN} sh -c 'kill -{name} $$'; echo $?" for name in ("TERM", "KILL", "SEGV"))
    started = sh(shell, f"ulimit -c 0; {lines}", "dash")
    assert (started.wait(), started.lines()) == (0, ["143", "137", "139"])


def test_what_is_left_behind_is_named_or_left(shell, star, client):
    client.listen("b")
    leaves = ["--", "sh", "-c", "setsid sleep 200 >/dev/null 2>&1 & echo $!"]
    done = shell(*RUN, *leaves)
    assert f"sleep (process {done.stdout.strip()}); --leave-running" in done.stderr
    done = shell(*RUN, "--leave-running", *leaves)
    left = psutil.Process(int(done.stdout))
    try:
        client.wait_for("b", "released", count=2)
        assert (done.stderr, has_ended(left)) == ("", False)
    finally:
        left.kill()


def test_a_run_inside_a_run_says_whom_it_may_wait_for_even_when_quiet(shell, star, client):
    client.listen("b")
    inner = [*CALLSCHED, *RUN[:-1], "100%", "--quiet", "--", "true"]
    run = shell.start(*RUN, "--", *inner)
    run.says(f"inside another `callsched run`, with the call '{client.wait_for('b', 'admitted')['id']}'")


def test_a_run_inside_a_run_does_not_blame_it_for_another_link(shell, star, client):
    client.setup("d", "hog", "c", 1)
    client.wait_for("d", "admitted")
    done = shell(*RUN, "--", *CALLSCHED, *RUN[:4], "c", *RUN[5:], "--timeout", 0, "--", "true", status=75)
    assert ("'hub' - 'c'" in done.stderr, "inside" in done.stderr) == (True, False)


def test_over_a_thousand_open_descriptors_reach_the_command(shell, star):
    def allow_many():
        resource.setrlimit(resource.RLIMIT_NOFILE, (2048, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))

    line = f'for n in $(seq 3 1102); do eval "exec $n</dev/null"; done; {UNDER_RUN} ls /proc/self/fd'
    assert len(sh(shell, line, preexec_fn=allow_many).output()) == 1100 + 4


def test_a_pipe_that_the_command_closes_is_closed(shell, star):
    run = shell.start(*RUN, "--", "sh", "-c", "exec >&- <&-; sleep 200", stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    with run.process.stdin, run.process.stdout:
        for pipe in (run.process.stdin, run.process.stdout):
            poller = select.poll()
            poller.register(pipe, 0)
            assert poller.poll(1000 * PATIENCE)
    assert run.process.poll() is None


@pytest.mark.parametrize("stderr", ["stuck", "closed"])
def test_with_no_use_of_standard_error_the_call_is_renewed_and_the_command_ends(
    shell, star, client, stuck_pipe, stderr
):
    client.setup("c", "hog", "b", 1)
    client.wait_for("c", "admitted")
    client.listen("a")
    options = {"stderr": stuck_pipe} if stderr == "stuck" else {"preexec_fn": lambda: os.close(2)}
    run = shell.start(*RUN, "--lease", 2, "--", "sh", "-c", "sleep 3; echo done", **options)
    client.wait_for("a", "queued")  # which it tries to say
    client.teardown("c", "hog")
    assert (run.wait(), run.lines()) == (0, ["done"])


def test_hooks_run_while_nobody_reads_the_events_and_find_no_locale_added(shell, star, client, stuck_pipe):
    no_locale = dict.fromkeys(["LANG", "LC_ALL"], "") | {"LC_CTYPE": "C"}
    hook = 'echo "$CALLSCHED_CALL_ID $LC_CTYPE."'
    agent = shell.start("agent", "--from", "b", "--on-admit", hook, env=no_locale, stdout=stuck_pipe)
    agent.says("listening")
    for call_id in "12":
        client.setup("a", call_id, "b", 0.5)
        agent.says(f"{call_id} C.")
    assert agent.stop() == 0


def test_the_agent_ends_when_its_reader_has_gone(shell, star, client):
    agent = shell.start("agent", "--node", "b", stdout=subprocess.PIPE)
    client.setup("a", "first", "b", 0.5)
    with agent.process.stdout as events:
        assert json.loads(events.readline())["id"] == "first"
    client.teardown("a", "first")
    assert agent.wait() == 1


def test_ctrl_c_ends_a_status_that_has_no_answer_by_the_signal(shell, client):
    client.subscribe("operator/+")
    status = shell.start("status", "--timeout", "1m", preexec_fn=_heed_signals)
    eventually(lambda: client.messages)
    status.process.send_signal(signal.SIGINT)
    assert status.wait() == -signal.SIGINT


def _heed_signals():
    """The tests may themselves run in the background, or under nohup."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)
