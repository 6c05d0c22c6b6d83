import random
from dataclasses import replace
from fractions import Fraction

import pytest

from callsched_controller.engine import Engine
from callsched_controller.network import Star, Tree
from callsched_controller.scheduling import first_fit, services, waiting_list
from callsched_controller.scheduling.fair import FAIR
from callsched_controller.settings import Settings
from callsched_protocol import limits
from callsched_protocol.amounts import UNIT
from callsched_protocol.requests import Borrow, Setup, Teardown
from callsched_protocol.times import SECOND
from tests.support.reference import FairRescan

TWELFTH = UNIT // 12


def weighted(links, weights, duplex=False):
    return Tree(links, duplex=duplex, weights={group: int(weight * UNIT) for group, weight in weights.items()})


@pytest.mark.parametrize("seed", range(40))
def test_each_step_admits_what_a_rescan_admits_and_no_waiting_call_fits(seed, monkeypatch):
    monkeypatch.setattr(first_fit, "_FAN_OUT", 4)
    monkeypatch.setattr(waiting_list, "_CROWD", 2 if seed % 2 else 256)
    monkeypatch.setattr(waiting_list, "_SCANS_OF_A_CROWD", 3)
    monkeypatch.setattr(services, "_GROUPS_COMPARED", 4 if seed % 5 < 2 else 200)
    draw = random.Random(seed)
    nodes = [f"n{number}" for number in range(draw.choice([2, 3, 6, 9]))]
    links = {(draw.choice(nodes[: draw.choice([1, at])]), node): UNIT for at, node in enumerate(nodes) if at}
    groups = [None, *(f"g{number}" for number in range(draw.choice([1, 3, 60])))]
    tick = draw.choice([SECOND // 100, SECOND, 3600 * SECOND])
    duplex, max_wait, half_life = seed % 3 == 0, draw.choice([None, None, 20 * tick]), draw.choice([20, 10**4]) * tick
    twin = FairRescan(links, duplex, max_wait, {"g0": 3, "n1": Fraction(1, 2)}, half_life)
    engine = Engine(Settings.for_simulation(weighted(links, twin.weights, duplex), FAIR, max_wait, half_life))
    for step in range(70):
        now = twin.now = twin.now + draw.choice([0, 1, 1, 3]) * tick
        if step == 40:
            twin.weights = {"g1": 10}
            assert not engine.change_network(now, weighted(links, twin.weights, duplex)).admitted
        requests = []
        for number in range(draw.randrange(7)):
            if draw.random() < (0.65 if step < 35 else 0.35):
                src, dst = draw.sample(nodes, 2)
                terms = (f"{step}.{number}", dst, draw.randint(1, 12) * TWELFTH, draw.choice([0, 0, 0, 0, 1]))
                requests.append((src, Setup(*terms, group=(group := draw.choice(groups)))))
                twin.setup(now, src, *terms, group)
            elif live := draw.choice([twin.active, twin.active, twin.active, twin.waiting]):
                src, call_id = draw.choice(live).key
                requests.append((src, Teardown(call_id)))
                twin.teardown(src, call_id)
        admitted = [(call.src, call.id) for call in engine.step(now, requests).admitted]
        twin.engines_choices = list(admitted)
        assert admitted == twin.read(now)


def test_many_groups_cost_bounded_memory_and_the_heaviest_are_remembered(monkeypatch):
    monkeypatch.setattr(limits, "IDLE_GROUPS", 100)
    engine = Engine(Settings.for_simulation(Star(UNIT), FAIR))
    for number in range(2000):
        group, bandwidth = ("heavy", UNIT) if number == 0 else (str(number), UNIT // 100)
        engine.step(2 * number * SECOND, [("a", Setup("x", "b", bandwidth, group=group))])
        engine.step((2 * number + 1) * SECOND, [("a", Teardown("x"))])
    kept = engine.ledger.services
    assert "heavy" in kept.groups
    assert max(len(kept.groups), len(kept.changed)) <= 100


def test_a_group_with_no_calls_and_no_service_left_is_forgotten():
    engine = Engine(Settings.for_simulation(Star(UNIT), FAIR, half_life_ns=SECOND))
    engine.step(0, [("a", Setup("x", "b", UNIT, group="served")), ("a", Setup("y", "b", UNIT, group="withdrawn"))])
    engine.step(SECOND, [("a", Teardown("y")), ("a", Teardown("x"))])
    assert list(engine.ledger.services.groups) == ["served"]
    engine.step(30 * SECOND)
    engine.ledger.services.forget_faded()
    assert not engine.ledger.services.groups


def loans_at_rest(settings, calls):
    """Each call is a source, a destination, a group and a ceiling; its floor is a hundredth."""
    engine, seen = Engine(replace(settings, lease_ns=0)), {}
    setups = [
        (src, Setup(str(at), dst, UNIT // 100, ceiling=top, group=group))
        for at, (src, dst, group, top) in enumerate(calls)
    ]
    admitted = engine.step(0, setups).admitted
    for second in range(1, 5):
        asks = [(call.src, Borrow(call.id, second, 0, seen.get(call.id, 0))) for call in admitted]
        seen |= {loan.id: loan.version for _, loan in engine.step(second * SECOND, asks).loans}
    return engine, [engine.loans.loan_of(call) for call in admitted]


@pytest.mark.parametrize(
    ("policy", "share"), [(FAIR, Fraction(3, 4)), (Settings.policy, Fraction(1, 10))], ids=["fair", "ls"]
)
def test_splitting_a_job_gains_no_loan_under_fair(policy, share):
    network = weighted({("hub", leaf): UNIT for leaf in "abc"}, {"research": 3})
    _, loans = loans_at_rest(
        Settings(network, policy), [("a", "c", "research", UNIT), *[("b", "c", "split", UNIT)] * 9]
    )
    assert (sum(loans), Fraction(loans[0], sum(loans)), len(set(loans[1:]))) == (UNIT * 9 // 10, share, 1)


def test_loans_count_as_service():
    engine, _ = loans_at_rest(Settings(Star(UNIT), FAIR), [("a", "b", "borrows", UNIT), ("c", "d", "fixed", None)])
    kept = engine.ledger.services
    borrows, fixed = (kept.service_of(kept.groups[name], 4 * SECOND) for name in ("borrows", "fixed"))
    assert (borrows, fixed) == pytest.approx((0.01 + 3, 0.04), rel=0.001)


@pytest.mark.parametrize("seed", range(20))
def test_loans_by_weight_are_what_pouring_drop_by_drop_gives(seed):
    draw = random.Random(seed)
    weights = {"x": 3, "y": 1, "z": Fraction(1, 2)}
    network = weighted(
        {("hub", leaf): UNIT * draw.randint(1, 3) for leaf in "abcd"} | {("hub", "sink"): 4 * UNIT}, weights
    )
    calls = [(draw.choice("abcd"), "sink", draw.choice("xyz"), UNIT * draw.randint(1, 30) // 10) for _ in range(7)]
    _, loans = loans_at_rest(Settings(network, FAIR), calls)
    poured, paths = [0.01] * len(calls), [network.path(src, dst) for src, dst, *_ in calls]
    room = {
        link: network.capacity(link) / UNIT - 0.01 * sum(link in path for path in paths) for link in network.links()
    }
    while growing := [
        at for at, path in enumerate(paths) if poured[at] < calls[at][3] / UNIT and min(map(room.get, path)) > 0
    ]:
        for at in growing:
            drop = 0.001 * weights[calls[at][2]] / sum(calls[other][2] == calls[at][2] for other in growing)
            poured[at] += drop
            room |= {link: room[link] - drop for link in paths[at]}
    assert [loan / UNIT + 0.01 for loan in loans] == pytest.approx(poured, abs=0.02)
    assert all(
        sum(loan + UNIT // 100 for loan, path in zip(loans, paths, strict=True) if link in path)
        <= network.capacity(link)
        for link in room
    )
