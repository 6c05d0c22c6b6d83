"""What we write reads back exactly, and a damaged file never gives a traceback."""

import csv
import gzip
import io
from contextlib import suppress

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from callsched_controller.network import Star, Tree
from callsched_controller.network.files import load_network, network_toml
from callsched_protocol.amounts import LARGEST, UNIT
from callsched_protocol.errors import InputError
from callsched_testbed.logs import LogOptions, read_log, write_log
from callsched_testbed.logs.log import LoggedCall, ScheduledCall
from callsched_testbed.logs.schedules import read_schedule, write_schedule
from tests.support.checkout import CASES, SAMPLES

# Of the cases, one for each way of reading that the samples lack.
CASES_DAMAGED = "asterisk-null.csv firewall.csv link-label.gml link-label.graphml nfdump-table.txt topology.yaml "
CASES_DAMAGED += "vpc-cli.json vpc-console-streams.csv zeek-cut.txt zeek-ip-bytes.log own-like-zeek.csv"
SAMPLE_FILES = [*sorted(SAMPLES.iterdir()), *(CASES / name for name in CASES_DAMAGED.split())]
AWKWARD = [*"=+-@'\"#,;| \t\r\n\0\xa0\ufeff\u0301\\e1", "src", "dst", "Total", "#types", "#fields", "```", "---"]

names = st.lists(st.sampled_from(AWKWARD), min_size=1, max_size=4).map("".join) | st.text(min_size=1, max_size=8)
amounts = st.integers(1, LARGEST) | st.fractions("1/100", 10**6, max_denominator=100).map(lambda n: int(n * UNIT))
times = st.integers(0, 10**19) | st.integers(0, 10**6).map(lambda milliseconds: milliseconds * 10**6)
logged_calls = st.builds(LoggedCall, names, names, names, amounts, times, times, st.integers(-(10**9), 10**9))
logs = st.lists(
    logged_calls.filter(lambda call: call.src != call.dst), max_size=4, unique_by=lambda call: (call.src, call.id)
)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "file"


def written(write, calls):
    write(calls, out := io.StringIO())
    return out.getvalue()


@given(calls=logs)
@settings(max_examples=200)
def test_a_log_reads_back_exactly(file, calls):
    file.write_bytes(written(write_log, calls).encode())
    assert read_log(file, Star(LARGEST)).calls == calls


@given(calls=st.lists(st.builds(ScheduledCall, names, names, names, amounts, times, times, times), max_size=4))
@example(calls=[ScheduledCall("# 1", "src", "dst", UNIT, 0, 0, 0), ScheduledCall("#2", "src", "dst", UNIT, 0, 0, 0)])
def test_a_schedule_reads_back_exactly_feasible_or_not(file, calls):
    file.write_bytes(written(write_schedule, calls).encode())
    assert read_schedule(file) == calls


@given(calls=logs)
def test_no_cell_is_a_formula(calls):
    for row in csv.reader(io.StringIO(written(write_log, calls), newline="")):
        assert not any(cell.startswith(("=", "+", "-", "@", "\t", "\r")) for cell in row[:3])


@given(nodes=st.lists(names, min_size=2, max_size=6, unique=True), duplex=st.booleans(), chosen=st.data())
def test_a_network_reads_back_exactly(file, nodes, duplex, chosen):
    links = {(chosen.draw(st.sampled_from(nodes[:n])), nodes[n]): chosen.draw(amounts) for n in range(1, len(nodes))}
    tree = Tree(links, duplex=duplex, addresses={nodes[0]: ["10.0.0.0/8", "::/0"]})
    file.write_bytes(network_toml(tree).encode())
    again = load_network(str(file))
    assert (again.links(), again.duplex, again.addresses) == (tree.links(), duplex, tree.addresses)


splices = st.tuples(
    st.floats(0, 1),
    st.sampled_from([0, 1, 3, 20, 10_000]),
    st.binary(max_size=3) | st.sampled_from([*AWKWARD, *"[]{}<>:./", "9" * 5000, "e999"]).map(str.encode),
)


@pytest.mark.parametrize("sample", SAMPLE_FILES, ids=lambda path: path.name)
@given(damage=st.lists(splices, min_size=1, max_size=3), is_packed=st.booleans(), is_lenient=st.booleans())
@settings(max_examples=40)
def test_a_damaged_file_gives_a_sound_result_or_a_clear_error(file, sample, damage, is_packed, is_lenient):
    content = gzip.compress(sample.read_bytes(), mtime=0) if is_packed and is_lenient else sample.read_bytes()
    for place, length, insert in damage:
        start = int(place * len(content))
        content = content[:start] + insert + content[start + length :]
    file.write_bytes(content)
    with suppress(InputError):
        if sample.name.startswith(("network", "topology", "link-label")):
            assert all(capacity > 0 for capacity in load_network(str(file), spanning_tree=is_lenient).capacities)
        else:
            for call in read_log(file, Star(10**9 * UNIT), LogOptions(skip_bad=is_lenient, bandwidth="1")).calls:
                assert call.src != call.dst
                assert 0 < call.bandwidth <= 10**9 * UNIT
                assert min(call.arrival_ns, call.duration_ns) >= 0
