import re
import signal

import pytest

from tests.support.live import eventually

RUN = ["run", "--from", "a", "--to", "b", "--bandwidth", "100%"]


def until_try(number):
    """A command that runs until it is stopped, but for the try with this number."""
    return [
        "--",
        "sh",
        "-c",
        f"echo >> tries; wc -l < tries; [ $(wc -l < tries) = {number} ] && exit 7; exec sleep 200",
    ]


def hang_up_on(client, run, number):
    run.prints(str(number))
    client.teardown("b", client.wait_for("b", "admitted", count=number)["id"], src="a")


@pytest.mark.parametrize(("retries", "status", "tries"), [(2, 7, 3), (1, 75, 2)])
def test_a_lost_call_is_asked_for_again_after_a_growing_pause(shell, star, client, retries, status, tries):
    client.listen("b")
    run = shell.start(*RUN, "--retries", retries, *until_try(3))
    for number in (1, 2):
        hang_up_on(client, run, number)
    assert (run.wait(), len(run.lines())) == (status, tries)
    assert run.err.read_text().count("the call was lost: the other end hung up; the command was stopped") == 2
    pauses = [float(pause) for pause in re.findall(r"retry \d of \d in ([\d.]+) s", run.err.read_text())]
    assert (len(pauses), pauses) == (retries, sorted(set(pauses)))
    client.wait_for("b", "released", count=tries)
    assert [event["type"] for event in client.events("b")] == ["admitted", "released"] * tries


def test_a_lease_that_ran_out_is_retried_and_the_commands_time_is_no_waiting(shell, star, client):
    client.listen("b")
    run = shell.start(*RUN, "--retries", 1, "--lease", "3s", "--timeout", "3s", *until_try(2))
    run.prints("1")
    run.process.send_signal(signal.SIGSTOP)
    assert client.wait_for("b", "released")["reason"] == "expired"
    run.process.send_signal(signal.SIGCONT)
    assert (run.wait(), run.lines()) == (7, ["1", "2"])


def test_a_full_list_is_retried_within_the_timeout(shell, serve, client):
    serve("--max-waiting", 1)
    for call_id in ("hog", "waiter"):
        client.setup("c", call_id, "b", 1)
    client.wait_for("c", "queued")
    done = shell(*RUN, "--retries", 1000, "--timeout", "2s", "--", "echo", "ran", status=75)
    assert (done.stdout, "retry 1 of 1000" in done.stderr, "retry 4" in done.stderr) == ("", True, False)
    run = shell.start(*RUN, "--retries", 1000, "--", "echo", "ran")
    run.says("retry 1")
    for call_id in ("waiter", "hog"):
        client.teardown("c", call_id)
    assert (run.wait(), run.lines()) == (0, ["ran"])


@pytest.mark.parametrize("state", ["running", "waiting", "frozen"])
def test_a_cancelled_call_is_left_alone(shell, star, client, state):
    client.listen("a")
    if state == "waiting":
        client.setup("c", "hog", "b", 1)
        client.wait_for("c", "admitted")
    run = shell.start(*RUN, "--retries", 5, "--lease", 4, *until_try(2))
    call_id = eventually(lambda: client.events("a"))[0]["id"]
    if state != "waiting":
        run.prints("1")
    if state == "frozen":
        run.process.send_signal(signal.SIGSTOP)
    client.publish("operator/me", {"type": "cancel", "token": "t", "src": "a", "id": call_id})
    eventually(lambda: not star.wire.engine.waiting_count and (state == "waiting" or not star.wire.engine.active_count))
    run.process.send_signal(signal.SIGCONT)
    assert (run.wait(), "2" in run.lines()) == (75, False)
    last_word = run.err.read_text().splitlines()[-1]
    assert ("an operator cancelled the call" in last_word, "lost" in last_word) == (True, False)


def test_a_command_that_fails_by_itself_is_not_run_again(shell, star):
    assert shell(*RUN, "--retries", 3, *until_try(1), status=7).stdout == "1\n"


def test_a_signal_ends_the_pause(shell, star, client):
    client.listen("b")
    run = shell.start(*RUN, "--retries", 9, *until_try(9))
    for number in (1, 2):
        hang_up_on(client, run, number)
    run.says("retry 2")
    assert run.stop() == -signal.SIGTERM
