import csv
import json
import signal

import psutil
import pytest

from callsched_controller.network.files import load_network
from callsched_protocol.amounts import UNIT
from callsched_protocol.times import SECOND
from callsched_testbed.analysis.verification import verify
from callsched_testbed.logs import read_log
from callsched_testbed.logs.schedules import read_schedule
from callsched_testbed.replay.pace import Pace
from tests.support.command import callsched
from tests.support.live import PlainClient, eventually, has_ended

HEADER = "id,src,dst,bandwidth,duration,arrival,priority\n"
SHORT = "first,a,b,1,0.2,100,0\nsecond,a,c,2/3,0.1,100,0\nthird,a,c,1/3,0.1,100,0\nlate,d,e,1,0.05,100.3,0\n"
ENDLESS = "held,a,b,1,1000,0,0\nnext,a,c,1,0.05,0,0\n"


@pytest.fixture
def log(tmp_path):
    def write(rows):
        (tmp_path / "log.csv").write_text(HEADER + rows)
        return tmp_path / "log.csv"

    return write


def checked(schedule_file, log_file):
    schedule, calls = read_schedule(schedule_file), read_log(log_file, load_network("star:1"))
    assert verify(schedule, calls.network, calls) == []
    return {call.id: call for call in schedule}


def test_a_log_plays_on_its_own_clock_with_nothing_else_running(log, tmp_path):
    done = callsched("replay", log(SHORT), "--speed", 2, "--out", tmp_path / "out.csv", "--json")
    calls, summary = checked(tmp_path / "out.csv", tmp_path / "log.csv"), json.loads(done.stdout)
    assert calls["second"].start_ns >= calls["first"].end_ns >= 100.2 * SECOND
    assert (summary["calls"], summary["lost"], summary["feasible"], summary["speed"]) == (4, 0, True, 2)
    assert "every call ran once" in done.stderr


def test_no_duration_is_sent_and_nothing_stays_on_the_broker(start_mosquitto, log):
    broker = start_mosquitto()
    with PlainClient(broker, "+") as watcher:
        watcher.subscribe("request/+")
        done = callsched("replay", log("x,a,b,1,987654,0,7\n"), "--broker", broker.url, "--speed", 1e6, "--json")
    topic, payload = watcher.messages[0]
    assert topic.startswith("callsched-replay-")
    assert json.loads(payload)[0]["priority"] == 7
    assert not any(b"987654" in payload for _, payload in watcher.messages)
    assert json.loads(done.stdout)["makespan"] >= 987654
    with PlainClient(broker, topic.partition("/")[0]) as latecomer:
        latecomer.subscribe("#")
        latecomer.publish("marker", "last")
        eventually(lambda: latecomer.received("marker"))
        assert len(latecomer.messages) == 1


def test_it_plays_twice_on_running_controllers_and_a_recording_has_the_same_calls(
    mosquitto, start_controller, start, prefix, log, tmp_path
):
    start_controller(mosquitto, "--policy", "dbls")
    where = ("--broker", mosquitto.url, "--prefix", prefix)
    recorder = start("record", *where, "--out", "recorded.csv")
    recorder.wait_for_output("ecording")
    replay = ("replay", log(SHORT), *where, "--controllers", 0, "--out", tmp_path / "out.csv", "--json")

    def terms(name):
        with (tmp_path / name).open() as file:
            return sorted((row["id"], row["src"], row["dst"], row["bandwidth"]) for row in csv.DictReader(file))

    first = callsched(*replay)
    assert json.loads(first.stdout)["policy"] == "dbls"
    eventually(lambda: terms("recorded.csv") == terms("log.csv"))
    assert "remember" not in first.stderr
    assert "remember" in callsched(*replay).stderr
    checked(tmp_path / "out.csv", tmp_path / "log.csv")
    eventually(lambda: len(terms("recorded.csv")) == 8)
    assert "other capacities" in callsched(*replay, "--network", "star:2", status=2).stderr


def test_a_lost_call_is_named_and_the_rest_go_on(mosquitto, start_controller, start, plain_client, prefix, log):
    start_controller(mosquitto, "--max-waiting", 0)
    client = plain_client(mosquitto)
    client.listen("b")
    where = ("--broker", mosquitto.url, "--prefix", prefix)
    replay = start("replay", log(ENDLESS), *where, "--controllers", 0, "--out", "out.csv")
    replay.wait_for_output("the waiting list is full")
    client.teardown("b", "held", src="a")
    assert replay.process.wait(60) == 1
    assert "lost 1 call:\n  call 'held' of 'a' was lost" in replay.output()
    assert "every call ran" not in replay.output()
    assert [call.id for call in read_schedule(replay.log_file.with_name("out.csv"))] == ["held", "next"]


