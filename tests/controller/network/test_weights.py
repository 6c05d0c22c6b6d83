import pytest

from callsched_controller.network import Tree
from callsched_controller.network.files import load_network, network_toml, toml_weights
from callsched_protocol.amounts import UNIT
from callsched_protocol.errors import InputError

LINKS = 'links = [{ a = "core", b = "lab" }]\n'


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (tmp_path / "net.toml").write_text(text, encoding="utf-8")
        return load_network(str(tmp_path / "net.toml"), **options)

    return load


@pytest.mark.parametrize(
    "text",
    [
        "weights = { Research = 3, backups = 0.1 }",
        '[Weights]\n"Research" = 3.0\n# a = 1\nbackups = 1e-1',
        'weights.Research = "3"\nweights.backups = "1/10"',
    ],
)
def test_weights_are_exact_however_they_are_written(load, text):
    tree = load(LINKS + text)
    assert [tree.weight(group) for group in ("Research", "backups", "research")] == [3 * UNIT, UNIT // 10, UNIT]


def test_weights_are_written_so_that_they_read_back(load):
    weights = {"web.eu": 3 * UNIT, 'a "b"\n': UNIT // 3, "7": UNIT // 10**9, "links": UNIT * 10**12}
    tree = Tree({("core", "lab"): UNIT}, addresses={"lab": ["10.0.0.0/8"]}, weights=weights)
    assert load(network_toml(tree)).weights == weights


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        *((value, "above 0") for value in ("0", "-1", "0.0", "-0.5", '"0"')),
        *((value, "plain number") for value in ("true", "nan", "inf", '"3G"', '"50%"', '"1,5"', '""', "[3]", '"1/0"')),
        *((value, "between 1e-12 and 1e.12") for value in ("1e-300", "1e300", "0x" + "f" * 5000)),
        ("{ eu = 3 }", "a name with a dot goes in quotes"),
    ],
    ids=lambda value: value[:20],
)
@pytest.mark.parametrize(
    ("form", "line"),
    [
        ("\nweights = { a = 1, web = X }", 3),
        ("[weights]\n'a=' = 1\n\nweb = X", 5),
        ("weights.a = 1\nweights.web = X", 3),
    ],
)
def test_a_bad_weight_is_refused_by_line_and_cause(load, value, cause, form, line):
    with pytest.raises(InputError, match=f"line {line}: the weight of 'web' .*{cause}"):
        load(LINKS + form.replace("X", value))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LINKS + "weights = [3]", "line 2: weights must be a table"),
        (LINKS + 'weights = { "" = 3 }', "line 2: .*group.* must not be empty"),
        (LINKS + f"weights = {{ {'g' * 257} = 3 }}", "line 2: .*group.* at most 256 characters"),
        (LINKS + "weights = { a = 1, b = 2, c = 3 }", "line 2: a network has at most 2 weights"),
        (LINKS + "[addresses]\nweights = { a = 1 }", r"belongs above \[addresses\]"),
        ("[weights]\na = 1\n" + LINKS, r"line 3: .*links belongs above \[weights\]"),
        ('[[links]]\na = "x"\nb = "y"\nweights = { a = 1 }', "belongs at the top"),
    ],
)
def test_other_mistakes_are_named(load, monkeypatch, text, cause):
    monkeypatch.setattr(toml_weights, "WEIGHTS", 2)
    with pytest.raises(InputError, match=cause):
        load(text)


def test_a_setting_that_has_slipped_among_the_weights_draws_a_remark(load):
    notes = []
    load(LINKS + "[weights]\ncapacity = 10\n", note=notes.append)
    assert "line 3: 'capacity' is read as a group" in notes[0]
