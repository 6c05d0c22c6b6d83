from fractions import Fraction

import pytest

from tests.storm import checker
from tests.storm.diary import Diary, read_diaries
from tests.storm.tree import CAPACITIES


def diary(name, src, dst, bandwidth, *holds, ended=None, fate="completed"):
    """Each of `holds` is (when it was written, the give-up time)."""
    yield {"what": "asked", "call": name, "at": 0, "src": src, "dst": dst, "bandwidth": bandwidth}
    for at, until in holds:
        yield {"what": "holds", "call": name, "at": at, "until": until}
    if ended is not None:
        yield {"what": "ended", "call": name, "at": ended, "fate": fate}


def overbookings(*diaries):
    calls = checker.calls_in(entry for each in diaries for entry in each)
    return [(each.link, each.since, each.until, each.load) for each in checker.overbookings(CAPACITIES, calls)]


def test_a_path_has_the_links_between_its_ends_and_no_other():
    assert checker.path(list(CAPACITIES), "e1", "e2") == [("east", "e1"), ("east", "e2")]
    assert checker.path(list(CAPACITIES), "w2", "east") == [("west", "w2"), ("core", "west"), ("core", "east")]


def test_calls_in_opposite_directions_overbook_only_the_shared_link_that_is_too_narrow():
    first = diary("a", "e1", "w1", "3/5", (1, 9), ended=5)
    second = diary("b", "w2", "e2", "3/5", (4, 9), ended=6)
    assert overbookings(first, second) == [(("core", "east"), 4, 5, Fraction(6, 5))]


@pytest.mark.parametrize(("last", "count"), [("1/3", 0), ("0.33333333333333333334", 1)])
def test_sums_are_exact(last, count):
    thirds = [diary(str(n), "e1", "east", amount, (1, 2)) for n, amount in enumerate(["1/3", "1/3", last])]
    assert len(overbookings(*thirds)) == count


def test_a_call_may_begin_at_the_instant_that_another_ends():
    assert overbookings(diary("b", "e1", "east", "1", (3, 9)), diary("a", "e1", "east", "1", (1, 9), ended=3)) == []


@pytest.mark.parametrize("ended", [None, 20], ids=["killed", "frozen"])
@pytest.mark.parametrize(("next_begins", "count"), [(5.9, 1), (6, 0)])
def test_a_stopped_holder_believes_until_the_last_time_that_it_wrote_down(ended, next_begins, count):
    stopped = diary("a", "e1", "east", "1", (1, 4), (3, 6), ended=ended, fate="lost")
    assert len(overbookings(stopped, diary("b", "e1", "east", "1", (next_begins, 30)))) == count


def borrower(name, *rates, ended=None):
    """With a floor of a quarter. Each of `rates` is (when it was written, the rate, when it falls back)."""
    yield from diary(name, "e1", "east", "1/4", (1, 30), ended=ended)
    for at, rate, until in rates:
        yield {"what": "borrows", "call": name, "at": at, "rate": rate, "until": until}


@pytest.mark.parametrize(
    ("rates", "ended", "spans"),
    [
        ([(1, 1, 9), (5, 0.5, 9)], None, []),
        ([(1, 1, 9), (6, 0.5, 9)], None, [(5, 6)]),
        ([(1, 1, 5)], None, []),
        ([(1, 1, 4), (3, 1, 6), (5.5, 1, 7)], None, [(5, 7)]),
        ([(1, 1, 9)], 5, []),
        ([(1, 0.5, 9), (7, 0.500001, 9)], None, [(7, 9)]),
    ],
    ids=["lowered in time", "lowered late", "run out", "renewed", "ended", "raised too far"],
)
def test_a_loan_counts_until_it_is_lowered_runs_out_or_its_call_ends(rates, ended, spans):
    found = overbookings(borrower("a", *rates, ended=ended), diary("b", "e1", "east", "1/2", (5, 30)))
    assert [(since, until) for _, since, until, _ in found] == spans


def test_rates_that_only_their_rounding_takes_over_a_link_fit_it():
    assert Fraction(0.4) * 2 + Fraction(1, 5) > 1
    fifth = diary("c", "e1", "east", "1/5", (1, 9))
    assert overbookings(borrower("a", (1, 0.4, 9)), borrower("b", (1, 0.4, 9)), fifth) == []


def test_a_call_that_only_waited_holds_nothing():
    assert overbookings(diary("a", "e1", "east", "1", ended=5), diary("b", "e1", "east", "1", (1, 9))) == []


def test_each_overbooking_is_reported_once_at_its_worst():
    spans = [(1, 20), (2, 6), (3, 4), (10, 11)]
    found = overbookings(*(diary(str(span), "e1", "east", "2/3", span) for span in spans))
    assert found == [(("east", "e1"), 2, 6, 2), (("east", "e1"), 10, 11, Fraction(4, 3))]


@pytest.mark.parametrize(
    ("starts", "journal_losses", "is_violation"),
    [
        ([(2, 7)], [], False),
        ([(2, 7), (6, 8)], [], True),
        ([(2, 7), (6, 8)], [(3, 4)], False),
        ([(2, 7), (6, 7)], [(3, 4)], True),
        ([(2, 7), (6, 8)], [(0, 0.5), (7, 8)], True),
    ],
    ids=["once", "after a restart", "after a loss", "by the same controller", "with losses at other times"],
)
def test_only_a_journal_lost_meanwhile_excuses_a_second_start(starts, journal_losses, is_violation):
    call = checker.Call("a", "e1", "east", Fraction(1), asked_at=1, starts=starts)
    assert checker.started_twice([call], journal_losses) == [call] * is_violation


def test_a_node_is_served_again_only_by_a_new_call_that_completes():
    calls = [
        checker.Call("a", "e1", "east", Fraction(1), asked_at=4, fate="completed"),
        checker.Call("b", "e2", "east", Fraction(1), asked_at=6, fate="lost"),
        checker.Call("c", "w1", "east", Fraction(1), asked_at=6, fate="completed"),
    ]
    assert checker.completed_since(calls, 5) == {"w1"}


def test_a_diary_can_be_read_while_a_line_is_half_written(tmp_path):
    Diary(tmp_path / "e1.diary").write("holds", "a", at=1, until=2)
    with (tmp_path / "e1.diary").open("a") as file:
        file.write('{"what": "en')
    assert read_diaries(tmp_path) == [{"what": "holds", "call": "a", "at": 1, "until": 2}]
