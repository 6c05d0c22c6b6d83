import subprocess
import sys

import pytest

from callsched_controller.network.files import load_network
from callsched_controller.network.files.switches import expand_hosts
from callsched_protocol.amounts import UNIT, exact_text
from callsched_protocol.errors import InputError

GRAPH = {"Zürich core": "2500000000", "core peer#1": "0.1", "Zürich peer#2": "200000000"}
HOSTS = {"rack1": "n08 n09 n10 login", "rack2": "gpu1x0 gpu1x3 gpu2x0 gpu2x3", "top": "rack1 rack2"}
EXPECTED = {
    "network.toml": {"core lab": "10000000000", "archive core": "1000000000", "Zürich lab": "250000000"},
    "network.gml": GRAPH,
    "network.graphml": GRAPH,
    "topology.conf": {" ".join(sorted((a, b))): "1" for a, below in HOSTS.items() for b in below.split()},
}


def links(network):
    return {" ".join(sorted(link)): exact_text(capacity) for link, capacity in network.links().items()}


def toml(*edges):
    rows = (f'{{ a = "{a}", b = "{b}"{"".join(f", capacity = {c}" for c in stated)} }}' for a, b, *stated in edges)
    return f"links = [{', '.join(rows)}]\n"


def gml(*edges, directed=0):
    nodes = "".join(f'node [ id "{node}" ] ' for node in sorted({node for edge in edges for node in edge[:2]}))
    rows = "".join(f'edge [ source "{a}" target "{b}" {"".join(f"capacity {c}" for c in cs)} ] ' for a, b, *cs in edges)
    return f"graph [ directed {directed} {nodes}{rows}]"


@pytest.mark.parametrize("sample", EXPECTED)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_each_format_is_recognised_however_it_is_saved(load, samples, sample, encoding):
    text = (samples / sample).read_text("utf-8")
    for line_end in "\n", "\r\n", "\r":
        assert links(load(text.replace("\n", line_end).encode(encoding))) == EXPECTED[sample]


def test_graphml_in_the_encoding_that_it_declares(load, samples):
    text = (samples / "network.graphml").read_text("utf-8").replace("Zürich", "Киев")
    for encoding in "windows-1251", "UTF-16":
        assert "Киев" in load(text.replace("UTF-8", encoding).encode(encoding))


def test_graphml_of_yed_has_labels_and_frames(load):
    def node(node_id, label):
        shape = f"<y:ShapeNode><y:NodeLabel>{label}</y:NodeLabel></y:ShapeNode>"
        return f'<node id="{node_id}"><data key="g">{shape}</data></node>'

    frame = f'<node id="f"><graph>{node("f::0", "lab")}</graph></node>'
    body = f'<graph edgedefault="directed">{frame}{node("n1", "core")}<edge source="f::0" target="n1"/></graph>'
    assert links(load(f'<graphml xmlns:y="y">{body}</graphml>')) == {"core lab": "1"}


def test_a_star():
    star = load_network("star:1.5 G", duplex=True)
    assert (star.capacities, star.duplex) == ({1_500_000_000 * UNIT}, True)
    for spec in "star:0", "star:", "star:25%", "star":
        with pytest.raises(InputError, match="star"):
            load_network(spec)


def test_capacity_is_for_links_that_state_none(load):
    assert links(load(toml("ab", ("b", "c", 2)))) == {"a b": "1", "b c": "2"}
    assert links(load('capacity = "1G"\n' + toml("ab", ("b", "c", 2)), capacity="5")) == {"a b": "5", "b c": "2"}
    for content in gml("ab", ("b", "c", 2)), toml("ab", ("b", "c", '"10G"')):
        with pytest.raises(InputError, match=r"between 'a' and 'b'.*--capacity"):
            load(content)
        assert links(load(content, capacity="1/3"))["a b"] == "1/3"


def test_duplex_comes_from_the_file_or_the_option(load):
    assert not load(toml("ab")).duplex
    assert load("duplex = true\n" + toml("ab")).duplex
    assert load(gml("ab"), duplex=True).duplex


def test_parallel_links_add_up_but_two_directions_do_not(load, notes):
    assert links(load(gml(("a", "b", 2), ("b", "a", 3)))) == {"a b": "5"}
    assert "parallel links add up" in notes[0]
    assert links(load(gml(("a", "b", 2), ("b", "a", 3), directed=1))) == {"a b": "2"}


