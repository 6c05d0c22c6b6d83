"""Networks as other tools write them, and files that would exhaust the reader."""

import re
import resource

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from callsched_controller.network.files import load_network
from callsched_controller.network.files.labels import speed_in
from callsched_protocol.amounts import UNIT
from callsched_protocol.errors import InputError
from tests.support.checkout import CASES
from tests.support.command import callsched

TOPOLOGY = (CASES / "topology.yaml").read_text()


def links(network):
    return {" ".join(sorted(link)): capacity // UNIT for link, capacity in network.links().items()}


@pytest.mark.parametrize("name", ["link-label.gml", "link-label.graphml"])
def test_speeds_in_link_labels(load, notes, name):
    text = (CASES / name).read_text()
    assert links(load(text)) == {"n1 n2": 10**10, "n2 n3": 155 * 10**6}
    vague = text.replace("155 Mbps", "4*2 Mbps")
    assert links(load(vague, capacity="7")) == {"n1 n2": 10**10, "n2 n3": 7}
    assert re.search(r"LinkLabel is not used for 1 of 2 links.*'4\*2 Mbps' on line [67]", notes[-2])
    assert "7 bit/s, beside 10G" in notes[-1]
    assert links(load(vague)) == {"n1 n2": 1, "n2 n3": 1}  # it opened before labels were read
    assert re.search("LinkLabel is not used.*--capacity", notes[-1])


@pytest.mark.parametrize(
    ("label", "bits"),
    {"2.5Gb/s": 25e8, "dark fibre 1 Gb/s": 1e9, "34 Mbps PDH": 34e6, "10GE": 1e10, "Link (64 Kbit/s)": 64e3}.items(),
)
def test_a_plain_label(label, bits):
    assert speed_in(label) == int(bits) * UNIT


@pytest.mark.parametrize(
    "label",
    [
        "",
        "Fibre",
        "100 MB",
        "1 GBps",
        "<10 Gbps",
        "34-155 Mbps",
        "2 x 10G",
        "up to 1G",
        "2,5 Gbps",
        "OC-48",
        "0 Mbps",
        "155",
    ],
)
def test_a_label_that_is_not_plain(label):
    assert speed_in(label) is None


@pytest.mark.parametrize(("truth", "gigabits"), [("1", 1), (" true ", 1), ("0", 2), ("false", 2)])
def test_directed_as_xml_schema_spells_it(load, truth, gigabits):
    text = (CASES / "directed-1.graphml").read_text().replace('directed="1"', f'directed="{truth}"')
    for default in "directed", "undirected":
        assert links(load(text.replace('"undirected"', f'"{default}"'))) == {"n1 n2": gigabits * 10**9}


def test_slurms_yaml(load, notes):
    expected = dict.fromkeys(["s1 top", "s2 top", "n01 s1", "n02 s1", "n03 s2", "n04 s2"], 1)
    assert links(load(TOPOLOGY)) == expected
    others = (
        "- {topology: blocks, block: {blocks: []}}\n- {topology: small, tree: {switches: [{switch: s, nodes: a}]}}\n"
    )
    assert links(load(TOPOLOGY.replace("---\n", others) + "- {topology: none, flat: true}\n")) == expected
    assert "of 4 topologies, the tree 'main' is read" in notes[-1]
    assert links(load("- topology: t\n  tree:\n    switches:\n    - {switch: no, nodes: [007, 1e3]}\n")) == {
        "007 no": 1,
        "1e3 no": 1,
    }


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("slurm") / "file"


@given(parents=st.lists(st.integers(0, 100), max_size=6), hosts=st.integers(1, 12), is_flow=st.booleans())
@settings(max_examples=40)
def test_both_of_slurms_files_give_one_network(file, parents, hosts, is_flow):
    switches = [{"switch": f"s{n}", "nodes": f"h{n}x[01-{hosts:02}],g{n}"} for n in range(len(parents) + 1)]
    for child, parent in enumerate(parents, 1):
        above = switches[parent % child]
        above["children"] = ",".join(filter(None, [above.get("children"), f"s{child}"]))
    file.write_text(yaml.safe_dump([{"topology": "t", "tree": {"switches": switches}}], default_flow_style=is_flow))
    from_yaml = links(load_network(str(file)))
    lines = (f"SwitchName={s['switch']} Nodes={s['nodes']} Switches={s.get('children', '')}\n" for s in switches)
    file.write_text("".join(lines))
    assert from_yaml == links(load_network(str(file)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("- topology: t\n  flat: true\n", "line 1.*type `tree`"),
        (TOPOLOGY.replace("children", "childern"), "line 6.*did you mean 'children'"),
        (TOPOLOGY.replace("s[1-2]", "s[1-3]"), "line 6.*no line defines the switch 's3'"),
        (TOPOLOGY.replace("      - switch: s2", "\t- switch: s2"), "line 10.*not valid YAML.*spaces"),
        (TOPOLOGY.replace("- switch: s2", "  switch: s2"), "line 8.*given twice"),
        (TOPOLOGY.replace("main", "!!python/object/apply:os.getpid []"), "line 2.*tag.*remove it"),
        ((CASES / "two-parts.toml").read_text(), "2 parts.*Add a link"),
        ((CASES / "directed-1.graphml").read_text().replace('"1"', '"yes"'), "line 6.*write true, false"),
        ((CASES / "link-label.gml").read_text().replace("target 3", "target 4"), "line 6.*add the node"),
        ('# {\nlinks = [\n{ a = "{", b = "y" },\n{ a = "y", b = "y" },\n]', "line 4: link 2 joins"),
        ('[[links]]\na = "x"\nb = "y"\n\n[[links]]\na = "x"\n', "line 5: link 2, b is missing"),
    ],
    ids=lambda value: repr(value[-20:]),
)
def test_a_refusal_has_its_line_and_a_remedy(load, content, message):
    with pytest.raises(InputError, match=f"input.*{message}"):
        load(content)


@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (lambda: "a." * 40_000 + "a = 1", "64 levels"),
        (lambda: "[" + '"a" . ' * 40_000 + "a]\nb = 1", "64 levels"),
        (lambda: "a = " + "{b = " * 100_000, "64 levels"),
        (lambda: "".join(f"k{n}{'.a' * 60} = 1\n" for n in range(10_000)), "100,000 tables"),
        (lambda: "a = [" + "[]," * 6_000_000, "10,000,000 keys and values"),
        (lambda: "- topology: " + "[" * 1_000_000, "64 levels"),
        (lambda: "- " * 100_000 + "topology", "64 levels"),
        (lambda: "- &a [x]\n" + "- [*a, *a]\n" * 1000, "1,000 aliases"),
        (lambda: "- x\n" * 600_000, "500,000 values"),
    ],
)
def test_what_would_exhaust_memory_or_the_stack_is_refused_by_a_limit(saved, make, limit):
    def confine():
        resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))

    assert limit in callsched("levels", "--network", saved(make()), status=2, preexec_fn=confine).stderr


def test_dots_and_brackets_in_names_and_comments_are_no_nesting(load):
    name = "a." * 70 + "[" * 70
    assert name in load(
        f"# {name}\ndescription = '''\n{name}'''\nlinks = [{{ a = \"{name}\", b = '\\', capacity = 0.5 }}]"
    )
