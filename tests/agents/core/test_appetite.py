import pytest

from callsched_agents.core.appetite import Appetite
from callsched_protocol.times import SECOND


def after(*seconds):
    """Each second is (bytes, pieces, how long they waited)."""
    appetite = Appetite(0)
    for number, (size, pieces, waited) in enumerate(seconds, 1):
        appetite.bytes += size
        appetite.pieces += pieces
        appetite.waited += waited
        appetite.review(number * SECOND)
    return appetite


IDLE, SLOW, HELD_BACK = (0, 0, 0), (1000, 100, 0), (1000, 100, 0.5)


@pytest.mark.parametrize(
    ("seconds", "enough"),
    [
        ([IDLE] * 2, None),
        ([IDLE] * 3, 0),
        ([SLOW] * 3, 1250),
        ([SLOW, IDLE, IDLE], 1250),
        ([HELD_BACK] * 9, None),
        ([SLOW] * 3 + [HELD_BACK, SLOW, SLOW], None),
        ([SLOW] * 3 + [(1050, 100, 0)], 1250),
        ([SLOW] * 3 + [(1200, 100, 0)], 1500),
        ([(1000, 2, 0)] * 3, 5000),
    ],
    ids=["a pause", "idle", "slow", "its peak", "busy", "back", "a little faster", "faster", "large pieces"],
)
def test_what_is_enough(seconds, enough):
    assert after(*seconds).enough == enough


@pytest.mark.parametrize(("second", "is_held_back"), [(IDLE, True), (SLOW, False)])
def test_a_short_wait_counts_only_after_a_silence(second, is_held_back):
    appetite = after(*[second] * 3)
    appetite.waited += 0.01
    assert appetite.is_held_back == is_held_back
