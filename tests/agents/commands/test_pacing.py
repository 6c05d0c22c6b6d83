"""`--pace` and `--pace-output`: the stream keeps to the rate, and is otherwise as in a plain pipeline."""

import os
import pty
import random
import select
import shlex
import shutil
import signal
import socket
import subprocess
import time

import psutil
import pytest

from tests.support.command import CALLSCHED
from tests.support.live import PATIENCE, eventually, has_ended

RUN = ["run", "--node", "a", "--to", "b"]
FAST = [*RUN, "--bandwidth", "1G"]
BOTH = ["--pace", "--pace-output"]

pytestmark = [pytest.mark.usefixtures("star"), pytest.mark.parametrize("star", ["10G"], indirect=True)]


def bash(shell, line, *options):
    under_run = shlex.join([*CALLSCHED, *FAST, *options, "--"])
    return shell.start("-c", line.replace("RUN", under_run), program=["bash"])


def read_some(descriptor):
    assert select.select([descriptor], [], [], PATIENCE)[0]
    return os.read(descriptor, 2**16)


def hang_up(client):
    client.teardown("b", client.wait_for("b", "admitted")["id"], src="a")


def test_both_streams_share_the_rate_and_every_byte_passes_once(shell):
    data = random.Random(1).randbytes(60_000)
    slow = [*RUN, "--bandwidth", "300kB/s", *BOTH]
    run = shell.start(*slow, "--", "sh", "-c", "echo ready >&2; exec cat", stdin=subprocess.PIPE)
    run.says("ready")
    began = time.monotonic()
    run.process.communicate(data, PATIENCE)
    assert time.monotonic() - began >= 2 * len(data) / 300_000 - 1 / 20
    assert (run.wait(), run.out.read_bytes()) == (0, data)


@pytest.mark.parametrize(
    ("line", "printed"),
    [
        ("yes | RUN sh -c 'head -1; exit 7'; echo ${PIPESTATUS[@]}", ["y", "141 7"]),
        ("RUN yes | head -1; echo ${PIPESTATUS[@]}", ["y", "141 0"]),
        ("RUN sh -c 'test -e /proc/$$/fd/0 || test -e /proc/$$/fd/1' <&- >&-; echo $?", ["1"]),
    ],
    ids=["the command exits early", "the reader exits early", "both are closed"],
)
def test_a_pipeline_ends_as_it_would_without_run(shell, line, printed):
    assert bash(shell, line, *BOTH).output() == printed


def test_a_stream_that_fails_is_no_success(shell):
    run = bash(shell, "RUN echo lost > /dev/full", *BOTH)
    assert run.wait() == 74
    assert "cannot write to standard output: No space left" in run.err.read_text()


def test_small_pieces_pass_at_once_over_non_blocking_sockets_and_each_end_is_seen(shell):
    (to_run, its_input), (from_run, its_output) = socket.socketpair(), socket.socketpair()
    with to_run, from_run:
        with its_input, its_output:
            its_input.setblocking(False)
            its_output.setblocking(False)
            script = "cat; head -c 3000000 /dev/zero; exec sleep 200 >&-"
            run = shell.start(*FAST, *BOTH, "--", "sh", "-c", script, stdin=its_input, stdout=its_output)
        for piece in (b"?", b"and now?"):
            to_run.sendall(piece)
            assert read_some(from_run.fileno()) == piece
        to_run.shutdown(socket.SHUT_WR)
        assert sum(map(len, iter(lambda: read_some(from_run.fileno()), b""))) == 3_000_000
    assert run.stop() == -signal.SIGTERM


def test_a_terminal_gives_lines_until_ctrl_d(shell):
    ours, theirs = pty.openpty()
    with open(ours, "wb", buffering=0) as terminal, open(theirs):
        run = shell.start(*FAST, "--pace", "--", "cat", stdin=theirs)
        terminal.write(b"typed\n")
        run.prints("typed")
        terminal.write(b"\x04")
        assert run.output() == ["typed"]


