from dataclasses import replace
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from callsched_controller.network import Star
from callsched_controller.scheduling.policies import POLICIES
from callsched_protocol.amounts import UNIT
from callsched_protocol.times import SECOND


class Borrower:
    """A client written from docs/protocol.md, which speaks only when the test says so."""

    def __init__(self, bench, src, dst, floor, ceiling="100%", **more):
        self.bench, self.src, self.id, self.serial = bench, src, f"from-{src}", 0
        self.event = bench.setup(src, self.id, dst, floor, ceiling=ceiling, **more)

    @property
    def latest(self):
        loans = [loan for reply in self.bench.replies for loan in reply.get("loans", ()) if loan["id"] == self.id]
        return loans[-1] if loans else {"loan": "0", "epoch": None, "version": 0}

    @property
    def loan(self):
        return Fraction(self.latest["loan"])

    def ask(self, confirms=True, **more):
        self.serial += 1
        seen = {"epoch": self.latest["epoch"], "seen": self.latest["version"]} if confirms else {}
        self.bench.now += SECOND // 1000
        return self.bench.send(self.src, {"type": "borrow", "id": self.id, "serial": self.serial, **seen, **more})


def run_for(bench, seconds):
    """Every deadline on the way is met. Returns the types of the events, each with its time."""
    end, told = bench.now + int(seconds * SECOND), []
    while (deadline := bench.engine.next_deadline()) is not None and deadline <= end:
        bench.now = max(bench.now, deadline)
        events = bench.apply(bench.engine.step(bench.now))
        told += [(round(bench.now / SECOND, 1), event) for each in events.values() for event in each]
    bench.now = end
    return told


def talk(*borrowers):
    for _ in range(3):
        for borrower in borrowers:
            borrower.ask()
        run_for(borrowers[0].bench, 0.5)
    return [borrower.loan for borrower in borrowers]


def fixed(bench, call_id="fixed", src="b", dst="z", bandwidth=50):
    return bench.send(src, {"type": "setup", "id": call_id, "dst": dst, "bandwidth": bandwidth})


@pytest.fixture
def bench(make_bench):
    return make_bench(Star(100 * UNIT))


def test_loans_grow_alike_until_a_ceiling_or_a_full_link(bench):
    borrowers = [Borrower(bench, "a", "z", 10), Borrower(bench, "b", "z", 20), Borrower(bench, "c", "z", 5, 10)]
    assert talk(*borrowers) == [30, 30, 5]


def test_a_higher_priority_borrows_first_and_what_it_does_not_want_goes_on(bench):
    low, high = Borrower(bench, "a", "z", 10), Borrower(bench, "b", "z", 10, priority=1)
    assert talk(low, high) == [0, 80]
    high.ask(wants="30")
    high.ask(wants="30")
    run_for(bench, 0.1)
    assert (low.loan, high.loan) == (50, 30)


def test_a_client_that_does_not_ask_is_lent_nothing_and_holds_nobody_up(bench):
    Borrower(bench, "a", "z", 10)
    assert fixed(bench)["b"][0]["type"] == "admitted"
    assert bench.replies == []


def test_a_call_is_admitted_only_when_the_lowering_is_confirmed(bench):
    borrower = Borrower(bench, "a", "z", 10)
    assert talk(borrower) == [90]
    assert fixed(bench) == {}
    assert (borrower.loan, borrower.latest["confirm"]) == (40, True)
    ((_, queued),) = run_for(bench, 0.3)
    assert (queued["type"], queued["blocked_on"]) == ("queued", [])
    assert "lent" in queued["detail"]
    assert bench.setup("b", "fixed", "z", 50, token="again")["type"] == "queued"
    assert borrower.ask(confirms=False) == {}
    assert borrower.ask()["b"][0]["type"] == "admitted"


def test_a_borrower_that_asks_and_never_confirms_delays_a_call_by_one_loan_time(bench):
    borrower = Borrower(bench, "a", "z", 10)
    borrower.ask()
    fixed(bench)
    told = []
    for _ in range(6):
        told += run_for(bench, 1)
        borrower.ask(confirms=False)
    assert {time for time, event in told if event["type"] == "admitted"} == {5.0}


def test_later_calls_do_not_hold_up_one_whose_room_is_back(bench):
    borrower = Borrower(bench, "a", "z", 10)
    talk(borrower)
    fixed(bench, "first", bandwidth=20)
    lowered = borrower.latest
    run_for(bench, 0.01)
    fixed(bench, "second", bandwidth=20)
    borrower.ask(epoch=lowered["epoch"], seen=lowered["version"])
    assert bench.active() == ["first", "from-a"]


