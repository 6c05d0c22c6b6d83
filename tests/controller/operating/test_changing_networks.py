"""What operators are told of directions, timetables, closed links and pauses, straight from an engine."""

import json
from datetime import datetime
from zoneinfo import ZoneInfo

from callsched.console.tables import status_lines
from callsched_controller.engine import Engine
from callsched_controller.network import Star, Tree
from callsched_controller.network.calendar import Calendar
from callsched_controller.network.timetables import Entry, Line
from callsched_controller.operating.reporting import make_report
from callsched_controller.settings import Settings
from callsched_controller.web.dashboard import network_to_draw
from callsched_protocol.amounts import UNIT
from callsched_protocol.operators.messages import OPERATOR_ANSWER, StatusRequest
from callsched_protocol.operators.view import View
from callsched_protocol.presence import Presence
from callsched_protocol.times import SECOND
from tests.controller.operating.test_view import setups, status_of, whys

BERLIN = ZoneInfo("Europe/Berlin")


def monday(hour):
    return int(datetime(2026, 6, 1, hour, tzinfo=BERLIN).timestamp())


def office(by_day):
    """In tenths, like the calls: 10 up and 20 down, and `by_day` up from 08:00 to 18:00."""
    line = Line(2 * UNIT, (Entry((0, 1, 2, 3, 4), 8 * 3600, 18 * 3600, UNIT * by_day // 10),))
    links = {("office", "core"): UNIT, ("core", "archive"): 4 * UNIT}
    return Tree(links, lines={("office", "core"): line}, calendar=Calendar(BERLIN))


def status_at(engine, hour, *calls, **asked):
    engine.step(monday(hour) * SECOND, setups(*calls))
    return status_of(engine, monday(hour) * SECOND, **asked)


def rows(status):
    return [" ".join(line.split()) for line in status_lines(status, 20)]


def test_each_direction_has_its_capacity_now_and_its_next_step():
    status = status_at(Engine(Settings(office(2))), 9, ("large", "office", "archive", 5))
    assert [(link["a"], link["b"], link["duplex"], link["capacity"]) for link in status["links"]] == [
        ("office", "core", True, 0.2),
        ("core", "archive", False, 4),
        ("core", "office", True, 2),
    ]
    assert not status["duplex"]
    assert status["links"][0]["next_step"] == {"time": monday(18), "local": "Mon 18:00 Europe/Berlin", "capacity": 1}
    assert "office -> core 0 0.2 0 0% .................... 1 from Mon 18:00 Europe/Berlin" in rows(status)
    (call,) = status["calls"]
    assert (call["until"], call["why"]) == (monday(18), call["detail"])
    assert "until Mon 18:00 Europe/Berlin" in call["why"]


def test_a_link_that_closes_drains_and_says_when_it_opens():
    engine = Engine(Settings(office(0)))
    before = status_at(engine, 7, ("early", "office", "archive", 5))
    assert (before["warnings"], before["links"][0]["note"]) == ([], "closed from Mon 08:00 Europe/Berlin")
    status = status_at(engine, 9)
    assert status["warnings"] == ["the link office -> core is closed until Mon 18:00 Europe/Berlin"]
    assert [status["links"][0][field] for field in ("closed", "draining", "used")] == [True, True, 0.5]
    note = "draining; closed until Mon 18:00 Europe/Berlin, then 1"
    assert f"office -> core 0.5 0 1 - #################### {note}" in rows(status)
    json.dumps(status, allow_nan=False)
    assert status_at(engine, 18)["warnings"] == []


def test_a_narrowed_link_shows_how_far_it_is_over():
    engine = Engine(Settings(office(2)))
    status_at(engine, 7, ("early", "office", "archive", 5))
    assert any("0.5 0.2 1 250% #################### draining; 1 from" in row for row in rows(status_at(engine, 9)))


def test_few_of_many_closed_links_are_named_and_they_hide_no_busy_one():
    tree = Tree({("core", f"open-{n}"): UNIT for n in range(50)} | {("core", f"shut-{n}"): 0 for n in range(50)})
    calls = ("busy", "open-7", "core", 1), ("stuck", "shut-33", "core", 1)
    status = status_at(Engine(Settings(tree)), 9, *calls, links=3)
    assert [link["b"] for link in status["links"]] == ["shut-33", "open-7", "shut-0"]
    (warning,) = status["warnings"]
    assert (warning.count("is closed all week"), status["closed_links"]) == (4, 50)
    assert warning.endswith("; 46 more are closed")
    assert status["calls"][1]["until"] is None


def test_a_recovery_counts_down_though_the_engine_is_idle():
    engine, start = Engine(Settings(Star(UNIT))), monday(9)
    engine.resume(start * SECOND, recovery_ns=600 * SECOND)
    engine.step(start * SECOND, setups(("new", "a", "b", 1)))
    status = status_of(engine, (start + 100) * SECOND)
    (warning,) = status["warnings"]
    assert warning.startswith("admissions pause at 'one': the controller is learning which calls are active")
    assert warning.endswith("until Mon 07:10 UTC, in 500 s")
    assert whys(status)["new"].endswith("in 500 s")
    assert status["controllers"][0]["pause"]["until"] == status["calls"][0]["until"] == start + 600


def view_of(*reports):
    presences = {report.controller: Presence("up", [report.controller]) for report in reports}
    return View(StatusRequest("token"), presences, reports)


def test_what_a_new_network_waits_for_is_said_once():
    engine, words = Engine(Settings(Star(UNIT))), "a new network waits for 'three'"
    status = view_of(*(make_report(engine, 0, name, StatusRequest("t"), words) for name in ("one", "two"))).as_json()
    assert (status["warnings"], status["controllers"][1]["awaited_change"]) == ([words], words)


def test_a_report_of_the_first_release_is_read():
    counts = {"active_count": 0, "waiting_count": 0, "link_count": 1}
    lists = {"active": [], "waiting": [], "ended": [], "unserved_roots": []}
    head = {"type": "status", "token": "t", "controller": "old", "time": 1, "policy": "ls", "duplex": True}
    links = [{"a": "a", "b": "b", "capacity": "1", "used": "0.5", "calls": 1, "holders": []}]
    payload = json.dumps(head | counts | lists | {"links": links, "recovering": True})
    status = view_of(OPERATOR_ANSWER.validate_json(payload)).as_json()
    assert status["warnings"] == ["the controller 'old' is learning which calls are active, and admits none meanwhile"]
    assert "a -> b 0.5 1 1 50% ##########.........." in rows(status)


def test_a_standby_with_an_older_tree_draws_the_one_in_force():
    in_force, own = office(2), Tree({("core", "archive"): UNIT})

    def drawn(links):
        report = make_report(Engine(Settings(in_force)), 0, "one", StatusRequest("token", links=links))
        report.network = in_force.shape_digest
        return network_to_draw(own, view_of(report), view_of(report).as_json())

    assert drawn(links=100).shape_digest == in_force.shape_digest
    assert drawn(links=2) is None