def test_a_signal_ends_the_wait_for_a_reader_that_is_stuck(shell, client, stuck_pipe):
    client.listen("b")
    run = shell.start(*FAST, "--pace-output", "--", "sh", "-c", "echo unread; echo $$ >&2", stdout=stuck_pipe)
    run.says("\n")
    eventually(lambda: not psutil.pid_exists(int(run.err.read_text().split()[-1])))
    assert run.stop() == -signal.SIGTERM
    assert client.wait_for("b", "released")["reason"] == "teardown"


def test_output_that_a_lost_call_cuts_short_is_no_success(shell, client):
    client.listen("b")
    script = "head -c 4000 /dev/zero; echo $$ >&2"
    run = shell.start(*RUN, "--bandwidth", "10B/s", "--pace-output", "--retries", 1, "--", "sh", "-c", script)
    run.says("\n")
    eventually(lambda: run.out.read_bytes() and not psutil.pid_exists(int(run.err.read_text().split()[-1])))
    hang_up(client)
    assert run.wait() == 75
    assert "there is no retry" in run.err.read_text()


def test_what_is_left_running_does_not_hold_the_output_open(shell):
    done = shell(*FAST, "--pace-output", "--leave-running", "--", "sh", "-c", "sleep 200 2>&- & echo $!")
    left = psutil.Process(int(done.stdout))
    assert not has_ended(left)
    left.kill()


def test_a_lost_call_is_tried_again_only_until_a_byte_is_taken_and_shows_no_end_of_input(shell, client):
    client.listen("b")
    script = "echo started; cat && echo whole"
    run = shell.start(*FAST, "--pace", "--retries", 5, "--", "sh", "-c", script, stdin=subprocess.PIPE, bufsize=0)
    with run.process.stdin as source:
        run.prints("started")
        hang_up(client)
        run.says("retry 1 of 5")
        source.write(b"first\n")
        run.prints("first")
        client.teardown("b", client.wait_for("b", "admitted", count=2)["id"], src="a")
        assert (run.wait(), run.lines()) == (75, ["started", "started", "first"])
    assert "there is no retry" in run.err.read_text()


def test_a_command_that_goes_on_without_its_call_keeps_its_stream(shell, client):
    client.listen("b")
    script = "echo ready >&2; exec cat"
    run = shell.start(*FAST, *BOTH, "--on-lost", "continue", "--", "sh", "-c", script, stdin=subprocess.PIPE)
    run.says("ready")  # a call that is lost before its command starts runs none
    hang_up(client)
    run.says("goes on without it")
    run.process.communicate(b"later\n", PATIENCE)
    assert (run.wait(), run.lines()) == (0, ["later"])


def test_rsync_sends_and_restores_on_a_loan(shell):
    if shutil.which("rsync") is None:
        pytest.skip("rsync is missing: apt install rsync")
    data = random.Random(1).randbytes(3_000_000)  # which would take an hour at the floor
    (shell.folder / "data").write_bytes(data)
    elastic = [*CALLSCHED, *RUN, "--bandwidth", "1kB/s", "--ceiling", "100%"]
    for option, ends in (("--pace", ["data", "b:copy"]), ("--pace-output", ["b:copy", "restored"])):
        remote_shell = " ".join([*elastic, option, "--", "sh -c 'shift; exec \"$@\"' sh"])
        assert shell.start("-e", remote_shell, *ends, program=["rsync"]).output() == []
    assert (shell.folder / "restored").read_bytes() == data


def test_a_stream_that_is_silent_from_the_start_gives_its_loan_back(shell, star):
    engine = star.wire.engine
    shell.start(*FAST, "--ceiling", "100%", "--pace", "--", "cat", stdin=subprocess.PIPE)
    eventually(lambda: engine.loans.lender.counted)
    eventually(lambda: not engine.loans.lender.counted)
    assert engine.active_count == 1
