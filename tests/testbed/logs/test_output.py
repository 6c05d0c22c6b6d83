"""Schedules, replacing a file, and the convert command."""

import gzip
import io
import os
import subprocess
import sys
from pathlib import Path

import pytest

from callsched.cli.inputs import LogInput, NetworkOptions
from callsched_controller.network import Star
from callsched_protocol.amounts import UNIT
from callsched_protocol.errors import InputError
from callsched_protocol.times import SECOND
from callsched_testbed.logs import LogOptions
from callsched_testbed.logs.log import ScheduledCall
from callsched_testbed.logs.output import replacing
from callsched_testbed.logs.schedules import ScheduleWriter, read_schedule
from tests.support.command import callsched

CALL = ScheduledCall("x", "=lab", "b", UNIT // 3, 0, SECOND // 2, 2 * SECOND)


def test_a_schedule_can_be_appended_to():
    out = io.StringIO()
    ScheduleWriter(out).write(CALL)
    ScheduleWriter(out, header=False).write(CALL)
    assert out.getvalue() == "id,src,dst,bandwidth,arrival,start,end\n" + "x,'=lab,b,1/3,0,0.5,2\n" * 2


def test_a_messy_schedule(saved):
    text = "Plan\r\nEnd;Start;ID;Source;Destination;Bandwidth\r\n2;0,5;x;=lab;b;1/3\r\n"
    assert read_schedule(saved(text.encode("utf-16"))) == [CALL]


def test_options_for_the_log_do_not_spoil_its_schedule(saved):
    options = LogOptions(decimal="comma", encoding="cp1251", time_unit="ms", columns=("src=Sender",))
    (ours,) = read_schedule(saved("id,src,dst,bandwidth,arrival,start,end\nx,Киев,b,0.5,0,1.25,2\n"), None, options)
    assert ours == ScheduledCall("x", "Киев", "b", UNIT // 2, 0, 1_250_000_000, 2 * SECOND)
    theirs = "id;src;dst;bandwidth;start;end\nx;Киев;b;0,5;1.250;2000\n"
    assert read_schedule(saved(theirs.encode("cp1251")), None, options) == [ours]


def test_a_share_in_a_schedule_needs_the_network(saved):
    path = saved("src,dst,bandwidth,start,duration\na,b,25%,1,2\n")
    assert read_schedule(path, Star(4 * UNIT)) == [ScheduledCall("1", "a", "b", UNIT, 0, SECOND, 3 * SECOND)]
    with pytest.raises(InputError, match=r"line 2.*share"):
        read_schedule(path)


def test_a_log_is_no_schedule(samples):
    with pytest.raises(InputError, match="a schedule has the columns id,src,dst,bandwidth,arrival,start,end"):
        read_schedule(samples / "native.csv")


def write_then(path, error=None):
    with replacing(path) as out:
        out.write("new" * 100_000)
        if error:
            raise error


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(saved):
    path = saved("old")
    with pytest.raises(KeyboardInterrupt):
        write_then(path, KeyboardInterrupt)
    assert (path.read_text(), list(path.parent.iterdir())) == ("old", [path])


def test_a_symlink_and_permissions_survive(saved):
    path = saved("old")
    path.chmod(0o600)
    (link := path.with_name("link")).symlink_to(path)
    write_then(link)
    assert (link.is_symlink(), path.read_text()[:3], path.stat().st_mode & 0o777) == (True, "new", 0o600)


def test_an_unwritable_path_is_refused_before_any_work(tmp_path):
    (loop := tmp_path / "loop").symlink_to(loop)
    for path in tmp_path, tmp_path / "absent" / "out.csv", tmp_path / ("n" * 300), loop:
        with pytest.raises(InputError, match="cannot write"):
            replacing(path).__enter__()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full, which Linux has")
def test_a_full_disk():
    with pytest.raises(InputError, match="No space left"):
        write_then(Path("/dev/full"))


def test_convert_reads_a_pipe_and_says_what_it_found(samples, saved):
    with saved(gzip.compress((samples / "vpc.log").read_bytes())).open("rb") as packed:
        done = callsched("convert", "-", "--out", "/dev/stdout", stdin=packed)
    assert done.stdout.splitlines()[:2] == [
        "id,src,dst,bandwidth,duration,arrival,priority",
        "1,192.0.2.1,198.51.100.7,800,60,1706725800,0",
    ]
    assert done.stderr == (
        "standard input: 2 calls in the vpc format; skipped 1: 1 no bytes (NODATA or SKIPDATA); "
        "columns: src = 'srcaddr', dst = 'dstaddr'\n"
    )


def test_convert_checks_that_calls_fit_only_on_a_given_network(samples, saved):
    out = saved("old")
    arguments = ["convert", samples / "asterisk.csv", "--bandwidth", "64k", "--out", out]
    refusal = callsched(*arguments, env=os.environ | {"CALLSCHED_NETWORK": "star:1k"}, status=2).stderr
    assert ("line 1" in refusal, out.read_text()) == (True, "old")
    callsched(*arguments)
    assert out.read_text().splitlines()[2] == "2,202,'+15550100,64000,7,1706726102,0"


def test_convert_does_not_overwrite_its_input(saved):
    path = saved("src,dst,bytes\na,b,1\n")
    os.link(path, twin := path.with_name("twin"))
    assert "also an input" in callsched("convert", path, "--out", twin, status=2).stderr


def test_network_options_reach_the_default_star_and_a_child(samples):
    log = LogInput(log=str(samples / "coflow.txt"))
    star = log.read(NetworkOptions(duplex=True)).network
    assert (star.duplex, star.capacities) == (True, {10**9 * UNIT})
    assert log.read(NetworkOptions(capacity="2k")).network.capacities == {2000 * UNIT}
    assert NetworkOptions(network="n.gml", spanning_tree=True).arguments() == ["--network", "n.gml", "--spanning-tree"]


def test_the_options_load_no_reader():
    script = "import sys, callsched.cli.inputs; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"callsched_testbed.logs", "callsched_controller.network.files"} & set(modules)
