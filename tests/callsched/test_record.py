import contextlib
import json
import resource

import pytest

from callsched.console.columns import Columns
from callsched.console.recorder import Recorder, Recording
from callsched_protocol.amounts import UNIT
from callsched_protocol.errors import InputError
from callsched_testbed.analysis.verification import verify
from callsched_testbed.logs import read_log
from callsched_testbed.logs.rates import read_rates
from callsched_testbed.logs.schedules import ELASTIC_HEADER, HEADER, read_schedule
from tests.support.live import eventually

RELEASED = (
    '{"type":"released","id":"x","src":"a","dst":"b","bandwidth":0.333,"exact":"1/3","reason":"teardown",'
    '"arrival":1800000000.000000001,"start":1800000000.999999999,"end":1800000002.000000000}'
)
ROW = "x,a,b,1/3,1800000000.000000001,1800000000.999999999,1800000002\n"


def terms(path):
    return sorted((call.src, call.id, call.dst, call.bandwidth) for call in read_schedule(path))


def test_a_replay_that_is_recorded_gives_back_the_same_calls(shell, serve, chain, tmp_path):
    rows = [f"{'pqrs'[n % 4]},{'tuv'[n % 3]},{n % 5 + 1}/7,0.0{n % 3 + 1},{n / 500}" for n in range(30)]
    (tmp_path / "log.csv").write_text("\n".join(["src,dst,bandwidth,duration,arrival", *rows, ""]))
    serve("--network", chain)  # one, so that all times are on one clock
    recorder = shell.start("record", "--out", "recorded.csv")
    recorder.says("recording")
    shell("replay", "log.csv", "--network", chain, "--controllers", 0, "--out", "played.csv")
    eventually(lambda: (tmp_path / "recorded.csv").read_text().count("\n") == 31)
    assert recorder.stop() == 0
    assert "recorded 30 calls" in recorder.err.read_text()
    assert terms(tmp_path / "recorded.csv") == terms(tmp_path / "played.csv")
    shell("verify", "recorded.csv", "--network", chain, "--log", "log.csv")


def test_each_call_is_written_once_and_to_the_nanosecond():
    recorder = Recorder()
    assert recorder.rows_in(f"[{RELEASED},{RELEASED}]".encode()) == ROW
    assert recorder.rows_in(f"[{RELEASED}]".encode()) == ""
    reused = f"[{RELEASED}]".replace("1800000000.000000001", "1800000000.5").encode()
    assert recorder.rows_in(reused).startswith("x@1800000000.5,a,b,")
    assert recorder.rows_in(reused) == ""


def test_what_cannot_be_a_row_is_counted_and_harms_no_other():
    good = json.loads(RELEASED, parse_float=str)
    withdrawn = {key: value for key, value in good.items() if key != "start"} | {"id": "w"}
    bad = [good | {"end": None}, good | {"id": ""}, good | {"exact": "-1"}, good | {"arrival": "1e999"}, 7, [], {}]
    recorder = Recorder()
    assert recorder.rows_in(json.dumps([*bad, withdrawn, good]).encode()) == ROW
    for payload in (b'"released"\xff', b'["released"', b"[" * 100_000 + b'"released"'):
        assert recorder.rows_in(payload) == ""
    assert (recorder.written, recorder.never_active, recorder.unreadable) == (1, 1, len(bad) + 3)


