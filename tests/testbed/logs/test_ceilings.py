import io

import pytest

from callsched_controller.network import Star
from callsched_protocol.amounts import UNIT, parse_bandwidth
from callsched_protocol.errors import InputError
from callsched_protocol.times import SECOND
from callsched_testbed.analysis.simulation import simulate
from callsched_testbed.logs import LogOptions, read_log, write_log
from callsched_testbed.logs.log import RateChange
from callsched_testbed.logs.rates import RatesWriter, read_rates
from callsched_testbed.logs.schedules import read_schedule, write_schedule

HEADER = "src,dst,bandwidth,duration,ceiling\n"
MEGA = 10**6 * UNIT
NETWORK = Star(100 * MEGA)


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "file.csv").write_text(text)
        return tmp_path / "file.csv"

    return save


def written(write, calls):
    out = io.StringIO()
    write(calls, out)
    return out.getvalue()


@pytest.mark.parametrize(
    ("text", "given", "megabits"),
    [
        (HEADER + "a,b,10M,1,40M\na,b,10M,1,\na,b,10M,1,1G\n", None, [40, 10, 100]),
        (HEADER + "a,b,10M,1,5%\na,b,50%,1,20M\n", None, [10, 50]),
        (HEADER + "a,b,10M,1,40M\na,b,10M,1,\na,b,30M,1,\n", "20M", [40, 20, 30]),
        ("From;To;Rate (Mbps);Seconds;Ceiling (Mbps)\na;b;10;1;12,0\n", None, [12]),
        ('{"src": "a", "dst": "b", "bytes": 1000, "ceiling": "50%"}\n', None, [50]),
        ("ts,te,td,sa,da,ibyt,ceiling\n2024-01-31 18:00:00,2024-01-31 18:00:01,1,a,b,1000,5M\n", None, [5]),
    ],
)
def test_a_ceiling_works_out_between_the_floor_and_the_narrowest_link(saved, text, given, megabits):
    log = read_log(saved(text), NETWORK, LogOptions(ceiling=given))
    assert [call.highest_rate(NETWORK) / MEGA for call in log.calls] == megabits


@pytest.mark.parametrize(("cell", "cause"), [("5M", "below the bandwidth of 10M.*raise it"), ("lots", "write it like")])
def test_a_bad_ceiling_is_a_bad_row(saved, cell, cause):
    path = saved(f"{HEADER}a,b,10M,1,\na,b,10M,1,{cell}\n")
    with pytest.raises(InputError, match=rf"file.csv, line 3, column 5 \(ceiling\): .*{cause}"):
        read_log(path, NETWORK)
    assert read_log(path, NETWORK, LogOptions(skip_bad=True)).skipped == {"bad ceiling": 1}
    with pytest.raises(InputError, match="--ceiling: 'all'"):
        read_log(path, NETWORK, LogOptions(ceiling="all"))


def test_converting_keeps_ceilings_without_a_network(saved):
    options = LogOptions(must_fit=False)
    calls = read_log(saved(HEADER + "a,b,10M,1,1G\na,b,10M,1,\na,b,10M,1,100/3%\n"), None, options).calls
    assert [call.ceiling for call in calls] == [1000 * MEGA, None, parse_bandwidth("100/3%")]
    assert read_log(saved(written(write_log, calls)), None, options).calls == calls


def test_a_schedule_reads_as_itself_and_as_the_same_log(saved):
    log = read_log(saved(HEADER + "a,b,10M,700,70M\na,c,50M,3,\n"), NETWORK)
    schedule = simulate(log).schedule
    path = saved(written(write_schedule, schedule))
    assert read_schedule(path) == schedule
    assert read_log(path, NETWORK).calls == log.calls


def test_rates_read_back_exactly(saved):
    changes = [RateChange(45_000_123_450_000, "=a, b", " x", UNIT // 101), RateChange(45_001 * SECOND, "007", "1", 1)]
    out = io.StringIO()
    writer = RatesWriter(out)
    for change in changes:
        writer.write(change)
    assert read_rates(saved(out.getvalue())) == changes


def test_rates_may_come_from_a_spreadsheet(saved):
    path = saved("Last night\r\n\r\nID;Source;Rate (Mbps);Time\r\nx;a;2,5;0,5\r\n;;;\r\n")
    assert read_rates(path) == [RateChange(SECOND // 2, "a", "x", 5 * MEGA // 2)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,src,rate\n0,a,1\n", "line 1: rates need the columns time,src,id,rate"),
        ("time,src,id,rate\n0,a,,1\n", r"line 2, column 3 \(id\): the id is missing"),
        ("time,src,id,rate\n0,a,x,50%\n", "line 2.*cannot be a share"),
        ("time,src,id,rate\nsoon,a,x,1\n", "line 2.*not a time.*18:30:00$"),
    ],
)
def test_bad_rates_are_refused_by_their_cause(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_rates(saved(text))