def test_ctrl_c_leaves_no_call_and_no_schedule(mosquitto, start_controller, start, plain_client, prefix, log, tmp_path):
    start_controller(mosquitto)
    client = plain_client(mosquitto)
    client.listen("a")
    where = ("--broker", mosquitto.url, "--prefix", prefix)
    replay = start("replay", log(ENDLESS), *where, "--controllers", 0, "--out", "out.csv")
    client.wait_for("a", "queued", "next")
    replay.process.send_signal(signal.SIGINT)
    assert replay.process.wait(60) == 130
    assert [client.wait_for("a", "released", name)["reason"] for name in ("held", "next")] == ["teardown"] * 2
    assert not list(tmp_path.glob("*out.csv*"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_no_process_outlives_a_replay(number, start, log, tmp_path):
    replay = start("replay", log(ENDLESS))
    replay.wait_for_output("playing")
    children = psutil.Process(replay.process.pid).children()
    assert sum("callsched" in child.cmdline() for child in children) == 2
    replay.process.send_signal(number)
    replay.process.wait(60)
    eventually(lambda: all(map(has_ended, children)))
    assert number == signal.SIGKILL or not list(tmp_path.glob("callsched-*"))


def test_its_own_controller_and_broker_are_replaced_when_killed(start, log, tmp_path):
    rows = "".join(f"{number},a,b,1/2,0.3,0,0\n" for number in range(16))
    replay = start("replay", log(rows), "--out", "out.csv")
    replay.wait_for_output("playing")
    for child in psutil.Process(replay.process.pid).children():
        if "callsched" in child.cmdline():
            child.kill()
    assert replay.process.wait(100) == 0, replay.output()
    assert replay.output().count("starting it again") == 2
    checked(tmp_path / "out.csv", tmp_path / "log.csv")


def test_a_burst_from_many_sources_is_played_whole_and_said_to_be_late(embedded, log):
    rows = "".join(f"{number},from-{number % 500},to-{number},1/3,0.01,0,0\n" for number in range(1500))
    done = callsched("replay", log(rows), "--broker", embedded.url, "--speed", 1000, "--json")
    summary = json.loads(done.stdout)
    assert (summary["calls"], summary["kept_up"]) == (1500, False)
    assert "could not keep up with --speed 1000" in done.stderr


def test_a_missing_controller_is_named(embedded, prefix, log):
    where = ("--broker", embedded.url, "--prefix", prefix)
    assert "callsched controller" in callsched("replay", log(SHORT), *where, "--controllers", 0, status=69).stderr


def test_a_controller_that_cannot_start_says_why(embedded, log):
    done = callsched("replay", log(SHORT), "--broker", embedded.url, "--http", embedded.port, status=2)
    assert "controller 1: cannot serve --http" in done.stderr


@pytest.mark.parametrize("speed", ["0", "-1", "nan", "inf"])
def test_a_bad_speed_is_refused(speed, log):
    assert "--speed" in callsched("replay", log(SHORT), "--speed", speed, status=2).stderr


@pytest.mark.parametrize(
    ("calls", "has_kept_up"),
    [
        ([(1, 1, 1000, 1001)], True),
        ([(1, 1, 1000, 1001), (500, 90_000, 1000, 1001)], True),  # a late answer to a call that waits anyway
        ([(1, 1, 1000, 1001), (500, 500, 1000, 1001)], False),
        ([(1, 90_000, 1000, 1200)], False),
        ([(200, 90_000, 1000, 1000)], False),  # a slow broker delays every hand-over
    ],
)
def test_keeping_up_is_judged_by_what_the_delays_change(calls, has_kept_up):
    pace = Pace()
    for unanswered, waited, duration, active in calls:
        pace.add(unanswered, waited, duration, active)
    assert pace.has_kept_up == has_kept_up


def test_its_controllers_follow_the_timetable_on_the_clock_of_the_log(log, tmp_path):
    (tmp_path / "network.toml").write_text(
        'timezone = "Asia/Tokyo"\n[[links]]\na = "a"\nb = "b"\ncapacity = 8\nreverse_capacity = 1\n'
        'timetable = [{ from = "08:00", to = "18:00", capacity = 2 }]\n'
    )
    rows = "day,a,b,50%,60,0,0\nwide,a,b,4,60,0,0\nnight,a,b,50%,60,3000,0\nback,b,a,100%,60,0,0\n"
    given = ("--network", "network.toml", "--start", "2024-01-01 17:20 JST")
    callsched("replay", log(rows), *given, "--speed", 1200, "--out", "out.csv", cwd=tmp_path)
    calls = {call.id: call for call in read_schedule(tmp_path / "out.csv")}
    assert {name: call.bandwidth / UNIT for name, call in calls.items()} == {"day": 1, "wide": 4, "night": 4, "back": 1}
    assert calls["day"].start_ns < 2390 * SECOND < calls["wide"].start_ns


def test_groups_weights_and_the_half_life_reach_the_controller(tmp_path):
    """`old` has had the most, but it has faded. `heavy` has had more than `light`, but less for its weight."""
    (tmp_path / "net.toml").write_text('links = [{ a = "a", b = "b" }]\nweights = { heavy = 1000 }\n')
    rows = [("old", 300, 0), ("light", 50, 1000), ("heavy", 200, 1010), ("light", 1, 1100), ("heavy", 1, 1110)]
    text = "".join(f"a,b,1,{group},{duration},{arrival}\n" for group, duration, arrival in [*rows, ("old", 1, 1120)])
    (tmp_path / "log.csv").write_text("src,dst,bandwidth,group,duration,arrival\n" + text)
    options = ["--network", "net.toml", "--policy", "fair", "--half-life", 60, "--speed", 400]
    callsched("replay", "log.csv", *options, "--out", "out.csv", cwd=tmp_path)
    last = sorted(read_schedule(tmp_path / "out.csv"), key=lambda call: call.start_ns)[3:]
    assert [call.group for call in last] == ["old", "heavy", "light"]
