import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from callsched_agents.core.bucket import Bucket
from callsched_protocol.times import SECOND

RATE = 1_000_000
BURST = RATE / 20


def send(bucket, now, size, overshoot=lambda: 0):
    """Returns when the piece went."""
    while seconds := bucket.take(now, size):
        now += int((seconds + overshoot()) * SECOND) + 1
    return now


def at_once(bucket, now, size):
    return next(count * size for count in range(RATE) if bucket.take(now, size))


@pytest.mark.parametrize("size", [1500, 49_000, 65_536, 3_000_000])
def test_sleeps_that_are_too_long_cost_none_of_the_rate(size):
    bucket, now, draw = Bucket(0, RATE), 0, random.Random(1)
    for _ in range(pieces := 30 * RATE // size):
        now = send(bucket, now, size, lambda: draw.uniform(0, 0.04))
    assert 0.998 < (pieces * size - BURST) / (RATE * now / SECOND) <= 1


def test_a_pause_saves_up_one_burst():
    assert at_once(Bucket(0, RATE), 100 * SECOND, 1000) == BURST


@pytest.mark.parametrize("size", [20_000, 500_000])
def test_after_a_freeze_in_a_wait_its_piece_counts_towards_the_burst(size):
    bucket = Bucket(0, RATE)
    bucket.take(0, BURST)
    assert bucket.take(0, size) == size / RATE
    assert bucket.take(100 * SECOND, size) == 0
    assert size + at_once(bucket, 100 * SECOND, 1000) == max(size, BURST)


def test_a_lower_rate_has_a_smaller_burst_at_once():
    bucket = Bucket(0, RATE)
    bucket.set_rate(SECOND, RATE / 10)
    assert at_once(bucket, SECOND, 1000) == BURST / 10


@pytest.mark.parametrize(("rate", "seconds"), [(RATE * 10, 0.1), (RATE / 10, 10)])
def test_a_piece_that_waits_pays_the_rest_at_the_new_rate(rate, seconds):
    bucket = Bucket(0, RATE)
    assert bucket.take(0, BURST + 2 * RATE) == 2
    bucket.set_rate(SECOND, rate)
    assert bucket.take(SECOND, BURST + 2 * RATE) == pytest.approx(seconds)


def test_what_an_abandoned_piece_saved_up_is_no_burst():
    bucket = Bucket(0, RATE)
    bucket.take(0, 10 * RATE)
    bucket.take(9 * SECOND, 10 * RATE)
    bucket.abandon()
    assert at_once(bucket, 9 * SECOND, 1000) == BURST


@given(st.lists(st.tuples(st.integers(1, int(BURST)), st.integers(0, SECOND), st.floats(0, 0.2)), max_size=20))
def test_no_span_has_more_than_its_rate_a_burst_and_the_piece_that_waited(steps):
    bucket, now, sent = Bucket(0, RATE), 0, []
    for size, pause_ns, overshoot in steps:
        now = send(bucket, now + pause_ns // 1000 * (pause_ns % 2), size, lambda overshoot=overshoot: overshoot)
        sent.append((now, size))
    for first, (since, _) in enumerate(sent):
        for last in range(first + 1, len(sent)):
            total = sum(size for _, size in sent[first + 1 : last + 1])
            assert total <= BURST + RATE * (sent[last][0] - since) / SECOND + 1e-6
