"""A world whose tree, capacities and time of day change, and what its links may carry then.

Floors may drain, so a link may be over its capacity. But every call must have fitted beside those admitted before it,
under the network in force when it was admitted; and loans must fit at every moment, but for a while after a surprise.
"""

from collections import Counter, defaultdict
from itertools import pairwise
from typing import NamedTuple

from callsched_controller.engine.cluster.leg import Leg
from callsched_controller.network import Network
from callsched_controller.network.calendar import Dial
from callsched_controller.network.outlook import next_step
from callsched_controller.operating.reporting import make_report
from callsched_protocol.operators.messages import StatusRequest
from callsched_protocol.times import SECOND
from tests.histories.controllers import ControllerProcess
from tests.histories.world import MILLISECOND, World

WALL_TOLERANCE_NS = 50 * MILLISECOND


class Admission(NamedTuple):
    number: int
    network: Network  # its home's
    capacities: list  # each network of that shape that some controller may have gone by, as its timetable then had it


class ChangingWorld(World):
    def __init__(self, seed, settings, wall_ns):
        super().__init__(seed, settings)
        self.transfers = []
        self.counts = Counter()
        self.wall_ahead_ns = wall_ns
        self.surprised_ns = 0
        self.granted_ns = defaultdict(dict)  # on the wall clock: by source and id, and then by owner
        self._timeline = []  # every network that a controller has put in force, with the next admission's number
        self._numbers = 0
        self._latest = {}  # admissions, by source and id
        self._believed = {}  # by transfer

    @property
    def wall_ns(self):
        return self.now + self.wall_ahead_ns

    def set_wall_clock(self, by_ns):
        self.wall_ahead_ns, self.surprised_ns = self.wall_ahead_ns + by_ns, self.now
        for controller in list(self.controllers):
            controller.poke()

    def on_in_force(self, network):
        self._timeline.append((self._numbers, self.now, network))
        self.surprised_ns = self.now

    def on_admitted(self, controller, call):
        self._numbers += 1
        network = controller.core.settings.network
        versions = [network]
        if not controller.core.settings.is_central:  # owners may read a file sooner or later than the home
            since_ns = self.now - (controller.now - call.arrived_ns) * 2
            versions += [each for _, time_ns, each in self._timeline if time_ns >= since_ns]
            versions += [other.earlier for other in self.controllers] + [other.in_force for other in self.controllers]
        views = self._views(network, versions, self.wall_ns)
        for granted_ns in self.granted_ns[call.src, call.id].values():
            # An owner's clock may reach a step after the home's. Before any later step, the home must ask again.
            step_ns = next_step(network, granted_ns + 2 * WALL_TOLERANCE_NS)
            if step_ns is None or step_ns > self.wall_ns:
                views += self._views(network, versions, granted_ns)
        self._latest[call.src, call.id] = Admission(self._numbers, network, views)

    def admission_of(self, transfer):
        if transfer not in self._believed:
            self._believed[transfer] = self._latest[transfer.node, transfer.id]
        return self._believed[transfer]

    def start_traffic(self, src, dst, bandwidth):
        sending = [transfer for transfer in self.transfers if transfer.is_sending]
        for transfer in sending:
            admission = self.admission_of(transfer)
            earlier = [other for other in sending if self.admission_of(other).number <= admission.number]
            floors = self._loads(earlier, admission, lambda other: other.bandwidth)
            for link in admission.network.path(transfer.node, transfer.dst):
                room = max(view.capacity(link) for view in admission.capacities)
                assert floors[link] <= room, f"{link} is overbooked at {self.now / SECOND:.3f} s, by {transfer.id}"
        self.check_loans()

    def stop_traffic(self, src, dst, bandwidth):
        pass

    def check_loans(self):
        networks = [controller.in_force for controller in self.controllers if controller.in_force]
        is_settled = self.now > self.surprised_ns + self.settings.loan_ns * 11 // 10 + SECOND
        if not is_settled or len({network.shape_digest for network in networks}) != 1:
            return
        now = Admission(self._numbers, networks[0], self._views(networks[0], networks, self.wall_ns))
        sending = [transfer for transfer in self.transfers if transfer.is_sending]
        floors = self._loads(sending, now, lambda transfer: transfer.bandwidth)
        self.counts["checks of a link that drains"] += any(
            floors[link] > now.capacities[0].capacity(link) for link in floors
        )
        for link, lent in self._loads(sending, now, lambda transfer: getattr(transfer, "loan", 0)).items():
            room = max(view.capacity(link) for view in now.capacities)
            assert not lent or floors[link] + lent <= room, (
                f"{link} is lent beyond its room at {self.now / SECOND:.3f} s"
            )
            self.counts["checks of a link with loans"] += bool(lent)

    def _views(self, shape, networks, wall_ns):
        times = (wall_ns, wall_ns - WALL_TOLERANCE_NS, wall_ns + WALL_TOLERANCE_NS)
        alike = {id(each): each for each in networks if each and each.shape_digest == shape.shape_digest}
        return [network.at(time_ns) for network in alike.values() for time_ns in times]

    def _loads(self, transfers, admission, amount_of):
        loads = Counter()
        for transfer in transfers:
            for link in self._path(transfer, admission):
                loads[link] += amount_of(transfer)
        return loads

    def _path(self, transfer, later):
        """If an end has gone: the links that were on its path in every tree since, and still lead along it."""
        network, own = later.network, self.admission_of(transfer)
        if transfer.node in network and transfer.dst in network:
            return network.path(transfer.node, transfer.dst)
        since = [network, *(each for number, _, each in self._timeline if own.number <= number <= later.number)]
        ends = transfer.node, transfer.dst
        paths = [_nodes_on(each, *ends) for each in (own.network, *since) if ends[0] in each and ends[1] in each]
        left = [node for node in paths[-1] if node in network]
        between = _nodes_on(network, left[0], left[-1]) if left else ()
        kept = set(pairwise(between)).intersection(*map(pairwise, paths))
        return [network.path(a, b)[0] for a, b in kept if all(b in each.neighbours.get(a, ()) for each in since)]


