"""Pages of history, straight from an engine."""

from dataclasses import replace

from callsched_controller.engine import Engine
from callsched_controller.journal import entries
from callsched_controller.network import Star
from callsched_controller.operating.history import history_page
from callsched_controller.operating.reporting import make_report
from callsched_controller.settings import Settings
from callsched_protocol import limits
from callsched_protocol.amounts import UNIT
from callsched_protocol.operators.history import History
from callsched_protocol.operators.messages import (
    OPERATOR_ANSWER,
    HistoryPage,
    HistoryRequest,
    Memory,
    PastCall,
    StatusRequest,
)
from callsched_protocol.operators.view import View
from callsched_protocol.presence import Presence
from callsched_protocol.requests import Invalid, Setup, Teardown
from callsched_protocol.times import SECOND


def run(engine, now, ids, src="a", dst="b", **terms):
    engine.step(now, [(src, Setup(str(each), dst, UNIT // 10**6, **terms)) for each in ids])
    engine.step(now + SECOND, [(src, Teardown(str(each), outcome="0")) for each in ids])


def pages_of(engine, is_for_node=False, **asked):
    request = HistoryRequest("token", "one", **asked)
    while True:
        payload = history_page(engine, request, is_for_node=is_for_node)
        assert len(payload) <= limits.PAYLOAD_BYTES_SENT
        page = OPERATOR_ANSWER.validate_json(payload)
        yield page
        if page.next is None:
            return
        request = replace(request, after=page.next)


def joined(pages):
    history = History()
    for page in pages:
        history.add(page)
    return history


def ids_in(pages):
    return [call.id for page in pages for call in page.calls]


def test_ended_and_rejected_calls_are_listed_also_after_a_restart():
    engine = Engine(Settings(Star(UNIT)))
    engine.step(1 * SECOND, [("a", Setup("first", "b", UNIT, group="night")), ("c", Setup("gave-up", "b", UNIT))])
    engine.step(
        2 * SECOND, [("c", Teardown("gave-up")), ("c", Setup("huge", "b", 2 * UNIT)), ("c", Invalid("no", "odd"))]
    )
    engine.step(3 * SECOND, [("a", Teardown("first", outcome="3")), ("a", Setup("still-active", "b", UNIT))])
    restarted = Engine(engine.settings)
    entries.restore(restarted, entries.snapshot(engine))
    history = joined(pages_of(restarted)).as_json()
    fields = ("id", "dst", "bandwidth", "group", "reason", "outcome", "arrival", "start", "end")
    assert [tuple(call[field] for field in fields) for call in history["calls"]] == [
        ("gave-up", "b", 1, "c", "teardown", None, 1, None, 2),
        ("huge", "b", 2, "c", "too_large", None, 2, None, 2),
        ("odd", None, None, "c", "invalid", None, 2, None, 2),
        ("first", "b", 1, "night", "teardown", "3", 1, 1, 3),
    ]
    assert (history["reaches_back"], history["forgotten"]) == (2, False)
    assert ids_in(pages_of(engine, group="night")) == ids_in(pages_of(engine, since_ns=3 * SECOND)) == ["first"]
    assert ids_in(pages_of(engine, node="b")) == ["gave-up", "first", "huge"]


def test_pages_fit_a_message_and_miss_nothing_while_calls_come_and_go():
    engine = Engine(Settings(Star(UNIT), remembered=1200))
    ids = [f"{number:\x01>256}" for number in range(3000)]
    run(engine, 0, ids[:1300])
    seen, now = [], 0
    for number, page in enumerate(pages_of(engine)):
        seen += ids_in([page])
        run(engine, now := now + SECOND, ids[1300 + 30 * number : 1330 + 30 * number])
    assert seen == ids[100:1300]
    reach = joined(pages_of(engine)).reach
    assert (reach.oldest_ns, reach.is_full) == (SECOND, True)


def test_a_reader_that_is_overtaken_goes_on_with_the_oldest_call_left():
    engine = Engine(Settings(Star(UNIT), remembered=600))
    run(engine, 0, range(600))
    pages = pages_of(engine)
    assert len(next(pages).calls) == 500
    run(engine, SECOND, range(600, 1150))
    assert ids_in(pages)[:50] == [str(number) for number in range(550, 600)]


def test_a_destination_is_not_told_of_the_call_that_a_rejected_one_conflicts_with():
    engine = Engine(Settings(Star(UNIT)))
    engine.step(0, [("a", Setup("1", "secret", UNIT)), ("a", Setup("1", "b", UNIT))])
    details = {
        node: [call.detail for call in joined(pages_of(engine, is_for_node=True, node=node)).calls()] for node in "abc"
    }
    assert "secret" in details.pop("a")[0]
    assert details == {"b": [None], "c": []}


def test_a_call_that_two_controllers_remember_is_listed_once_and_a_namesake_apart():
    def page(controller, *calls):
        return HistoryPage("token", controller, list(calls), Memory(1), Memory())

    at_old_home = PastCall("x", "a", "expired", 1, 6, "b", UNIT, 2)
    at_new_home = PastCall("x", "a", "teardown", 5, 9, "b", UNIT, 5, outcome="0")
    later = PastCall("x", "a", "teardown", 20, 30, "b", UNIT, 20)
    history = joined([page("old", at_old_home), page("copy", at_old_home), page("new", at_new_home, later)])
    assert history.calls() == [replace(at_new_home, arrival_ns=1, start_ns=2), later]


def test_controllers_that_are_too_old_are_told_from_those_that_fell_silent():
    request, engine = StatusRequest("token"), Engine(Settings(Star(UNIT)))
    roots = {"old": None, "new": ["new"], "stopped": ["stopped"]}
    reports = [
        replace(make_report(engine, 0, name, request), roots=roots[name], other_roots=["frozen"]) for name in roots
    ]
    announced = {name: Presence("up", [name], protocol=1 + (name != "old")) for name in [*roots, "frozen"]}
    for answered in (reports, reports[1:]):  # as to an operator, and as to a node
        assert View(request, announced, answered).gaps("history", {"new"}) == [
            "the controller 'old' is too old to know `history`",
            "no answer from the controller 'frozen', 'stopped'",
        ]
