import io
import json

import pytest

from callsched_protocol.errors import InputError
from callsched_testbed.analysis.simulation import simulate
from callsched_testbed.analysis.verification import verify
from callsched_testbed.logs import LogOptions, read_log, write_log
from callsched_testbed.logs.schedules import read_schedule, write_schedule
from tests.support.small_logs import STAR, call, log_of

HEADER = "src,dst,bandwidth,duration,group\n"
NAMES = ["night", None, "007", "=1+1", "-3", ' a,"b";c ', "two\nlines", "1,5", "é" * 256]


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "log").write_text(text, encoding="utf-8")
        return tmp_path / "log"

    return save


def written(write, calls):
    write(calls, out := io.StringIO())
    return out.getvalue()


def groups(calls):
    return [each.group for each in calls]


@pytest.mark.parametrize("ceiling", [None, "1"])
def test_groups_stay_text_through_a_log_and_its_schedule(saved, ceiling):
    log = log_of(*(call("a", "b", "1/2", ceiling=ceiling, group=name) for name in NAMES))
    assert read_log(saved(written(write_log, log.calls))).calls == log.calls
    schedule = simulate(log, "fair").schedule
    text = written(write_schedule, schedule)
    assert ",'=1+1\n" in text
    assert read_schedule(saved(text)) == schedule
    assert read_schedule(saved(text), options=LogOptions(time_unit="ms")) == schedule
    assert groups(read_log(saved(text)).calls) == NAMES
    assert verify(schedule, STAR, log, exact=True) == []


def test_without_groups_there_is_no_column_and_the_schedule_suits_a_log_with_them(saved):
    log = read_log(saved(HEADER + "a,b,1,1,\n"))
    schedule = simulate(log).schedule
    assert "group" not in written(write_log, log.calls) + written(write_schedule, schedule)
    assert verify(schedule, STAR, read_log(saved(HEADER + "a,b,1,1,night\n")), exact=True) == []


ZEEK = {"ts": 1, "uid": "C1", "id.orig_h": "a", "id.resp_h": "b", "duration": 1, "orig_bytes": 5, "resp_bytes": 7}


@pytest.mark.parametrize(
    ("text", "columns", "expected"),
    [
        ("Group;From;To;Rate;Length\nnight;a;b;1;1\n", (), ["night"]),
        ('{"src": "a", "dst": "b", "bandwidth": 1, "duration": 1, "group": 17}\n', (), ["17"]),
        ('{"src": "a", "dst": "b", "bandwidth": 1, "duration": 1, "group": null}\n', (), [None]),
        (json.dumps(ZEEK | {"group": "web"}) + "\n", (), ["web", "web"]),
        ("3 2\n7 0 2 0 1 1 2:1.0\n9 5 1 0 1 1:2.0\n", (), ["7", "7", "9"]),
        ("src,dst,bandwidth,duration,team,job,tenant,group_id\na,b,1,1,w,x,y,z\n", (), [None]),
        ("src,dst,bandwidth,duration,team\na,b,1,1,night\n", ("group=team",), ["night"]),
        (HEADER + "a,b,1,1,night\n", ("group=",), [None]),
    ],
)
def test_where_a_group_comes_from(saved, text, columns, expected):
    assert groups(read_log(saved(text), options=LogOptions(columns=columns)).calls) == expected


@pytest.mark.parametrize("text", [HEADER + f"a,b,1,1,{'g' * 257}\n", f"3 1\n{'7' * 257} 0 1 0 1 2:1.0\n"])
def test_a_group_has_the_limits_of_an_id(saved, text):
    with pytest.raises(InputError, match=r"line 2.*group.* at most 256 characters"):
        read_log(saved(text))
