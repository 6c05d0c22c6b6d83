"""One seeded history: a random tree, controllers, calls and faults; safety throughout, and progress once healed."""

import json
import random
from collections import Counter
from dataclasses import replace

from callsched_controller.engine.calls import WAITING
from callsched_controller.network import Tree
from callsched_controller.scheduling.policies import POLICIES
from callsched_controller.settings import Settings
from callsched_protocol.amounts import UNIT
from callsched_protocol.times import SECOND
from tests.histories.agents import AgentProcess, Transfer
from tests.histories.controllers import ControllerProcess, Journal, served_world
from tests.histories.fairness import come_to_rest
from tests.histories.world import MILLISECOND, TOPICS, Weather

LEASE_NS = 6 * SECOND
STORM_NS = 12 * SECOND
WEIGHTS = {"team": 3 * UNIT}
OF_THE_PAPER = ("ls", "dbls", "lls", "lsl")


def random_world(seed, policy=None, guards=True, has_ceilings=False):
    draw = random.Random(seed)
    names = [f"n{number}" for number in range(draw.randint(3, 14))]
    draw.shuffle(names)
    reach = draw.choice([1, 3, 99])  # from chains to bushes
    capacities = draw.choice([[UNIT], [UNIT, 2 * UNIT, UNIT // 2]])
    links = {(draw.choice(names[:at][-reach:]), name): draw.choice(capacities) for at, name in enumerate(names) if at}
    tree = Tree(links, duplex=draw.random() < 0.3, weights=WEIGHTS if policy == "fair" else None)
    processes = draw.choice([1, 2, 3, 99, 99])
    shares = {}
    for number, root in enumerate(tree.roots):
        shares.setdefault(number if processes == 99 else draw.randrange(processes), []).append(root)
    max_wait_ns = draw.choice([None, None, 0, SECOND // 2]) if guards else None
    settings = Settings(tree, POLICIES[policy or draw.choice(OF_THE_PAPER)], max_wait_ns, LEASE_NS)
    if has_ceilings:
        settings = replace(settings, loan_ns=draw.choice([2, 5]) * SECOND)
    world = served_world(draw.random(), settings, shares.values())
    world.has_ceilings = has_ceilings
    return world


def random_terms(world, src):
    draw, network = world.random, world.network
    dst = draw.choice([node for node in network.levels if node != src])
    return dst, network.capacity(network.narrowest(src, dst)) * draw.randint(1, 6) // 6


def add_transfers(world, span_ns, longest_ns):
    draw = world.random
    nodes = draw.choices(sorted(world.network.levels), k=draw.randint(2, 6))
    agents = [AgentProcess(world, node, f"a{number}", listens=number == 0) for number, node in enumerate(nodes)]
    transfers = []
    for _ in range(draw.randint(6, 24)):
        agent = draw.choice(agents)
        duration_ns = draw.choice([0, draw.uniform(0, longest_ns / 10), draw.uniform(0, longest_ns)])
        transfer = Transfer(agent, *random_terms(world, agent.node), duration_ns, draw.choice([0, 0, 0, 1]))
        arrival_ns = draw.choice([0, draw.uniform(0, span_ns)])
        world.later(arrival_ns, transfer.begin)
        if draw.random() < 0.1:
            world.later(arrival_ns + draw.uniform(0, span_ns / 10), transfer.end, "withdrawn")
        transfers.append(transfer)
    return agents, transfers


def finish(world, agents, transfers):
    assert world.run(lambda: all(transfer.fate for transfer in transfers), 900 * SECOND), "a call is never served"
    assert world.run(lambda: not world.in_flight and world.is_empty(), 60 * SECOND), "something stays booked"
    listeners = [agent for agent in agents if agent.listener and agent.is_alive]
    assert world.run(lambda: not any(agent.listener.incoming for agent in listeners), 30 * SECOND), "an end was missed"
    for agent in listeners:
        assert all(types == ["admitted", "released"] for types in agent.heard.values()), agent.heard
    assert world.run(lambda: not any(agent.is_alive and agent.holder.ending for agent in agents), 30 * SECOND)
    return Counter(transfer.fate for transfer in transfers)


def check_nothing_waiting_fits(world):
    calls, network, used = world.live_calls(), world.network, Counter()
    for call in calls:
        for link in network.path(call.src, call.dst) if call.state is not WAITING else ():
            used[link] += call.bandwidth
    for call in calls:
        fits = all(used[link] + call.bandwidth <= network.capacity(link) for link in network.path(call.src, call.dst))
        assert not (fits and call.state is WAITING), f"{call.src} {call.id} fits, and waits"


def calm_history(seed, has_ceilings=False, policy=None):
    """Messages are delayed and reordered, and nothing else goes wrong. So every call must be served."""
    world = random_world(seed, policy, has_ceilings=has_ceilings)
    world.weather.longest_delay_ns = world.random.choice([1, 20, 60]) * MILLISECOND
    is_greedy = not world.settings.policy.by_levels and world.settings.max_wait_ns is None
    is_greedy &= not has_ceilings  # with no message under way, a call may still wait for an `on_rate`

    def check(receiver):
        if isinstance(receiver, ControllerProcess):
            receiver.check_books()
        if is_greedy and not world.in_flight:
            check_nothing_waiting_fits(world)

    world.after_delivery.append(check)
    agents, transfers = add_transfers(world, 2 * SECOND, SECOND)
    loans = Counter()
    if has_ceilings:
        world.run_for(SECOND)
        loans = come_to_rest(world, transfers)
    fates = finish(world, agents, transfers)
    assert set(fates) <= {"served", "withdrawn"}, fates
    return fates + loans


def stormy_history(seed, has_ceilings=False, policy=None):
    world = random_world(seed, policy, has_ceilings=has_ceilings)
    agents, transfers = add_transfers(world, STORM_NS, 10 * SECOND)
    storm = Storm(world, agents, transfers)
    if seed % 10 == 9 and storm.outage_ns > LEASE_NS:
        storm.strand_a_holder()
    world.run(lambda: False, STORM_NS)
    world.weather, world.holds_calls_open = Weather(), has_ceilings
    assert world.run(lambda: not storm.open_faults, 60 * SECOND)
    world.run(lambda: not world.in_flight, 12 * SECOND)
    world.run(lambda: False, LEASE_NS)
    loans = come_to_rest(world, transfers) if has_ceilings else Counter()
    # Whatever still waits now must be served in full.
    survivors = [transfer for transfer in transfers if not transfer.fate and not transfer.starts]
    fates = finish(world, agents, transfers)
    assert all(transfer.fate in ("served", "withdrawn", "cancelled") for transfer in survivors), fates
    return fates + loans


def calm_elastic_history(seed):
    return calm_history(seed, has_ceilings=True)


def stormy_elastic_history(seed):
    return stormy_history(seed, has_ceilings=True)


def fair_history(seed):
    """Each kind in turn, with groups."""
    return (calm_history, stormy_history)[seed % 3 > 0](seed, has_ceilings=seed % 2 == 1, policy="fair")


class Storm:
    def __init__(self, world, agents, transfers):
        self.world, self.agents, self.transfers = world, agents, transfers
        self.open_faults = 0
        draw = self.draw = world.random
        for process in [*world.controllers, *agents]:
            process.clock_rate = draw.randint(970, 1030)
        faults = [self.crash, self.crash, self.kill_agent, self.cancel, self.hang_up]
        # A controller that has forgotten calls must hear of them within a lease, so that comes with little other loss.
        if draw.random() < 0.25:
            world.weather = Weather(0.02, 0.1, 0, 50 * MILLISECOND)
            faults += [self.lose_journal, self.cut_power] * 2
        else:
            world.weather = Weather(*(draw.choice([0, 0.03, 0.25]) for _ in range(3)), 100 * MILLISECOND)
            faults += [self.partition, self.partition, self.restart_broker]
        self.outage_ns = SECOND if self.lose_journal in faults else 10 * SECOND
        for _ in range(draw.randint(1, 7)):
            world.later(draw.uniform(0, STORM_NS), draw.choice(faults))

    def heal_later(self, heal):
        def healed():
            self.open_faults -= 1
            heal()

        self.open_faults += 1
        self.world.later(self.draw.uniform(0, self.draw.choice([SECOND // 10, self.outage_ns])), healed)

    def restart_later(self, controller):
        def restart():
            controller.clock_offset_ns += self.draw.choice([0, 0, -3600 * SECOND, 3600 * SECOND])
            controller.start()

        controller.die()
        self.heal_later(restart)

    def running_controller(self):
        running = [controller for controller in self.world.controllers if controller.is_alive and not controller.dies]
        return self.draw.choice(running) if running else None

    def crash(self):
        if controller := self.running_controller():
            controller.dies = self.draw.choice(["before", "after"])
            controller.on_death = lambda: self.restart_later(controller)
            self.world.later(SECOND, setattr, controller, "dies", None)

    def lose_journal(self):
        if controller := self.running_controller():
            self.restart_later(controller)
            controller.journal = Journal(self.world)

    def cut_power(self):
        """The journal falls back to what it held a moment before."""

        def cut(controller, on_disk):
            if controller.is_alive and not controller.dies:
                self.restart_later(controller)
                controller.journal, on_disk.may_be_behind = on_disk, True

        if controller := self.running_controller():
            self.world.later(self.draw.uniform(0, 2 * SECOND), cut, controller, controller.journal.copy())

    def partition(self):
        process = self.draw.choice([*self.world.controllers, *self.agents])
        process.is_cut_off = True
        self.heal_later(lambda: setattr(process, "is_cut_off", False))

    def strand_a_holder(self):
        """It is cut off for longer than its lease, while another wants all that it has. Chance seldom does that."""
        world, node = self.world, self.agents[0].node
        dst = random_terms(world, node)[0]
        whole = world.network.capacity(world.network.narrowest(node, dst))
        holder, rival = (AgentProcess(world, node, tag) for tag in ("stranded", "rival"))
        pair = [Transfer(holder, dst, whole, 3 * LEASE_NS, priority=2), Transfer(rival, dst, whole, SECOND, priority=2)]
        self.agents += [holder, rival]
        self.transfers += pair
        pair[0].begin()
        world.later(SECOND, pair[1].begin)
        world.later(SECOND, setattr, holder, "is_cut_off", True)
        world.later(STORM_NS, setattr, holder, "is_cut_off", False)

    def restart_broker(self):
        (broker,) = self.world.brokers
        broker.stop(forgets=True)
        self.heal_later(broker.start)

    def kill_agent(self):
        self.draw.choice(self.agents).kill()

    def cancel(self):
        transfer = self.draw.choice([transfer for transfer in self.transfers if not transfer.fate] or self.transfers)
        for controller in self.world.controllers:
            controller.submit(lambda engine, now: engine.cancel(now, transfer.agent.node, transfer.holding.id))

    def hang_up(self):
        if sending := [transfer for transfer in self.transfers if transfer.is_sending]:
            transfer = self.draw.choice(sending)
            teardown = {"type": "teardown", "id": transfer.holding.id, "src": transfer.agent.node}
            self.world.brokers[0].publish(TOPICS.of("request", transfer.dst), json.dumps(teardown).encode())


def play(history, seeds):
    fates = Counter()
    for seed in seeds:
        try:
            fates += history(seed)
        except Exception as error:
            error.add_note(f"to see it again: python -m tests.histories {history.__name__} {seed} {seed + 1}")
            raise
    return fates