def test_a_recording_is_never_overwritten_and_can_be_continued(shell, client, tmp_path):
    out = tmp_path / "night.csv"
    out.write_text(HEADER + ROW.strip())
    assert "--append" in shell("record", "--out", out, status=2).stderr
    recorder = shell.start("record", "--out", out, "--append")
    recorder.says("recording")
    assert "another `callsched record`" in shell("record", "--out", out, "--append", status=2).stderr
    client.publish("event/a", f"[{RELEASED},{RELEASED.replace('x', '=1+1', 1)}]")
    eventually(lambda: out.read_text().count("\n") == 3)
    recorder.process.kill()
    assert terms(out) == [("a", "=1+1", "b", UNIT // 3), ("a", "x", "b", UNIT // 3)]


def test_only_a_recording_is_appended_to(tmp_path):
    (tmp_path / "log.csv").write_text("src,dst,bandwidth,duration\n")
    with pytest.raises(InputError, match="is no recording"):
        Recording(tmp_path / "log.csv", appends=True).earlier_calls()
    with pytest.raises(InputError, match="cannot write"):
        Recording(tmp_path / "missing" / "out.csv", appends=False).open()
    with pytest.raises(InputError, match="too long"):  # before any broker is waited for
        Recording(tmp_path / ("n" * 300), appends=False)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_full_disk_stops_it_and_leaves_whole_rows(shell, client, tmp_path):
    recorder = shell.start("record", "--out", "night.csv")
    recorder.says("recording")
    resource.prlimit(recorder.process.pid, resource.RLIMIT_FSIZE, (1000, 1000))
    client.publish("event/a", f"[{RELEASED}]")
    client.publish("event/a", "[" + ",".join(RELEASED.replace("x", str(n), 1) for n in range(50)) + "]")
    assert recorder.wait() == 2
    assert "cannot write 'night.csv'" in recorder.err.read_text()
    assert (tmp_path / "night.csv").read_text() == HEADER + ROW


def test_it_says_when_the_broker_was_away_and_carries_on(start_mosquitto, shell_on, plain_client):
    broker = start_mosquitto()
    recorder = shell_on(broker).start("record")
    recorder.says("recording")
    broker.kill()
    broker.start()
    recorder.says("calls that ended then may be missing")
    plain_client(broker).publish("event/b", f"[{RELEASED}]")
    eventually(lambda: recorder.out.read_text() == HEADER + ROW)


def test_the_first_elastic_call_widens_the_recording(shell, client, tmp_path):
    out = tmp_path / "night.csv"
    out.write_text(f'{HEADER}"x\n1"{ROW[1:]}')
    recorder = shell.start("record", "--out", out, "--append")
    recorder.says("recording")
    elastic = RELEASED.replace('"x"', '"y","ceiling":0.667,"exact_ceiling":"2/3","duration":1.5')
    client.publish("event/a", f"[{elastic}]")
    client.publish("event/a", f"[{RELEASED.replace('x', 'z', 1)}]")
    rows = [f'"x\n1"{ROW[1:-1]},,\n', f"y{ROW[1:-1]},2/3,1.5\n", f"z{ROW[1:-1]},,1.000000001\n"]
    eventually(lambda: out.read_text() == ELASTIC_HEADER + "".join(rows))
    again = Recording(out, appends=True)
    assert [call.ceiling for call in again.earlier_calls()] == [None, 2 * UNIT // 3, None]
    assert again.columns.elastic
    with pytest.raises(InputError, match="another `callsched record`"), contextlib.closing(again):
        again.open()


@pytest.mark.parametrize("order", [1, -1])
def test_the_group_column_comes_with_the_first_call_that_names_one(order, tmp_path):
    out, group = tmp_path / "night.csv", '=a,"b"\nc'
    later = [f'"y","group":{json.dumps(group)}', '"z","ceiling":1,"duration":2'][::order]
    recorder = Recorder()
    with contextlib.closing(Recording(out, appends=False)) as recording:
        recording.open()
        recording.write(recorder.rows_in(f"[{RELEASED}]".replace('"x"', '"x","group":"a"').encode()))
        assert out.read_text() == HEADER + ROW
        for terms_of_call in later:
            rows = recorder.rows_in(f"[{RELEASED}]".replace('"x"', terms_of_call).encode())
            recording.widen(recorder.columns)
            recording.write(rows)
    again = Recording(out, appends=True)
    calls = {call.id: (call.group, call.ceiling) for call in again.earlier_calls()}
    assert calls == {"x": (None, None), "y": (group, None), "z": (None, UNIT)}
    assert again.columns == Columns(elastic=True, groups=True)
    assert '"=a' not in out.read_text()


def test_a_stream_gets_a_second_header_and_still_reads(capfd, tmp_path):
    recording = Recording(None, appends=False)
    recording.open()
    recording.write(ROW)
    recording.widen(Columns(elastic=True))
    recording.write(Recorder().rows_in(f"[{RELEASED}]".replace('"x"', '"y","ceiling":1,"duration":2e0').encode()))
    recording.close()
    (tmp_path / "piped.csv").write_text(capfd.readouterr().out)
    assert [call.elastic for call in read_schedule(tmp_path / "piped.csv")] == [None, (UNIT, 2 * 10**9)]


def test_an_elastic_call_makes_way_in_a_replay_and_is_recorded(shell, serve, tmp_path):
    (tmp_path / "log.csv").write_text(
        "src,dst,bandwidth,duration,arrival,ceiling\na,b,0.01,120,0,1\na,c,0.5,0.3,0.7,\n"
    )
    serve("--network", "star:1")
    recorder = shell.start("record", "--out", "recorded.csv")
    recorder.says("recording")
    shell("replay", "log.csv", "--controllers", 0, "--out", "played.csv", "--rates", "rates.csv")
    eventually(lambda: (tmp_path / "recorded.csv").read_text().count("\n") == 3)
    log, rates = read_log(tmp_path / "log.csv"), read_rates(tmp_path / "rates.csv")
    assert verify(read_schedule(tmp_path / "played.csv"), log.network, log, rates=rates) == []
    assert UNIT in [change.rate for change in rates]
    recorded = read_schedule(tmp_path / "recorded.csv")
    assert verify(recorded, log.network) == []
    (elastic,) = [call for call in recorded if call.ceiling == UNIT]
    assert elastic.duration_ns > 10 * (elastic.end_ns - elastic.start_ns)
