"""One seeded history of starts and takeovers: journals, brokers, spares and standbys as operators really have them."""

from collections import Counter
from dataclasses import replace

from callsched_controller.network import Tree
from callsched_controller.scheduling.policies import POLICIES
from callsched_controller.settings import Settings
from callsched_protocol.amounts import UNIT
from callsched_protocol.times import SECOND
from tests.histories.agents import AgentProcess, PlainTransfer, Transfer
from tests.histories.controllers import ControllerProcess, Journal
from tests.histories.fairness import come_to_rest
from tests.histories.faults import STORM_NS, Faults
from tests.histories.history import OF_THE_PAPER
from tests.histories.world import MILLISECOND, Broker, Weather, World

LEASE_NS = 5 * SECOND

# Calls join leaves, so that the switches can get other names.
TREES = [
    ["hub a", "hub b", "hub c"],
    ["east west", "east a", "east b", "west c", "west d"],
    ["core east", "core west", "east a", "east b", "west c", "west d"],
]


def tree_of(links, capacity=UNIT, suffix=""):
    ends = (tuple(node + suffix * (len(node) > 1) for node in link.split()) for link in links)
    return Tree(dict.fromkeys(ends, capacity))


def takeover_history(seed, focus=None, has_ceilings=False):
    """`focus` names the only fault to use."""
    storm = Takeovers(seed, focus, has_ceilings)
    world, transfers = storm.world, storm.transfers
    world.run_for(STORM_NS)
    world.holds_calls_open = has_ceilings
    assert world.poll(lambda: not storm.faults.open_count, 60 * SECOND)
    world.weather, storm.newcomers_left = Weather(keeps_order=True), 0
    storm.calm_since_ns = world.now
    assert world.poll(storm.is_calm, 90 * SECOND), "the roots are not served again"
    if has_ceilings:
        storm.counts += come_to_rest(world, transfers)
    # Whatever still waits now must be served in full.
    waiters = [transfer for transfer in transfers if not transfer.fate and not transfer.starts]
    assert world.poll(lambda: all(transfer.fate for transfer in transfers), 300 * SECOND), "a call is never served"
    assert world.poll(world.is_empty, 60 * SECOND), "something stays booked"
    assert all(transfer.fate in ("served", "conflict") for transfer in waiters), "a call is lost after the healing"
    fates = Counter(transfer.fate for transfer in transfers)
    assert set(fates) <= {"served", "expired", "conflict", "rate"}, fates
    if storm.is_gentle and not world.excuses.counts:
        assert not fates["expired"], "a call is lost, though no outage was long"
        storm.counts["histories in which no call may be lost"] = 1
    if storm.backup != "a spare" and not storm.faults.have_hit_a_journal:
        assert not world.excuses.has_anyone_recovered, "admissions pause, though the journal is whole"
    return storm.counts + world.excuses.counts + Counter({f"call {fate}": count for fate, count in fates.items()})


def takeover_elastic_history(seed):
    return takeover_history(seed, has_ceilings=True)


