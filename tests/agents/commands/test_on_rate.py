"""`--ceiling` and `--on-rate`: a command follows its rate, or is stopped before its loan goes to another call."""

import signal

import psutil
import pytest

from tests.support.live import eventually

RUN = ["run", "--node", "a", "--to", "b", "--bandwidth", "8M"]
TERMS = ["--bandwidth", "8M", "--ceiling", "100%"]
ELASTIC = [*RUN[:-2], *TERMS]
NOTE = "echo $CALLSCHED_EVENT $CALLSCHED_BITS_PER_SECOND >> rates"
STUBBORN = ["--", "sh", "-c", "trap '' TERM; echo $$; exec sleep 200"]


def rates(shell):
    path = shell.folder / "rates"
    return path.read_text().splitlines() if path.exists() else []


def start_borrowing(shell, line, script):
    run = shell.start(*ELASTIC, "--on-rate", line, "--", "sh", "-c", script)
    eventually(lambda: "rate 80000000" in rates(shell) and run.lines())
    return run


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--ceiling", "1G"], "--ceiling needs --pace, --pace-output or --on-rate"),
        (["--ceiling", "lots", "--pace"], "the ceiling cannot be read"),
        (["--ceiling", "1M", "--pace"], "below"),
        (["--on-rate", " "], "--on-rate takes a line of shell"),
    ],
)
def test_bad_usage_is_explained(shell, options, complaint):
    done = shell(*RUN, *options, "--", "echo", "ran", status=2)
    assert (done.stdout, complaint in done.stderr) == ("", True)


@pytest.mark.parametrize("star", ["80M"], indirect=True)
def test_the_line_runs_before_the_command_and_at_each_change_until_it_works(shell, star, client):
    every_other_time = f"if rmdir failed 2>&-; then {NOTE}; else mkdir failed; false; fi"
    run = start_borrowing(shell, every_other_time, "head -1 rates; exec sleep 200")
    client.setup("c", "fixed", "b", "30M")
    client.wait_for("c", "admitted")
    assert rates(shell) == ["admitted 8000000", "rate 80000000", "rate 50000000"]
    client.teardown("c", "fixed")
    eventually(lambda: rates(shell)[3:] == ["rate 80000000"])
    assert (run.stop(), run.lines(), run.err.read_text()) == (-signal.SIGTERM, ["admitted 8000000"], "")


@pytest.mark.parametrize("star", ["80M"], indirect=True)
def test_the_command_does_not_start_unless_the_floor_is_in_force(shell, star):
    done = shell(*ELASTIC, "--lease", 2, "--on-rate", "exit 3", "--", "echo", "ran", status=75)
    assert done.stdout == ""
    assert "the --on-rate line failed with status 3; the command was not started" in done.stderr


def test_a_command_that_cannot_be_slowed_is_gone_before_its_loan_is_used_again(shell, serve, client):
    """Each trouble has links of its own, so that all wait for their loans to run out together."""
    serve("--network", "star:80M", "--loan-time", 2)
    say = "echo $CALLSCHED_BITS_PER_SECOND >&2"
    lines = {
        "fails": f"{say}; [ $CALLSCHED_EVENT = admitted ] || [ $CALLSCHED_BITS_PER_SECOND = 80000000 ]",
        "hangs": f"{say}; [ ! -e raised ] || exec sleep 200; [ $CALLSCHED_EVENT = admitted ] || touch raised",
        "frozen": f"[ $CALLSCHED_EVENT = admitted ] || kill -STOP $PPID; {say}",
        "killed": say,
    }
    runs = {
        name: shell.start("run", "--node", name, "--to", f"{name}-end", *TERMS, "--on-rate", line, *STUBBORN)
        for name, line in lines.items()
    }
    commands = {}
    for name, run in runs.items():
        run.says("80000000")
        commands[name] = int(eventually(run.lines)[0])
    runs["killed"].process.kill()
    for name in runs:
        client.setup(f"{name}-rival", "fixed", f"{name}-end", "30M")

    def are_all_admitted():
        admitted = [name for name in runs if any(e["type"] == "admitted" for e in client.events(f"{name}-rival"))]
        assert [name for name in admitted if psutil.pid_exists(commands[name])] == []
        return len(admitted) == len(runs)

    eventually(are_all_admitted)
    runs["frozen"].process.send_signal(signal.SIGCONT)
    for name in ("fails", "hangs", "frozen"):
        assert runs[name].wait() == 75
        assert "was not in force when the loan ran out; the command was stopped" in runs[name].err.read_text()


def test_in_an_outage_the_command_goes_back_to_its_floor_and_runs_on(shell, serve):
    controller = serve("--network", "star:80M", "--loan-time", 2)
    run = start_borrowing(shell, NOTE, "echo started; exec sleep 200")
    controller.process.send_signal(signal.SIGSTOP)
    try:
        eventually(lambda: rates(shell)[-1] == "rate 8000000")
    finally:
        controller.process.send_signal(signal.SIGCONT)
    eventually(lambda: rates(shell)[-1] == "rate 80000000")
    assert (run.stop(), run.err.read_text()) == (-signal.SIGTERM, "")
