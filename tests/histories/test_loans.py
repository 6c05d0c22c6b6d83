import json

import pytest

from callsched_agents.core.borrowing import Borrowing
from callsched_controller.engine import Engine
from callsched_controller.engine.cluster.loans import ClusterLoanDesk
from callsched_controller.engine.cluster.messages import Ask
from callsched_controller.engine.cluster.relay import Debt
from callsched_controller.engine.loans.gate import Gate
from callsched_controller.engine.loans.lender import Lender
from callsched_controller.engine.loans.tabs import Tabs
from callsched_controller.network import Star, Tree
from callsched_controller.settings import Settings
from callsched_protocol.amounts import UNIT
from callsched_protocol.borrower import Borrower
from callsched_protocol.times import SECOND
from tests.histories.agents import AgentProcess, Transfer
from tests.histories.controllers import served_world
from tests.histories.history import calm_elastic_history, play, stormy_elastic_history
from tests.histories.takeovers import TREES, takeover_elastic_history, tree_of
from tests.histories.world import TOPICS


@pytest.mark.parametrize("history", [calm_elastic_history, stormy_elastic_history, takeover_elastic_history])
def test_believed_rates_always_fit_and_come_to_be_fair(history):
    assert play(history, range(50 if history is takeover_elastic_history else 30))["loans at rest"] > 5


def test_a_floor_that_lsl_keeps_for_a_waiting_call_is_not_lent():
    assert stormy_elastic_history(1813)["loans at rest"] == 2


def test_an_owner_that_has_lost_its_journal_does_not_say_that_lent_room_is_back():
    def is_lent(outcome):
        (answer,) = [message for _, message in outcome.to_peers if message.type == "answer"]
        return answer.is_lent

    owner = Engine(Settings(tree_of(TREES[1]), only_roots=("west",)))
    owner.resume(0, recovery_ns=60 * SECOND)
    held = Ask("a", "x", "west", 1, "held", "c", UNIT // 2, 0, 1, 60 * SECOND, 4000, awaits_room=True)
    assert is_lent(owner.receive(0, [held]))
    owner.expire(60 * SECOND, 60 * SECOND)
    assert not is_lent(owner.receive(60 * SECOND, [held]))


def raises_before_it_lowers(monkeypatch):
    monkeypatch.setattr(Lender, "_spare", lambda lender, load: load.capacity)


def admits_before_the_room_is_back(monkeypatch):
    monkeypatch.setattr(Gate, "holds_back", lambda gate, claim: False)


def a_restart_forgets_the_loans(monkeypatch):
    monkeypatch.setattr(Tabs, "inherit", lambda tabs, tab: None)


def a_home_confirms_before_its_source(monkeypatch):
    monkeypatch.setattr(Debt, "confirm", lambda debt, in_use: Borrower.confirm(debt, 0))


@pytest.mark.parametrize(
    ("plant", "first_seed"),
    [
        (raises_before_it_lowers, 0),
        (admits_before_the_room_is_back, 0),
        (a_restart_forgets_the_loans, 120),
        (a_home_confirms_before_its_source, 5),
    ],
)
def test_a_planted_bug_is_found(plant, first_seed, monkeypatch):
    plant(monkeypatch)
    with pytest.raises(AssertionError, match="overbooked"):
        play(stormy_elastic_history, range(first_seed, first_seed + 300))


def borrowing(world, src, dst):
    transfer = Transfer(AgentProcess(world, src, f"tag-{src}"), dst, UNIT // 4, 60 * SECOND)
    transfer.borrowing = transfer.holding.borrowing = Borrowing("100%")
    transfer.begin()
    return transfer


def test_a_source_falls_back_before_an_owner_that_does_not_hear_its_home_lends_to_another(monkeypatch):
    links = [("core", "east"), ("core", "west"), ("east", "e1"), ("east", "e2"), ("west", "w1"), ("west", "w2")]
    tree = Tree(dict.fromkeys(links, UNIT))
    world = served_world(1, Settings(tree), [[root] for root in tree.roots])
    far, near = borrowing(world, "e1", "w1"), borrowing(world, "w2", "w1")
    assert world.run(lambda: far.loan == near.loan == UNIT // 4, 2 * SECOND)
    on_ask = ClusterLoanDesk.on_ask
    monkeypatch.setattr(ClusterLoanDesk, "on_ask", lambda desk, ask: ask.owner == "west" or on_ask(desk, ask))
    assert world.run(lambda: near.loan == UNIT // 2, 6 * SECOND)
    assert (far.is_sending, far.loan) == (True, 0)


def test_nothing_is_lent_while_a_released_controller_is_present():
    world = served_world(1, Settings(Star(UNIT)), [()])
    transfer = borrowing(world, "a", "b")
    assert world.run(lambda: transfer.loan, SECOND)
    for state, is_lent in ("standby", False), ("down", True):
        presence = json.dumps({"state": state, "roots": ["hub"]}).encode()
        world.brokers[0].publish(TOPICS.of("controller", "released"), presence, retain=True)
        world.run_for(SECOND)
        assert bool(transfer.loan) == is_lent