class Takeovers:
    def __init__(self, seed, focus, has_ceilings):
        world = self.world = World(seed, Settings(tree_of(TREES[0])))
        world.has_ceilings = has_ceilings
        draw = self.draw = world.random
        self.counts, self.transfers, self.clients = Counter(), [], []
        self.faults = Faults(self)
        self.links, self.newcomers_left = draw.choice(TREES), 3
        # In a gentle history one fault comes and goes quickly, and the lease is long enough to ride it out.
        self.is_gentle = draw.random() < 0.3
        lease_ns = 2 * LEASE_NS if self.is_gentle else LEASE_NS
        policy = POLICIES[draw.choice(["ls", "ls", "ls", *OF_THE_PAPER])]
        world.network = tree_of(self.links)
        world.settings = Settings(world.network, policy, draw.choice([None, None, SECOND]), lease_ns)
        world.excuses.longest_lease_ns = lease_ns
        world.weather = Weather(longest_delay_ns=draw.choice([2, 30]) * MILLISECOND, keeps_order=True)
        self.brokers = draw.choice(["one broker", "one broker", "bridged brokers", "a cluster"])
        self.backup = draw.choice(["no backup", "no backup", "a spare", "a spare", "a standby"])
        self.counts.update(f"set-up with {what}" for what in (self.brokers, self.backup))
        world.brokers += [Broker(world) for _ in range(self.brokers != "one broker")]
        world.is_cluster = self.brokers == "a cluster"
        self.is_split_up = len(world.network.roots) > 1 and draw.random() < 0.5
        self.counts["set-up with several controllers"] = self.is_split_up
        world.excuses.is_hindered = lambda: self.is_split_up and (self.faults.open_count or not self._are_all_up())
        world.excuses.do_all_holders_answer = self._do_all_holders_answer
        self.start_fleet()
        assert world.run(world.is_served, 5 * SECOND), "the controllers do not come up"
        if self.backup != "no backup":
            self._start_backup()
        self._add_transfers(lease_ns)
        self.faults.plan(focus)

    def is_calm(self):
        """Served, and for so long that no rival, old call or late word is left to stir anything up."""
        if not self.world.is_served():
            self.calm_since_ns = self.world.now
        return self.world.now - self.calm_since_ns > 3 * SECOND

    def _do_all_holders_answer(self):
        present = [client for client in self.clients if client.is_alive]
        return not self.is_split_up and all(isinstance(each, AgentProcess) and each.is_prompt for each in present)

    def _are_all_up(self):
        roots = {root for engine in self.world.engines() for root in engine.settings.roots}
        return len(roots) == len(self.world.network.roots)

    def start_fleet(self, suffix=""):
        network = tree_of(self.links, suffix=suffix)
        for roots in [(root,) for root in network.roots] if self.is_split_up else [()]:
            settings = replace(self.world.settings, network=network, only_roots=roots)
            self._add_controller(settings, Journal(self.world, is_shared=self.backup == "a standby")).start()

    def _add_controller(self, settings, journal):
        controller = ControllerProcess(self.world, settings, journal, self.draw.choice(self.world.brokers))
        controller.clock_rate = self.draw.randint(970, 1030)
        controller.clock_offset_ns += self.draw.choice([0, 0, -3600, 3600]) * SECOND
        controller.on_refusal = lambda refusal: self._on_refusal(controller, refusal)
        controller.on_taking_up_roots = self._add_newcomer
        return controller

    def _start_backup(self):
        draw, leader = self.draw, self.draw.choice(self.world.controllers)
        settings = leader.settings
        if draw.random() < 0.3:
            self.counts["set-up with a backup that has other capacities"] = 1
            settings = replace(settings, network=tree_of(self.links, 2 * UNIT))
        if draw.random() < 0.3 and not self.is_gentle:
            self.counts["set-up with a backup that has another lease"] = 1
            settings = replace(settings, lease_ns=settings.lease_ns * 4 // 5)
        backup = self._add_controller(settings, leader.journal if leader.journal.is_shared else None)
        skips_recovery = draw.random() < 0.3
        self.counts["set-up with a backup started with --recover 0"] = skips_recovery
        backup.start(0 if skips_recovery else None)
        self.world.run(
            lambda: backup.is_serving or (backup.is_alive and backup.core.membership.is_standing_by), 15 * SECOND
        )
        assert backup.core.membership.is_standing_by, "a backup does not stand by for a healthy leader"
        backup.settings = replace(settings, network=leader.settings.network)  # the operator mends its file

    def _on_refusal(self, controller, refusal):
        assert "capacities" in refusal, refusal
        controller.settings = replace(controller.settings, network=self.world.network)
        self.faults.heal_later(controller.start, SECOND // 10)

    def _add_transfers(self, lease_ns):
        world, draw = self.world, self.draw
        leaves = [node for node in sorted(world.network.levels) if len(node) == 1]
        agents = self.agents = [
            AgentProcess(world, node, f"agent{number}", broker=draw.choice(world.brokers))
            for number, node in enumerate(draw.choices(leaves, k=2))
        ]
        self.clients += agents
        plain_share = draw.choice([0, 0.5, 1, 1])
        for number in range(draw.randint(2, 5)):
            agent = draw.choice(agents)
            src = draw.choice(leaves) if draw.random() < plain_share else None
            dst = draw.choice([leaf for leaf in leaves if leaf != (src or agent.node)])
            terms = (dst, UNIT * draw.choice([3, 6, 6, 6]) // 10, draw.uniform(0, draw.choice([2, 12]) * SECOND))
            if src:
                transfer = PlainTransfer(world, src, f"plain{number}", *terms, lease_ns, draw.choice(world.brokers))
                self.clients.append(transfer)
            else:
                transfer = Transfer(agent, *terms)
            self._begin_later(transfer)
        if agents[0].node == agents[1].node and not self.is_gentle:
            self.counts["set-up with two agents that ask for one id"] = 1
            self._add_twins(agents, next(leaf for leaf in leaves if leaf != agents[0].node))
        for client in self.clients:
            client.clock_rate = draw.randint(970, 1030)

    def add_plain_call(self, broker, ends=None):
        src, dst = ends or self.draw.sample("abc", 2)
        terms = (dst, UNIT * 6 // 10, 14 * SECOND, self.world.settings.lease_ns)
        transfer = PlainTransfer(self.world, src, f"late{len(self.transfers)}", *terms, broker)
        self.clients.append(transfer)
        self.transfers.append(transfer)
        self.world.later(0, transfer.begin)

    def _add_newcomer(self):
        """Just when a controller knows least, somebody asks for a link that is in use."""
        if self.newcomers_left and (sending := [transfer for transfer in self.transfers if transfer.is_sending]):
            self.newcomers_left -= 1
            agent, busy = self.draw.choice(self.agents), self.draw.choice(sending)
            dst = busy.dst if busy.dst != agent.node else next(leaf for leaf in "ab" if leaf != agent.node)
            self.transfers.append(Transfer(agent, dst, UNIT * 6 // 10, self.draw.choice([1, 1, 8]) * SECOND))
            self.world.later(0, self.transfers[-1].begin)

    def _add_twins(self, agents, dst):
        for agent in agents:
            self._begin_later(Transfer(agent, dst, UNIT * 6 // 10, 3 * SECOND, call_id="twin"))

    def _begin_later(self, transfer):
        self.transfers.append(transfer)
        self.world.later(self.draw.choice([0, self.draw.uniform(0, STORM_NS)]), transfer.begin)
