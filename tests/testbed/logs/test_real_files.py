"""Public files, against figures that were counted apart from callsched."""

import pytest

from callsched_controller.network.files import load_network
from callsched_protocol.amounts import UNIT
from callsched_protocol.errors import InputError
from callsched_protocol.times import SECOND
from callsched_testbed.logs import LogOptions, read_log


@pytest.mark.parametrize(
    ("name", "form", "calls", "size"),
    [
        ("nfdump-10-columns.csv", "nfdump", 20_000, 91_677_102_442),
        ("nfdump-48-columns.csv", "nfdump", 5_000, 26_605_992_000),
        ("zeek-conn.log", "zeek", 57, 17_480),  # six are single packets, which have only their 662 IP bytes
        ("zeek-conn.json", "zeek", 4, 575),
        ("vpc-flow.log.gz", "vpc", 9, 35_825),
    ],
)
def test_flows_carry_their_bytes(data, name, form, calls, size):
    log = read_log(data / "logs" / name)
    assert (log.format, len(log.calls)) == (form, calls)
    # A rate is rounded up to a whole bit/s, or else a duration to a whole nanosecond.
    most = sum(call.bandwidth * call.duration_ns for call in log.calls)
    least = sum((call.bandwidth - UNIT) * (call.duration_ns - 1) for call in log.calls)
    assert least < 8 * size * UNIT * SECOND <= most


def test_asterisk(data):
    log = read_log(data / "logs/asterisk-Master.csv", options=LogOptions(bandwidth="1/30"))
    assert (len(log.calls), log.skipped.total()) == (84, 21)
    assert sum(call.duration_ns for call in log.calls) == 2448 * SECOND


def test_the_facebook_hour(data):
    log = read_log(data / "logs/FB2010-1Hr-150-0.txt")
    assert (len(log.calls), log.skipped.total()) == (701_486, 4_911)
    load = {}
    for call in log.calls:
        for port in call.src, call.dst:
            load[port] = load.get(port, 0) + call.bandwidth * call.duration_ns
    assert round(max(load.values()) / (10**9 * UNIT * SECOND), 3) == 5437.648


@pytest.mark.parametrize(
    ("name", "options", "nodes", "refusal"),
    [
        ("Basnet.graphml", {}, 7, None),
        ("Kreonet.graphml", {}, 13, None),
        ("Amres.graphml", {}, 25, None),
        ("Carnet.graphml", {}, 44, None),
        ("Azrena.gml", {}, 22, None),
        ("Renater1999.graphml", {"capacity": "2M"}, 24, "--capacity"),
        ("Forthnet.graphml", {"capacity": "2M", "spanning_tree": True}, 62, "cycle"),
        ("Zamren.graphml", {}, None, "not connected"),
        ("slurm-3level.conf", {}, 423, None),
        ("slurm-10000-hosts.conf", {}, 10_529, None),
        ("slurm-fat-tree.conf", {"spanning_tree": True}, 24, "cycle"),
        ("slurm-tara.conf", {}, 15, None),
    ],
)
def test_networks(data, name, options, nodes, refusal):
    spec = str(data / "networks" / name)
    if refusal:
        with pytest.raises(InputError, match=refusal):
            load_network(spec)
    if nodes:
        assert len(load_network(spec, **options).levels) == nodes


def test_both_graph_formats_give_one_network(data):
    gml, graphml = (load_network(str(data / f"networks/Carnet.{suffix}")) for suffix in ("gml", "graphml"))
    assert gml.links() == graphml.links()
    assert {"GEANT#1", "GEANT#2"} <= gml.levels.keys()
