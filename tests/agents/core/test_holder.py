import json
from functools import partial
from itertools import pairwise

from callsched_agents.core.holder import Holder
from callsched_agents.core.holding import ACTIVE, WAITING, Holding
from callsched_protocol.events import Event, Reply
from callsched_protocol.times import SECOND


def open_call(holder, now):
    holding = Holding("b", "1", 0, 0, None, lambda: None)
    holder.open(now, holding)
    return holding


def sent(holder, now):
    documents = [json.loads(payload) for payload in holder.take_payloads(now)]
    return [request for document in documents for request in (document if isinstance(document, list) else [document])]


def setups(holder, now):
    return [request["id"] for request in sent(holder, now) if request["type"] == "setup"]


def answer(holder, now, holding, type="queued", epoch=1, lease=60):
    holder.on_event(now, Event(type, holding.id, "a", "b", 1, lease=lease, epoch=epoch))


def test_a_backlog_is_probed_and_not_sent_again_whole():
    holder = Holder("a", "tag")
    holdings = [open_call(holder, 0) for _ in range(5000)]
    assert len(setups(holder, 0)) == 5000
    assert len(setups(holder, SECOND)) == 2000
    answer(holder, 19 * SECOND // 10, holdings[0])
    assert setups(holder, 2 * SECOND) == []


def test_a_setup_that_a_later_one_has_overtaken_is_repeated():
    holder = Holder("a", "tag")
    lost = open_call(holder, 0)
    sent(holder, 0)
    later = open_call(holder, SECOND // 2)
    sent(holder, SECOND // 2)
    answer(holder, SECOND // 2, later)
    assert setups(holder, SECOND) == [lost.id]


def test_an_admission_counts_only_under_a_lease_that_its_own_controller_confirmed():
    holder = Holder("a", "tag")
    holding = open_call(holder, 0)
    sent(holder, 0)
    answer(holder, 0, holding)
    (renewal,) = sent(holder, SECOND)
    holder.on_reply(SECOND, Reply(renewal["token"], epoch=2))
    answer(holder, SECOND, holding, "admitted", epoch=1)
    assert holding.phase is WAITING
    (renewal,) = sent(holder, SECOND)
    admitted = Event("admitted", holding.id, "a", "b", 1, lease=60, epoch=2)
    holder.on_reply(SECOND, Reply(renewal["token"], 2, [admitted]))
    assert holding.phase is ACTIVE


def test_an_event_for_another_agents_call_with_the_same_id_is_not_taken_for_ours():
    holder = Holder("a", "tag")
    holding = Holding("b", "1/3", 0, 0, "mine", lambda: None)
    holder.open(0, holding)
    answer(holder, 0, holding, "admitted")
    assert holding.phase is not ACTIVE
    holder.on_event(0, Event("admitted", "mine", "a", "b", 1 / 3, "1/3", lease=60))
    assert holding.phase is ACTIVE


def renewal_times(tag, calls):
    """Of a holder whose calls all wait, and whose every renewal is confirmed at once."""
    holder, times = Holder("a", tag), []
    holdings = [open_call(holder, 1) for _ in range(calls)]
    sent(holder, 1)
    for holding in holdings:
        answer(holder, 1, holding)
    while (now := holder.next_deadline()) < 120 * SECOND:
        for renewal in sent(holder, now):
            assert len(renewal["waiting"]) == calls
            holder.on_reply(now, Reply(renewal["token"], 1))
            times.append(now)
    return times


def test_large_holders_that_began_together_drift_apart_and_none_renews_late():
    times = [renewal_times(f"tag{number}", 1000) for number in range(12)]
    assert len({each[3] for each in times}) > 6
    assert all(4 * SECOND < later - earlier <= 12 * SECOND for each in times for earlier, later in pairwise(each))


def test_a_large_holder_reads_its_calls_rarely_however_often_one_is_admitted():
    holder = Holder("a", "tag")
    holdings = [open_call(holder, 1) for _ in range(2000)]
    sent(holder, 1)
    for holding in holdings:
        answer(holder, 1, holding, lease=600)
    readings = 0
    for step, holding in enumerate(holdings[:1200], 1):
        now = step * SECOND // 10
        answer(holder, now, holding, "admitted", lease=600)
        readings += holder.next_deadline() <= now
        for renewal in sent(holder, now):
            holder.on_reply(now, Reply(renewal["token"], 1))
    assert all(holding.phase is ACTIVE for holding in holdings[:1200])
    assert readings <= 120 // 8


def closed_with(outcome):
    """A holder whose first teardown was lost."""
    holder = Holder("a", "tag")
    holding = open_call(holder, 1)
    assert sent(holder, 1) == [
        {"type": "setup", "id": "tag-1", "dst": "b", "bandwidth": "1", "confirms": True, "holder": "tag"}
    ]
    answer(holder, 1, holding, "admitted")
    holder.close(1, holding, outcome)
    teardown = {"type": "teardown", "id": "tag-1", "holder": "tag"} | ({"outcome": outcome} if outcome else {})
    assert sent(holder, 1) == [teardown]
    return holder, holding, teardown


def test_an_outcome_is_repeated_in_one_message_with_the_renewal_that_confirms_it():
    holder, holding, teardown = closed_with("23")
    for now in (2 * SECOND, 4 * SECOND):
        ((repeated, renewal),) = map(json.loads, holder.take_payloads(now))
        assert (repeated, renewal["ending"]) == (teardown, [holding.id])
    holder.on_reply(4 * SECOND, Reply(renewal["token"], 1))
    assert (holder.ending, holder._outcomes, sent(holder, 9 * SECOND)) == ({}, {}, [])


def test_neither_an_earlier_renewal_nor_a_hang_up_confirms_an_outcome():
    holder, holding, teardown = closed_with(None)
    (renewal,) = sent(holder, 2 * SECOND)
    holder.close(2 * SECOND, holding, "0")
    assert sent(holder, 2 * SECOND) == [teardown | {"outcome": "0"}]
    holder.on_reply(2 * SECOND, Reply(renewal["token"], 1))
    released = partial(Event, "released", holding.id, "a", "b", 1, reason="teardown", group="a")
    holder.on_event(2 * SECOND, released())
    assert sent(holder, 4 * SECOND)[0]["outcome"] == "0"
    holder.on_event(4 * SECOND, released(outcome="0"))
    assert not holder.ending


def test_a_call_whose_id_is_anothers_sends_no_outcome():
    holder = Holder("a", "tag")
    holding = open_call(holder, 1)
    sent(holder, 1)
    holder.on_event(1, Event("rejected", holding.id, "a", "b", 1, reason="conflict"))
    holder.close(1, holding, "timeout")
    assert sent(holder, 9 * SECOND) == []


def test_outcomes_are_forgotten_with_their_teardowns(monkeypatch):
    monkeypatch.setattr("callsched_agents.core.holder._ENDINGS_KEPT", 10)
    holder = Holder("a", "tag")
    for _ in range(100):
        holding = open_call(holder, 1)
        sent(holder, 1)
        holder.close(1, holding, "0")
    assert 0 < len(holder._outcomes) == len(holder.ending) <= 10