def test_a_call_that_waits_for_its_room_can_be_withdrawn_and_leaves_nothing(bench):
    borrower = Borrower(bench, "a", "z", 10)
    talk(borrower)
    fixed(bench)
    bench.teardown("b", "fixed")
    assert talk(borrower) == [90]
    bench.teardown("a", borrower.id)
    engine = bench.engine
    assert not any([engine.loans.is_busy, engine.loans.lender.counted, engine.ledger.loads, engine.ledger.observers])


def test_after_a_restart_only_the_links_of_elastic_calls_wait_and_for_the_old_loan_time(make_bench):
    bench = make_bench(Star(100 * UNIT), loan_ns=8 * SECOND)
    Borrower(bench, "a", "z", 10)
    bench.settings = replace(bench.settings, loan_ns=SECOND)
    bench.restart()
    assert fixed(bench, "apart", "c", "d")["c"][0]["type"] == "admitted"
    fixed(bench)
    assert {time for time, event in run_for(bench, 9) if event["type"] == "admitted"} == {8.0}


def test_after_a_restart_only_a_confirmation_of_the_new_epoch_counts(bench):
    borrower = Borrower(bench, "a", "z", 10)
    talk(borrower)
    bench.restart()
    fixed(bench)
    assert borrower.ask() == {}
    assert borrower.ask()["b"][0]["type"] == "admitted"


def test_nothing_is_lent_in_a_recovery(bench):
    bench.restart(recovery_ns=10 * SECOND)
    borrower = Borrower(bench, "a", "z", 10, active=True)
    assert talk(borrower) == [0]
    bench.wait(9)
    assert talk(borrower) == [90]


def test_a_narrowed_link_takes_loans_back(bench):
    borrower = Borrower(bench, "a", "z", 10)
    talk(borrower)
    bench.apply(bench.engine.change_capacities(bench.now, Star(5 * UNIT)))
    assert borrower.loan == 0


def test_a_loan_time_is_no_longer_than_the_lease(bench):
    borrower = Borrower(bench, "a", "z", 10, lease=2)
    borrower.ask()
    assert borrower.latest["time"] == 2


def test_a_released_call_tells_what_it_was_granted_also_after_a_restart(bench):
    borrower = Borrower(bench, "a", "z", 10)
    borrower.ask()
    bench.now += 2 * SECOND
    (released,) = bench.teardown("a", borrower.id)["a"]
    assert (released["ceiling"], released["duration"]) == (100, pytest.approx(20.001))
    bench.restart()
    assert bench.setup("a", borrower.id, "z", 10, ceiling="100%")["duration"] == released["duration"]


@pytest.mark.parametrize(
    ("floor", "ceiling", "expected"), [(10, "1k", 100), (10, "1/3%", 10), ("50%", 20, 50), (10, "100/3", 100 / 3)]
)
def test_a_ceiling_is_cut_to_the_path_and_is_never_below_the_floor(bench, floor, ceiling, expected):
    assert Borrower(bench, "a", "z", floor, ceiling).event["ceiling"] == expected


@pytest.mark.parametrize(("ceiling", "cause"), [(5, "below the floor"), ("fast", "not an amount"), (True, "ceiling")])
def test_a_bad_ceiling_is_invalid_and_says_so(bench, ceiling, cause):
    event = Borrower(bench, "a", "z", 10, ceiling).event
    assert (event["reason"], cause in event["detail"], "ceiling" in event["detail"]) == ("invalid", True, True)


def test_a_repeat_with_another_ceiling_is_a_conflict_also_after_a_restart(bench):
    Borrower(bench, "a", "z", 10, "50%")
    bench.restart()
    assert Borrower(bench, "a", "z", 10, "50%").event["type"] == "admitted"
    assert Borrower(bench, "a", "z", 10, "60%").event["reason"] == "conflict"


_STEP = st.tuples(st.permutations("abcd"), st.integers(1, 10), st.booleans(), st.none() | st.integers(0, 9))


@given(st.lists(_STEP, max_size=12), st.sampled_from(sorted(POLICIES)))
def admissions_agree(make_bench, steps, policy):
    plain, elastic = (make_bench(Star(10 * UNIT), policy=POLICIES[policy], lease_ns=0) for _ in range(2))
    asked = []
    for number, ((src, dst, *_), floor, has_ceiling, ends) in enumerate(steps):
        setup = {"type": "setup", "id": str(number), "dst": dst, "bandwidth": floor}
        plain.send(src, setup)
        elastic.send(src, setup | ({"ceiling": "100%"} if has_ceiling else {}))
        asked.append((src, str(number)))
        for bench in (plain, elastic) if ends is not None else ():
            bench.teardown(*asked[ends % len(asked)])
        run_for(elastic, 6)
        assert elastic.active() == plain.active()
        for node, call_id in asked:
            elastic.send(node, {"type": "borrow", "id": call_id, "serial": number})
        run_for(elastic, 0.1)


def test_admissions_are_the_same_with_and_without_ceilings(make_bench):
    admissions_agree(make_bench)
