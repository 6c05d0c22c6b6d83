import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from callsched_controller.engine import Engine
from callsched_controller.network import Star, Tree
from callsched_controller.scheduling import first_fit, waiting_list
from callsched_controller.scheduling.policies import POLICIES
from callsched_controller.settings import Settings
from callsched_protocol.amounts import UNIT
from callsched_protocol.requests import Setup, Teardown
from tests.support.reference import Rescan, separator_levels

TWELFTH = UNIT // 12
FIXED_ORDERS = [name for name, policy in POLICIES.items() if not policy.by_service]


@st.composite
def trees(draw):
    size = draw(st.integers(2, 9))
    is_star = draw(st.booleans())
    names = draw(st.permutations("abcdefghi"))
    capacity = st.sampled_from([UNIT, UNIT, UNIT // 2, 2 * UNIT])
    return {(names[0 if is_star else draw(st.integers(0, n - 1))], names[n]): draw(capacity) for n in range(1, size)}


setups = st.tuples(st.integers(0, 8), st.integers(0, 7), st.integers(1, 12), st.sampled_from([0, 0, 0, 1, -2]))
steps = st.lists(st.tuples(st.integers(0, 3), st.lists(setups | st.integers(0, 40), max_size=8)), max_size=25)


def play(network, reference, policy, max_wait, script):
    """A setup is (src, dst, twelfths, priority); a number tears a live call down."""
    engine = Engine(Settings.for_simulation(network, POLICIES[policy], max_wait))
    nodes, live, now, made = sorted(reference.graph), [], 0, 0
    for pause, actions in script:
        now += pause
        requests = []
        for action in actions:
            if isinstance(action, tuple):
                src = nodes[action[0] % len(nodes)]
                dst = [node for node in nodes if node != src][action[1] % (len(nodes) - 1)]
                made += 1
                live.append((src, str(made)))
                requests.append((src, Setup(str(made), dst, action[2] * TWELFTH, action[3])))
                reference.setup(now, src, str(made), dst, action[2] * TWELFTH, action[3])
            elif live:
                src, call_id = live.pop(action % len(live))
                requests.append((src, Teardown(call_id)))
                reference.teardown(src, call_id)
        admitted = [(call.src, call.id) for call in engine.step(now, requests).admitted]
        assert admitted == reference.read(now)
        assert (engine.waiting_count, engine.active_count) == (len(reference.waiting), len(reference.active))
    engine.step(now, [(src, Teardown(call_id)) for src, call_id in live])
    assert not engine.ledger.loads


@pytest.mark.parametrize("policy", FIXED_ORDERS)
@settings(max_examples=150)
@given(links=trees(), duplex=st.booleans(), max_wait=st.none() | st.integers(0, 6), script=steps)
def test_each_step_admits_what_a_rescan_admits(policy, links, duplex, max_wait, script):
    play(Tree(links, duplex=duplex), Rescan(links, policy, duplex, max_wait), policy, max_wait, script)


@pytest.mark.parametrize("policy", FIXED_ORDERS)
@pytest.mark.parametrize("seed", range(6))
def test_long_lists_on_an_open_star_and_on_trees(policy, seed, monkeypatch):
    monkeypatch.setattr(first_fit, "_FAN_OUT", 4)  # so that short lists make deep trees
    monkeypatch.setattr(waiting_list, "_CROWD", 2 if seed % 4 < 2 else 256)
    monkeypatch.setattr(waiting_list, "_SCANS_OF_A_CROWD", 3)
    draw = random.Random(seed)
    leaves = [f"n{n}" for n in range(draw.choice([2, 6, 12]))]
    duplex, max_wait = seed % 3 == 0, draw.choice([None, 20])
    if seed % 2:
        links = {("hub", leaf): UNIT for leaf in leaves}
        network = Star(UNIT, duplex=duplex)
    else:
        links = {(draw.choice(["top", *leaves[:n]]), leaf): UNIT for n, leaf in enumerate(leaves)}
        network = Tree(links, duplex=duplex)

    def action(step):
        if draw.random() < (0.8 if step < 40 else 0.35):
            return draw.randrange(99), draw.randrange(99), draw.randint(1, 12), draw.choice([0, 0, 0, 1])
        return draw.choice([0, 1, draw.randrange(999)])

    script = [(1, [action(step) for _ in range(draw.randrange(8))]) for step in range(150)]
    play(network, Rescan(links, policy, duplex, max_wait), policy, max_wait, script)


@given(links=trees())
def test_levels_follow_their_definition(links):
    tree = Tree(links)
    assert tree.levels == separator_levels(Rescan(links, "ls").graph)
    assert all(tree.home(node) in tree.roots for node in tree.levels)
