import json

import jsonschema
import pytest
from hypothesis import given
from hypothesis import strategies as st

from callsched_protocol import limits
from callsched_protocol.amounts import UNIT
from callsched_protocol.broker import Broker
from callsched_protocol.errors import InputError
from callsched_protocol.requests import Invalid, Setup, Teardown, decode_requests
from callsched_protocol.schema import schema
from callsched_protocol.topics import Topics, decode_name, encode_name
from tests.support.ajv import ajv_errors
from tests.support.checkout import CHECKOUT

GOOD = {"type": "setup", "id": "a", "dst": "b", "bandwidth": 1}


def test_a_json_number_is_read_from_its_text():
    (setup,) = decode_requests(b'{"type":"setup","id":"a","dst":"b","bandwidth":0.500000000000000000000000000001}')
    assert setup.bandwidth == UNIT // 2 + UNIT // 10**30


def test_unknown_fields_are_ignored():
    assert decode_requests(json.dumps({**GOOD, "src": 5, "colour": [{}]}).encode()) == [Setup("a", "b", UNIT)]


@pytest.mark.parametrize(
    ("member", "named"),
    [
        (5, "JSON object"),
        ({"id": "a"}, '"type"'),
        ({"type": ["setup"]}, '"type"'),
        ({"type": "start"}, "'start'"),
        ({**GOOD, "id": 7}, "id"),
        ({**GOOD, "id": "x" * 257}, "256"),
        ({**GOOD, "id": "\ud800"}, "id"),
        ({**GOOD, "dst": ""}, "dst"),
        ({**GOOD, "bandwidth": True}, "bandwidth"),
        ({**GOOD, "bandwidth": float("nan")}, "bandwidth"),
        ({**GOOD, "bandwidth": 10**200}, "bandwidth"),
        ({**GOOD, "priority": 1.5}, "priority"),
        ({**GOOD, "lease": 0}, "lease"),
        ({**GOOD, "lease": float("nan")}, "lease"),
        ({"type": "setup", "id": "a"}, "dst"),
    ],
)
def test_a_bad_member_is_rejected_alone(member, named):
    before, bad, after = decode_requests(json.dumps([GOOD, member, {"type": "teardown", "id": "a"}]).encode())
    assert (before, after) == (Setup("a", "b", UNIT), Teardown("a"))
    assert isinstance(bad, Invalid)
    assert named in bad.detail


@pytest.mark.parametrize(
    ("payload", "named"),
    [
        (b"", "not JSON"),
        (b"\xff", "UTF-8"),
        (b"[" * 200_000, "nested"),
        (b" " * (limits.MESSAGE_BYTES + 1), "limit"),
        (b"[" + b"0," * limits.REQUESTS_PER_MESSAGE + b"0]", "limit"),
    ],
    ids=range(5),
)
def test_a_bad_message_is_one_rejection(payload, named):
    (rejection,) = decode_requests(payload)
    assert named in rejection.detail


def test_no_depth_of_nesting_in_a_field_raises():
    for depth in range(800, 1100):
        nested = "[" * depth + "]" * depth
        for field in ("bandwidth", "id", "type"):
            (request,) = decode_requests(f'{json.dumps(GOOD)[:-1]}, "{field}": {nested}}}'.encode())
            assert isinstance(request, Invalid)


@given(st.text(min_size=1))
def test_any_name_is_one_topic_level_and_reads_back(name):
    level = encode_name(name)
    assert not set(level) & set("/+#\0\n\x85\uffff")
    assert decode_name(level) == name


def test_only_one_spelling_of_a_name_is_read():
    assert encode_name("a/b 100%") == "a%2Fb 100%25"
    assert [decode_name(level) for level in ("%41", "50%", "%FF")] == [None] * 3


@pytest.mark.parametrize("prefix", ["", "a/#", "+", "$SYS", "a//b", "a\n"])
def test_a_prefix_cannot_be_a_pattern(prefix):
    with pytest.raises(InputError, match="prefix"):
        Topics(prefix)


@pytest.mark.parametrize(
    "url", ["http://u:s3cret@h", "mqtt://u:s3cret@h:port", "mqtt://u:s3cret/x@h", "u:s3cret@h", "mqtt://u:s3cret@"]
)
def test_a_bad_address_is_refused_without_its_password(url):
    with pytest.raises(InputError, match="broker's address") as refusal:
        Broker.from_url(url)
    assert "s3cret" not in str(refusal.value)


def test_a_password_comes_from_the_address_a_file_or_the_environment(tmp_path, monkeypatch):
    (tmp_path / "password").write_bytes("\ufefffrom file\r\n".encode())
    monkeypatch.setenv("CALLSCHED_PASSWORD", "from variable")
    assert Broker.from_url("mqtts://u@[::1]").password == "from variable"
    assert Broker.from_url("mqtt://u@h", password_file=tmp_path / "password").password == "from file"
    broker = Broker.from_url("mqtts://u:s3%2Fcret@[::1]")
    assert (broker.password, str(broker)) == ("s3/cret", "mqtts://u@[::1]:8883")
    assert "cret" not in repr(broker)


def test_the_published_schema_is_the_one_that_the_models_give():
    published = json.loads((CHECKOUT / "docs" / "messages.schema.json").read_text())
    assert published == schema(), "run: python -m callsched_protocol.schema > docs/messages.schema.json"
    requests = {**published, "anyOf": [{"$ref": "#/$defs/Requests"}]}
    jsonschema.validate([GOOD, {"type": "teardown", "id": "a", "src": "b"}], requests)
    for bad in ({**GOOD, "bandwidth": 0}, {"id": "a"}):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(bad, requests)


def test_the_published_schema_compiles_in_ajvs_strict_mode_and_tells_requests_apart():
    bad = [{**GOOD, "bandwidth": 0}, {"id": "a"}, {"type": "setup", "id": "a"}, {**GOOD, "type": "start"}]
    errors = ajv_errors([("Requests", request) for request in [GOOD, [GOOD], *bad]])
    assert [error is None for error in errors] == [True, True, False, False, False, False]