def _nodes_on(network, src, dst):
    nodes = [src]
    for link in network.path(src, dst):
        nodes += set(link) - {nodes[-1]}
    return nodes


class ChangingController(ControllerProcess):
    def __init__(self, world, settings, journal=None):
        super().__init__(world, settings, journal)
        self.in_force = self.earlier = None
        self.started_with = ()
        self.is_retired = False
        self._wall_ahead_ns = None

    def start(self, recovery_ns=None):
        if not self.is_retired:
            self.started_with, self._wall_ahead_ns = self.settings.only_roots, None
            super().start(recovery_ns)

    def hang_up(self, network):
        if self.is_alive:
            self.core.reload(network)
            self.work()

    def poke(self):
        if self.is_alive:
            self.work()

    def work(self):
        ahead_ns = self.world.wall_ns - self.now
        if self._wall_ahead_ns is None or abs(ahead_ns - self._wall_ahead_ns) >= WALL_TOLERANCE_NS:
            self._wall_ahead_ns = ahead_ns
            self.core.set_dial(Dial(ahead_ns))
        super().work()
        self._note_network()
        if self.is_alive and self.core.wire and self.engine.move.is_recent and self.engine.waiting_count:
            make_report(self.engine, self.now, self.core.name, StatusRequest("an operator looks"))

    on_timer = work

    def _note_network(self):
        if self.core.wire and (network := self.core.settings.network) is not self.in_force:
            if not self.in_force or network.capacity_digest != self.in_force.capacity_digest:
                self.earlier = self.in_force
                self.world.on_in_force(network)
            elif network.shape_digest != self.in_force.shape_digest:
                self.world.on_in_force(network)
            self.in_force = network

    def _observe(self, outcome):
        super()._observe(outcome)
        self._note_network()
        for leg in outcome.changes.values():
            if isinstance(leg, Leg):
                self.world.granted_ns[leg.src, leg.id][leg.owner] = self.world.wall_ns
        for call in outcome.admitted:
            self.world.on_admitted(self, call)
