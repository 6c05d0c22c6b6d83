"""Groups in reports and metrics, and what a node is told; straight from an engine."""

from dataclasses import replace

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.parser import text_string_to_metric_families

from callsched.console.tables import group_lines, status_lines
from callsched_controller.core.output import Output
from callsched_controller.core.wire import Wire
from callsched_controller.engine import Engine
from callsched_controller.network import Star
from callsched_controller.network.files import load_network
from callsched_controller.operating.cancelling import GroupCanceller
from callsched_controller.operating.reporting import make_report
from callsched_controller.scheduling.fair import FAIR
from callsched_controller.settings import Settings
from callsched_controller.web.group_metrics import GROUPS_EXPORTED, GroupMetrics
from callsched_protocol.amounts import UNIT
from callsched_protocol.operators.messages import CancelGroupRequest, StatusRequest
from callsched_protocol.operators.parts import encode
from callsched_protocol.operators.view import View
from callsched_protocol.requests import Setup, Teardown
from callsched_protocol.times import SECOND
from callsched_protocol.topics import Topics
from tests.controller.operating.test_view import status_of, whys


def setups(*calls):
    return [(src, Setup(call_id, dst, UNIT * tenths // 10, group=group)) for call_id, src, dst, tenths, group in calls]


def test_under_fair_places_follow_the_service_also_when_lists_are_merged():
    engines = [Engine(Settings(Star(UNIT), FAIR)) for _ in range(2)]
    engines[0].step(0, setups(("held", "a", "b", 10, "heavy"), ("1", "c", "b", 10, "heavy")))
    engines[1].step(0, setups(("held", "x", "y", 1, "light"), ("2", "z", "y", 10, "light")))
    engines[0].step(1, setups(("3", "c", "b", 10, "new")))
    for engine in engines:
        engine.step(10 * SECOND)
    assert [(call["id"], call["place"]) for call in status_of(engines[0], node="c")["calls"]] == [("3", 1), ("1", 2)]
    request = StatusRequest("token")
    reports = [make_report(engine, 10 * SECOND, str(number), request) for number, engine in enumerate(engines)]
    assert list(whys(View(request, {}, reports).as_json())) == ["3", "2", "1"]


def test_groups_are_listed_with_their_shares_and_stay_text(tmp_path):
    (tmp_path / "net.toml").write_text('weights = { big = 3 }\nlinks = [{ a = "a", b = "b" }]')
    engine = Engine(Settings(load_network(str(tmp_path / "net.toml")), FAIR))
    engine.step(0, setups(("1", "a", "b", 6, "big"), ("2", "b", "a", 2, "\x1b[2J"), ("3", "a", "b", 9, None)))
    status = status_of(engine, 10 * SECOND, groups=2)
    assert [call["group"] for call in status["calls"]] == ["big", "\x1b[2J", "a"]
    assert [line.split() for line in group_lines(status, 20)[2:]] == [
        ["GROUP", "WEIGHT", "ACTIVE", "WAITING", "RATE", "SHARE", "SERVICE"],
        ["big", "3", "1", "0", "0.6", "75%", "6"],
        ["\\x1b[2J", "1", "1", "0", "0.2", "25%", "2"],
        ["and", "1", "more;", "--limit", "shows", "more"],
    ]
    assert any("\\x1b[2J" in line for line in status_lines(status, 20))


def test_a_node_is_told_no_name_but_those_of_its_own_calls():
    engine = Engine(Settings(Star(UNIT), FAIR))
    secret = [(f"secret-{n}", "secret-src", dst, 4, "secret-group") for n, dst in enumerate(["b", "secret-dst", "b"])]
    engine.step(0, setups(*secret, ("in", "b", "lab", 1, "team"), ("out", "lab", "b", 9, "team")))
    engine.step(1, [("secret-src", Teardown("secret-1", outcome="secret-outcome"))])
    request = StatusRequest("token", ended=10, node="lab", groups=10)
    assert b"secret" in encode(make_report(engine, SECOND, "one", request))
    report = make_report(engine, SECOND, "one", request, is_for_node=True)
    assert b"secret" not in encode(report)
    status = View(request, {}, [report]).as_json()
    assert whys(status) == {"out": "hub - b lacks 0.8, held by b/in (0.1) and 2 more"}
    assert [(group["name"], group["service"]) for group in status["groups"]] == [("team", None)]
    assert status["counts"] == {"admitted": 1, "queued": 1, "links": 2}


def test_a_repeated_cancellation_gets_the_same_answer_and_spares_newer_calls():
    wire, canceller = Wire(Settings(Star(UNIT)), Topics(), [], 0), GroupCanceller("one", Output())
    wire.engine.resume(0)
    wire.engine.step(0, setups(("1", "a", "b", 10, "job"), ("2", "c", "b", 10, "job"), ("other", "d", "b", 10, None)))
    request = CancelGroupRequest("token", "job")
    assert canceller.cancel(wire, 1, request).cancelled == 2
    wire.engine.step(2, setups(("3", "a", "b", 10, "job")))
    assert canceller.cancel(wire, 3, request).cancelled == 2
    assert {call.id for call in wire.engine.calls.live()} == {"other", "3"}
    assert canceller.cancel(wire, 4, replace(request, token="new")).cancelled == 1


def test_however_many_groups_come_and_go_few_get_a_series():
    engine, metrics, odd = Engine(Settings(Star(UNIT), FAIR)), GroupMetrics(), 'a"b\\\nc'

    class Collector:
        def collect(self):
            return metrics.collect(engine, SECOND)

    registry = CollectorRegistry()
    registry.register(Collector())
    engine.step(0, setups(("0", "a", "b", 10, odd)))
    for wave in range(2):
        engine.step(0, setups(*((f"{wave}-{n}", "a", "b", 10, f"{wave}-{n}") for n in range(GROUPS_EXPORTED))))
        families = {
            each.name: each.samples for each in text_string_to_metric_families(generate_latest(registry).decode())
        }
        rates = {sample.labels["group"]: sample.value for sample in families["callsched_group_rate"]}
        assert (len(rates), rates[odd]) == (GROUPS_EXPORTED, 1)
        assert families["callsched_groups_omitted"][0].value == 1 + wave * GROUPS_EXPORTED
