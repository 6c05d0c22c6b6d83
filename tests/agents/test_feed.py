import json
import tracemalloc

from callsched_agents.feed import EVENTS_BEFORE_LISTENING, Backlog


def admissions(numbers):
    return json.dumps([{"type": "admitted", "id": str(n), "src": "a", "dst": "b", "bandwidth": 1} for n in numbers])


def test_a_first_reader_gets_the_latest_events_in_order_and_nothing_else():
    backlog = Backlog()
    for start in range(0, 14_000, 7):
        backlog.put(admissions(range(start, start + 7)).encode())
    assert [int(event.id) for event in backlog] == list(range(14_000 - EVENTS_BEFORE_LISTENING, 14_000))
    backlog.put(b"not JSON")
    backlog.put(admissions([14_000]).encode())
    assert [event.id for event in backlog][-2:] == ["13999", "14000"]


def test_large_messages_that_hold_no_events_cost_bounded_memory():
    backlog = Backlog()
    tracemalloc.start()
    try:
        for _ in range(100):
            backlog.put(bytes(2**20))
        assert tracemalloc.get_traced_memory()[0] < 25 * 2**20
    finally:
        tracemalloc.stop()
