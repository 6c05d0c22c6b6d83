"""One seeded history in which an operator changes the network, and the clock runs through its timetables."""

import random
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from zoneinfo import ZoneInfo

from callsched_agents.core.holding import ACTIVE
from callsched_controller.network import Tree
from callsched_controller.network.calendar import Calendar
from callsched_controller.network.timetables import EVERY_DAY, Entry, Line
from callsched_controller.scheduling.policies import POLICIES
from callsched_controller.settings import Settings
from callsched_protocol.amounts import UNIT, Share, parse_capacity
from callsched_protocol.times import SECOND
from tests.histories.agents import AgentProcess, PlainTransfer, Transfer
from tests.histories.changing_world import ChangingController, ChangingWorld
from tests.histories.controllers import Journal
from tests.histories.history import LEASE_NS, OF_THE_PAPER, STORM_NS, Storm
from tests.histories.world import MILLISECOND, Weather

CALENDAR = Calendar(ZoneInfo("Europe/Berlin"))
NOON_NS = 1_800_010_800 * SECOND
NOON = 12 * 3600
CAPACITIES = [UNIT, UNIT, 2 * UNIT, UNIT // 2]


def changing_history(seed, policy=None):
    """In a gentle one nothing fails, so no call may be lost, and one controller may not pause."""
    operator = Operator(seed, policy)
    world, draw = operator.world, operator.draw
    is_gentle = operator.changes_one_at_a_time = world.weather.keeps_order = draw.random() < 0.35
    agents = add_transfers(world, operator.names, with_plain_clients=is_gentle)
    storm = (
        None if is_gentle else Storm(world, agents, [each for each in world.transfers if isinstance(each, Transfer)])
    )
    for _ in range(draw.randint(0, 3)):
        world.later(draw.uniform(0, STORM_NS), operator.change)
    for _ in range(draw.choice([0, 0, 2])):
        world.later(draw.uniform(0, STORM_NS), world.set_wall_clock, draw.randint(-8, 8) * SECOND)
    for second in range(30):  # just after every step
        world.later(-world.wall_ns % SECOND + second * SECOND + 60 * MILLISECOND, world.check_loans)
    world.run_for(STORM_NS)
    world.weather = Weather(keeps_order=is_gentle)
    assert world.poll(lambda: not (storm and storm.open_faults), 60 * SECOND)
    world.run_for(draw.choice([1, 12]) * SECOND)
    operator.open_every_link()
    assert world.poll(lambda: all(transfer.fate for transfer in world.transfers), 400 * SECOND), (
        "a call is never served"
    )
    assert world.poll(lambda: not world.in_flight and world.is_empty(), 60 * SECOND), "something stays booked"
    fates = Counter(transfer.fate for transfer in world.transfers)
    if is_gentle:
        assert set(fates) <= {"served", "too_large", "unknown_node"}, fates
        assert all(transfer.fate == "served" for transfer in world.transfers if transfer.starts), "a call is cut off"
        assert operator.has_had_several or not world.excuses.has_anyone_recovered, "one controller pauses"
        world.counts["histories in which no call may be lost"] = 1
    return world.counts + Counter({f"call {fate}": count for fate, count in fates.items()})


def changing_fair_history(seed):
    return changing_history(seed, "fair")


class SharingTransfer(Transfer):
    def __init__(self, agent, dst, percent, duration_ns):
        super().__init__(agent, dst, UNIT // 100, duration_ns)
        self.share, self.holding.bandwidth = Share(Fraction(percent, 100)), f"{percent}%"

    def _on_change(self):
        if self.holding.phase is ACTIVE and not self.starts:
            world, self.bandwidth = self.agent.world, parse_capacity(self.holding.bandwidth)
            views = world.admission_of(self).capacities
            assert self.bandwidth in {self.share.of(view.bottleneck(self.node, self.dst)) for view in views}
            world.counts["shares admitted"] += 1
        super()._on_change()


def add_transfers(world, names, with_plain_clients):
    draw = world.random
    present = sorted(world.network.levels)
    nodes = [*draw.choices(present, k=draw.randint(2, 4)), draw.choice(names)]
    agents = [AgentProcess(world, node, f"a{number}") for number, node in enumerate(nodes)]
    for number in range(draw.randint(6, 18)):
        agent, kind = draw.choice(agents), draw.random()
        dst = draw.choice([node for node in (*present, *present, *names) if node != agent.node])
        bandwidth, duration_ns = UNIT * draw.randint(1, 6) // 8, draw.uniform(0, draw.choice([2, 16]) * SECOND)
        if kind < 0.2:
            transfer = SharingTransfer(agent, dst, draw.choice([25, 50, 100]), duration_ns)
        elif kind < 0.4 and with_plain_clients:
            transfer = PlainTransfer(world, agent.node, f"plain{number}", dst, bandwidth, duration_ns, 2 * LEASE_NS)
        else:
            transfer = Transfer(agent, dst, bandwidth, duration_ns, draw.choice([0, 0, 0, 1]))
        world.transfers.append(transfer)
        world.later(draw.choice([0, draw.uniform(0, STORM_NS), draw.uniform(0, STORM_NS)]), transfer.begin)
    return agents


class Operator:
    """Edits the network's file, and brings it to each controller by SIGHUP or by a restart, as the manual says."""

    def __init__(self, seed, policy):
        draw = self.draw = random.Random(seed)
        self.names = [f"n{number}" for number in range(draw.randint(5, 11))]
        self.parents, self.links, self.is_duplex = {}, {}, draw.random() < 0.2
        self.parents[self.names[0]] = None
        for name in self.names[1:-2]:
            self._add(name)
        self.changes_one_at_a_time, self._busy_until_ns = False, 0
        policy = POLICIES[policy or draw.choice(OF_THE_PAPER)]
        settings = Settings(self._tree(), policy, draw.choice([None, None, SECOND // 2]), LEASE_NS, loan_ns=2 * SECOND)
        world = self.world = ChangingWorld(draw.random(), settings, NOON_NS)
        world.has_ceilings = draw.random() < 0.5
        self.layout = draw.choice(["one controller", "a standby", "two controllers", "one per root", "one per root"])
        self.has_had_several = self.layout in ("two controllers", "one per root")
        world.counts[f"set-up with {self.layout}"] = 1
        roots = world.network.roots
        shares = {"two controllers": [roots[::2], roots[1::2]], "one per root": [[root] for root in roots]}
        for share in filter(None, shares.get(self.layout, [None])) if self.has_had_several else [()]:
            self._hire(share, Journal(world, is_shared=self.layout == "a standby")).start()
        assert world.run(world.is_served, 5 * SECOND), "the controllers do not come up"
        if self.layout == "a standby":
            self._hire((), world.controllers[0].journal).start()

    def change(self):
        world, draw = self.world, self.draw
        if self.changes_one_at_a_time and world.now < self._busy_until_ns:
            return
        self._busy_until_ns = world.now + 7 * SECOND
        edits = [self._add_site, self._add_site, self._remove_node, self._close_site, self._move_branch]
        for edit in draw.choices(
            [*edits, self._insert_switch, self._redraw_link, self._redraw_link], k=draw.randint(1, 2)
        ):
            if edit() is not False:
                world.counts[f"change: {edit.__name__[1:].replace('_', ' ')}"] += 1
        self._hand_out(self._tree(), may_regroup=draw.random() < 0.15)

    def open_every_link(self):
        def is_in_force():
            digests = {
                (each.settings.network.capacity_digest, each.settings.network.shape_digest) for each in world.engines()
            }
            return world.is_served() and digests == {(network.capacity_digest, network.shape_digest)}

        world = self.world
        self.links = {
            node: (2 * UNIT, Line(2 * UNIT) if line.is_duplex else Line()) for node, (_, line) in self.links.items()
        }
        network = self._tree()
        for _ in range(4):  # a SIGHUP is lost on a controller that is not leading yet
            self._hand_out(network, may_regroup=False)
            if world.poll(is_in_force, 40 * SECOND):
                return
        raise AssertionError("the last network is never in force")

    def _hand_out(self, network, may_regroup):
        world, draw = self.world, self.draw
        world.network = network
        shares = self._share_out(network) if self.has_had_several else dict.fromkeys(world.controllers, ())
        if may_regroup and self.layout != "a standby":
            shares, self.has_had_several = self._regroup(network, shares), True
            world.counts["change: other --roots"] += 1
        for controller, share in shares.items():
            controller.is_retired = share is None
            if share is not None:
                controller.settings = replace(world.settings, network=network, only_roots=tuple(share))
            delay_ns = draw.uniform(0, draw.choice([1, 25]) * SECOND // 10)
            world.later(delay_ns, self._tell, controller, network, draw.random() < 0.3)

    def _share_out(self, network):
        world, draw = self.world, self.draw
        free, shares = list(network.roots), {}
        for controller in world.controllers:
            given = () if controller.is_retired else controller.settings.only_roots or network.roots
            shares[controller] = [root for root in free if root in given]
            free = [root for root in free if root not in given]
        for root in free:
            staying = [controller for controller in shares if not controller.is_retired]
            joins = self.layout == "two controllers" or draw.random() < 0.3
            shares.setdefault(draw.choice(staying) if joins and staying else self._hire([]), []).append(root)
        return {controller: share or None for controller, share in shares.items()}

    def _regroup(self, network, shares):
        staying = [controller for controller, share in shares.items() if share is not None]
        if len(staying) > 1:
            shares[staying[0]], shares[staying[1]] = shares[staying[0]] + shares[staying[1]], None
        elif len(network.roots) > 1:
            shares[staying[0]], shares[self._hire([])] = network.roots[1:], network.roots[:1]
        return shares

    def _tell(self, controller, network, prefers_restart):
        world = self.world
        if network is not world.network or controller not in world.controllers:
            return
        kept = set(controller.started_with or network.roots).intersection(network.roots)
        if controller.is_retired and (kept or not controller.is_alive):
            self._dismiss(controller)
        elif controller.core is None:
            controller.start()
        elif controller.is_retired or (kept == controller.settings.roots and not prefers_restart):
            controller.hang_up(network)
            world.counts["SIGHUP"] += 1
        elif controller.is_alive:
            self.draw.choice([controller.stop, controller.die])()
            world.later(self.draw.uniform(0, SECOND // 4), self._start_if_down, controller)
            world.counts["restart with another file"] += 1

    def _hire(self, roots, journal=None):
        controller = ChangingController(self.world, replace(self.world.settings, only_roots=tuple(roots)), journal)
        controller.on_refusal = lambda refusal: self._on_refusal(controller)
        return controller

    def _dismiss(self, controller):
        controller.stop()
        self.world.controllers.remove(controller)

    def _on_refusal(self, controller):
        """It has no root left, or was started before the others had the file."""
        if controller.is_retired:
            self._dismiss(controller)
        else:
            self.world.later(SECOND // 2, self._start_if_down, controller)

    def _start_if_down(self, controller):
        if not controller.is_alive:
            controller.start()

    def _tree(self):
        ends = {node: (node, self.parents[node]) for node in self.links}
        lines = {ends[node]: line for node, (_, line) in self.links.items()}
        own = {ends[node]: capacity for node, (capacity, _) in self.links.items()}
        weights = {"team": len(own) * UNIT}  # so that they change too
        return Tree(own, duplex=self.is_duplex, lines=lines, calendar=CALENDAR, weights=weights)

    def _random_link(self):
        draw = self.draw
        reverse = draw.choice([None, None, None, *CAPACITIES[1:]])
        starts = [NOON + draw.randint(0, 20) for _ in range(draw.choice([0, 0, 1, 3]))]
        entries = (
            Entry(
                EVERY_DAY,
                start,
                start + draw.randint(1, 8),
                draw.choice([0, UNIT // 4, *CAPACITIES]),
                reverse and draw.choice([None, 0, UNIT // 4]),
            )
            for start in starts
        )
        return draw.choice([*CAPACITIES * 4, 0]), Line(reverse, tuple(entries))

    def _add(self, name):
        self.parents[name], self.links[name] = self.draw.choice(list(self.parents)), self._random_link()

    def _spare_name(self):
        return next((name for name in self.draw.sample(self.names, len(self.names)) if name not in self.parents), None)

    def _add_site(self):
        return (name := self._spare_name()) is not None and self._add(name)

    def _insert_switch(self):
        if (name := self._spare_name()) is None:
            return False
        below = self.draw.choice(list(self.links))
        self.parents[name], self.links[name], self.parents[below] = self.parents[below], self._random_link(), name
        return True

    def _remove_node(self):
        if len(self.links) < 2:
            return False
        name = self.draw.choice(list(self.links))
        above = self.parents.pop(name)
        del self.links[name]
        self.parents = {node: above if parent == name else parent for node, parent in self.parents.items()}
        return True

    def _close_site(self):
        """Its switch goes with one of its hosts, and the others move elsewhere."""
        parents = self.parents
        hosts = [node for node in self.links if parents[node] in self.links and node not in parents.values()]
        if not hosts or len(self.links) < 3:
            return self._remove_node()
        host = self.draw.choice(hosts)
        switch = parents[host]
        elsewhere = [node for node in parents if not self._is_under(node, switch)]
        for node in (host, switch):
            del parents[node], self.links[node]
        parents.update({node: self.draw.choice(elsewhere) for node, parent in parents.items() if parent == switch})
        return True

    def _move_branch(self):
        name = self.draw.choice(list(self.links))
        self.parents[name] = self.draw.choice([node for node in self.parents if not self._is_under(node, name)])

    def _redraw_link(self):
        self.links[self.draw.choice(list(self.links))] = self._random_link()

    def _is_under(self, node, top):
        while node not in (top, None):
            node = self.parents[node]
        return node == top
