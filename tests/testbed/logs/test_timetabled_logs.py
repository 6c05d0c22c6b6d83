import io
import json

import pytest

from callsched_controller.network.files import load_network
from callsched_protocol.amounts import UNIT
from callsched_protocol.errors import InputError
from callsched_protocol.times import SECOND
from callsched_testbed.analysis.simulation import simulate
from callsched_testbed.analysis.verification import verify
from callsched_testbed.generators.traffic import Mix, incast
from callsched_testbed.logs import LogOptions, read_log, write_log
from callsched_testbed.logs.start import start_remark, starting_at
from tests.support.command import callsched

MEGA = 10**6 * UNIT
NETWORK = """
timezone = "Europe/Berlin"
[[links]]
a = "office"
b = "core"
capacity = "40M"
reverse_capacity = "200M"
timetable = [{ days = "Mon-Fri", from = "08:00", to = "18:00", capacity = "8M" }]
[[links]]
a = "core"
b = "depot"
capacity = 0
reverse_capacity = "1G"
"""
MONDAY_NOON = "2024-01-01T12:00+01:00"


@pytest.fixture
def network(tmp_path):
    (tmp_path / "network.toml").write_text(NETWORK)
    return load_network(str(tmp_path / "network.toml"))


@pytest.fixture
def notes():
    return []


@pytest.fixture
def read(tmp_path, network, notes):
    def read(text, **options):
        (tmp_path / "log.csv").write_text(text)
        return read_log(tmp_path / "log.csv", network, LogOptions(**options), note=notes.append)

    return read


def test_a_share_stays_one_until_admission_also_through_a_written_log(read):
    log = read("src,dst,bandwidth,duration,bytes,ceiling\noffice,core,25%,5,,\noffice,core,25%,,1000000,\n")
    write_log(log.calls, written := io.StringIO())
    assert read(written.getvalue()).calls == log.calls
    run = simulate(log, start=MONDAY_NOON)
    assert [(call.bandwidth / MEGA, call.end_ns / SECOND) for call in run.schedule] == [(2, 5), (2, 4)]
    assert verify(run.schedule, log.network, log, exact=True, start=MONDAY_NOON) == []
    assert {each.kind for each in verify(run.schedule, log.network, log)} == {"changed"}


def test_a_ceiling_is_not_raised_to_what_a_share_would_get_at_night(read):
    (call,) = simulate(read("src,dst,bandwidth,duration,ceiling\noffice,core,25%,8,4M\n"), start=MONDAY_NOON).schedule
    assert (call.ceiling, call.end_ns) == (4 * MEGA, 4 * SECOND)


def test_bytes_are_cut_to_the_best_hour_and_draw_no_note(read, notes):
    log = read("src,dst,bytes\noffice,core,50000000\ncore,office,50000000\noffice,core,10\n")
    assert [(call.bandwidth / MEGA, call.duration_ns / SECOND) for call in log.calls[:2]] == [(40, 10), (200, 2)]
    assert notes == []


@pytest.mark.parametrize(
    ("row", "cause", "kind"),
    [
        ("office,core,41M,1,", "at no time of the week has its path more than 40M", "too large"),
        ("office,core,101%,1,", "can never fit", "too large"),
        ("office,depot,1M,1,", "from 'core' to 'depot' is closed all week", "closed link"),
        ("office,depot,5%,1,", "closed all week", "closed link"),
        ("core,depot,,1,100", "closed all week", "closed link"),
    ],
)
def test_a_call_that_could_never_start_is_a_bad_record(read, row, cause, kind):
    text = f"src,dst,bandwidth,duration,bytes\ndepot,office,200M,1,\n{row}\n"
    with pytest.raises(InputError, match=f"line 3.*{cause}"):
        read(text)
    assert read(text, skip_bad=True).skipped == {kind: 1}


def test_a_forgotten_unit_draws_one_note(read, notes):
    read("src,dst,bandwidth,duration\ndepot,core,64k,1\ndepot,core,200,1\ndepot,core,300,1\n")
    (note,) = notes
    assert "line 3 asks for 200 bit/s on a path of 1G" in note


def test_generated_traffic_keeps_its_shares_and_names_what_is_wrong(network):
    write_log(incast(network, Mix(["25%"]), to="core"), written := io.StringIO())
    assert "depot,core,250000000" in written.getvalue()
    assert "office,core,25%" in written.getvalue()
    with pytest.raises(InputError, match="closed all week"):
        incast(network, Mix(), to="depot")
    with pytest.raises(InputError, match="did you mean 'office'"):
        incast(network, Mix(), to="ofice")


def test_a_note_says_where_the_times_fall(network):
    assert "Thu 1970-01-01 01:00:05 Europe/Berlin; --start" in start_remark(network, 5 * SECOND, has_start=False)
    assert start_remark(network, 1_700_000_000 * SECOND, has_start=False) is None
    assert "dates already" in start_remark(starting_at(network, MONDAY_NOON), 1_700_000_000 * SECOND, has_start=True)
    assert "changes nothing" in start_remark(load_network("star:1"), 0, has_start=True)


def test_the_commands_take_a_start(network, tmp_path):
    (tmp_path / "log.csv").write_text("src,dst,bandwidth,duration\noffice,core,50%,60\noffice,core,40M,60\n")
    given = ("--network", "network.toml", "--start", "2024-01-01 11:00")
    done = callsched("simulate", "log.csv", *given, "--out", "out.csv", "--json", cwd=tmp_path)
    assert "time 0 is Mon 2024-01-01 12:00:00 Europe/Berlin" in done.stderr
    assert json.loads(done.stdout)["makespan"] == 6 * 3600 + 60
    assert "1,office,core,4000000,0,0,60\n" in (tmp_path / "out.csv").read_text()
    callsched("verify", "out.csv", *given, "--log", "log.csv", "--exact", cwd=tmp_path)


def test_duplex_with_no_network_keeps_the_directions_apart():
    done = callsched("simulate", "-", "--duplex", "--json", input="src,dst,bandwidth,duration\na,b,1,1\nb,a,1,1\n")
    assert json.loads(done.stdout)["makespan"] == 1