def test_a_spanning_tree_keeps_the_widest_links_in_any_order_of_the_file(load, notes):
    edges = [("a", "b", 1), ("b", "c", 5), ("c", "a", 2), ("c", "d", 1), ("d", "a", 1), ("d", "d", 9)]
    with pytest.raises(InputError, match=r"cycle through 'a', 'c', 'b'; --spanning-tree"):
        load(gml(*edges))
    for ordered in edges, edges[::-1]:
        assert links(load(gml(*ordered), spanning_tree=True)) == {"b c": "5", "a c": "2", "a d": "1"}
    assert "leaves out 3 of 6 links" in notes[0]


def test_host_ranges():
    assert expand_hosts("a[9-11],b[008-009,7], c,a9") == ["a9", "a10", "a11", "b008", "b009", "b7", "c"]


def test_the_output_of_scontrol(load):
    text = "SwitchName=s0 Level=0 LinkSpeed=1 Nodes=n[1-2]\nSwitchName=s1 Level=1 Nodes=n[1-2] Switches=s0\n"
    assert set(links(load(text))) == {"n1 s0", "n2 s0", "s0 s1"}


ENTITIES = '<!DOCTYPE g [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]><graphml><graph><node id="&b;"/></graph></graphml>'


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("src,dst\na,b\n", "not a network in TOML"),
        (b"PK\x03\x04", "workbook"),
        ("capacity = 1\n", "no links"),
        (toml("ab", "cd", "de"), r"2 parts: 'a', 'b' \(2 nodes\); 'c', 'd', 'e'"),
        (toml("ab", "bc", "ca", "de"), "not connected"),
        (toml("aa"), "link 1 joins 'a' to itself"),
        (toml(("a", "b", -1)), "link 1, capacity: '-1' is below zero"),
        (toml(("a", "b", "inf")), "not an amount"),
        (toml(("a", "b", '"1,5G"')), "decimal point"),
        ("capacity = 1G\n" + toml("ab"), "line 1.*in quotes"),
        ("capacity = \u201c1G\u201d\n", "straight quotes"),
        (toml("ab") + '\n[[links]]\na = "b"\nb = "c"\n', "write this link there too"),
        ("capcity = 2\n" + toml("ab"), "did you mean 'capacity'"),
        ('duplex = "false"\n' + toml("ab"), "true or false"),
        ('[[links]]\na = "x"\nb = "y"\nduplex = true\n', "top of the file"),
        ('links = [{ a = "x" }]', "link 1, b is missing"),
        ("links = " + "[" * 5000, "nested too deeply"),
        (toml(("core", "lab")) + 'addresses = { labb = ["::/0"] }', "did you mean 'lab'"),
        (toml("ab") + 'addresses = { a = ["10.0.0/8"] }', "not a prefix"),
        (toml("ab") + 'addresses = { a = ["::/0"], b = ["::/0"] }', "both 'a' and 'b'"),
        (gml("ab")[:-1], "cut short"),
        ("graph [ " + "x [ " * 100, "nested more than 64"),
        ("graph [ node [ id 1 ] node [ id 1 ] ]", "two nodes have the id"),
        ("graph [ node [ id 1 ] edge [ source 1 target 2 ] ]", "no node has that id"),
        (ENTITIES, "never expanded"),
        ("<graphml><graph>", "cut short"),
        ("<graphml>" + "<a>" * 100, "nested more than 64"),
        ("<mxfile/>", "export it as GraphML"),
        ("SwitchName=s Nodes=n[0-999999999999]", "line 1.*at most 100,000"),
        ("SwitchName=s Nodes=n[0-999]x[0-999]", "at most 100,000"),
        ("SwitchName=s Nodes=n[5-1]", "not a range"),
        ("SwitchName=s Nodes=n[1-2", "brackets"),
        ("SwitchName=s Node=n1", "did you mean 'Nodes'"),
        ("SwitchName=leaf Nodes=a\nSwitchName=s Switches=laef", "line 2.*did you mean 'leaf'"),
        ("SwitchName=s Nodes=a\nSwitchName=s Nodes=b", "defined twice"),
        ("BlockName=b Nodes=a", "block topology"),
    ],
    ids=lambda value: repr(value[-25:]),
)
def test_a_bad_network_is_refused_by_its_cause(load, content, message):
    with pytest.raises(InputError, match=f"input.*{message}"):
        load(content)


def test_a_tree_loads_without_networkx(samples):
    script = "import sys; from callsched_controller.network.files import *; [*map(load_network, sys.argv[1:])]"
    script += "; print(*sys.modules)"
    specs = ["star:1", *(samples / sample for sample in EXPECTED)]
    modules = subprocess.run([sys.executable, "-c", script, *specs], capture_output=True, text=True, check=True).stdout
    assert "networkx" not in modules.split()
