"""A deterministic world: a virtual clock, brokers that misbehave on cue, and a check of what holders believe."""

import heapq
import random
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import count

from callsched_protocol.times import SECOND
from callsched_protocol.topics import Topics
from tests.histories.excuses import Excuses

TOPICS = Topics()
MILLISECOND = SECOND // 1000


@dataclass
class Weather:
    """The chances of each fault, per message."""

    loss: float = 0
    repeat: float = 0
    lateness: float = 0
    longest_delay_ns: int = 20 * MILLISECOND
    keeps_order: bool = False


class World:
    def __init__(self, seed, settings):
        self.random = random.Random(seed)
        self.settings = settings
        self.network = settings.network
        self.now = 0
        self.weather = Weather()
        self.brokers = [Broker(self)]
        self.controllers = []
        self.is_cluster = False  # retained messages stay on their node, and no wildcard gets them
        self.is_bridge_up = True
        self.in_flight = 0
        self.in_use = Counter()  # by link, as the holders believe
        self.has_ceilings = False
        self.holds_calls_open = False
        self.excuses = Excuses(self)
        self.after_delivery = []  # checks
        self._agenda = []
        self._order = count()

    def later(self, delay_ns, action, *arguments):
        heapq.heappush(self._agenda, (self.now + int(delay_ns), next(self._order), action, arguments))

    def run(self, until, within_ns):
        """Returns whether `until` came true."""
        end = self.now + within_ns
        while not until():
            if not self._agenda or self._agenda[0][0] > end:
                self.now = end
                return False
            self.now, _, action, arguments = heapq.heappop(self._agenda)
            action(*arguments)
        return True

    def run_for(self, length_ns):
        self.run(bool, length_ns)

    def poll(self, until, within_ns):
        """Like `run`, but it looks only four times a second, which is much cheaper."""
        end = self.now + within_ns
        while not until():
            if self.now >= end:
                return False
            self.run_for(SECOND // 4)
        return True

    def settle(self):
        assert self.run(lambda: not self.in_flight, 600 * SECOND), "the messages never settle"

    def mend_bridge(self):
        """Each side hands the other all that it retains, and either may be the later."""
        self.is_bridge_up = True
        near, far = self.random.sample(self.brokers, 2)
        for source, target in ((near, far), (far, near)) if near.is_up and far.is_up else ():
            for topic, (payload, news) in list(source.retained.items()):
                target.take(topic, payload, True, news)

    def start_traffic(self, src, dst, bandwidth):
        for link in self.network.path(src, dst):
            self.in_use[link] += bandwidth
            if self.in_use[link] > self.network.capacity(link):
                self.excuses.on_overbooked(link)

    def stop_traffic(self, src, dst, bandwidth):
        for link in self.network.path(src, dst):
            self.in_use[link] -= bandwidth
            if self.in_use[link] <= self.network.capacity(link):
                self.excuses.on_mended(link)

    def engines(self):
        return [controller.engine for controller in self.controllers if controller.is_serving]

    def live_calls(self):
        return [call for engine in self.engines() for call in engine.calls.live()]

    def is_served(self):
        """Every root has one controller, which admits."""
        engines = self.engines()
        roots = [root for engine in engines if not engine.recovery_ns for root in engine.settings.roots]
        return bool(engines) and sorted(roots) == sorted(engines[0].settings.network.roots)

    def is_empty(self):
        return self.is_served() and not any(
            engine.waiting_count or engine.active_count or engine.peers.legs() or engine.ledger.loads
            for engine in self.engines()
        )


class Broker:
    """A broker on its own, one end of a bridge, or a node of a cluster."""

    def __init__(self, world):
        self.world = world
        self.is_up = True
        self.retained = {}  # payload and news, by topic
        self.told = defaultdict(dict)  # by life and topic: what it was last given to retain, whoever replaced that
        self.clients = {}
        self._readers = defaultdict(dict)

    def stop(self, forgets):
        self.is_up = False
        if forgets:
            self.retained.clear()
            self.told.clear()
        for client in list(self.clients):
            client.disconnect()

    def start(self):
        self.is_up = True
        if len(self.world.brokers) > 1 and not self.world.is_cluster and self.world.is_bridge_up:
            self.world.mend_bridge()

    def join(self, client):
        self.clients[client] = None
        self.change_topics(client, before=())

    def change_topics(self, client, before):
        for pattern in set(before).difference(client.topics):
            del self._readers[pattern][client]
        for pattern in client.topics:
            self._readers[pattern][client] = None
        wanted = set(client.topics).difference(before)
        for topic, (payload, news) in list(self.retained.items()):
            if topic in wanted or (not self.world.is_cluster and _wildcard(topic) in wanted):
                client.send_down(topic, payload, True, news)

    def leave(self, client):
        del self.clients[client]
        for pattern in client.topics:
            self._readers[pattern].pop(client, None)
        if client.will:
            self.publish(*client.will, retain=True)

    def publish(self, topic, payload, retain=False, news=None):
        """`news` is what a record of service lets its reader know, for `Excuses`."""
        world = self.world
        if not self.is_up:
            return
        self.take(topic, payload, retain, news)
        if world.is_bridge_up and len(world.brokers) > 1 and "/probe/" not in topic:
            for other in world.brokers:
                if other is not self and other.is_up:
                    other.take(topic, payload, retain and not world.is_cluster, news)

    def take(self, topic, payload, retain, news):
        if retain and payload:
            self.retained[topic] = (payload, news)
            if news:
                self.told[news.life][topic] = news.commits
        elif retain:
            self.retained.pop(topic, None)
        draw, weather = self.world.random, self.world.weather
        for reader in self._readers[topic] | self._readers[_wildcard(topic)]:
            if not (weather.loss and draw.random() < weather.loss):
                reader.send_down(topic, payload, False, news)
                if weather.repeat and draw.random() < weather.repeat:
                    reader.send_down(topic, payload, False, news)


def _wildcard(topic):
    return topic.rpartition("/")[0] + "/+"


class Process:
    """A client of a broker, with a clock of its own and one timer."""

    def __init__(self, world, broker=None):
        self.world = world
        self.broker = broker or world.brokers[0]
        self.topics = []
        self.will = None
        self.is_alive = True
        self.is_connected = False
        self.is_cut_off = False
        self.latency_ns = 0
        self.received = Counter()  # messages, by their kind of topic
        self.clock_rate = 1000
        self.clock_offset_ns = 10**6 * SECOND
        self._session = 0
        self._last_due_ns = 0
        self._timer_ns = None
        self._put_off = None  # what it has yet to notice, while it is frozen

    @property
    def now(self):
        return self.world.now * self.clock_rate // 1000 + self.clock_offset_ns

    @property
    def is_frozen(self):
        return self._put_off is not None

    @property
    def is_prompt(self):
        """Nothing keeps it from hearing and answering at once."""
        world = self.world
        is_reachable = self.is_connected and world.is_bridge_up and not (self.is_cut_off or world.weather.loss)
        return is_reachable and not (self.is_frozen or self.latency_ns)

    def connect(self, session=None):
        if not self.is_alive or self.is_connected or session not in (None, self._session):
            return
        if self.is_cut_off or self.is_frozen or not self.broker.is_up:
            self._connect_later()
            return
        self.is_connected = True
        self.broker.join(self)
        self.on_connection()

    def read_topics(self, topics):
        before, self.topics = self.topics, topics
        if self.is_connected:
            self.broker.change_topics(self, before)

    def disconnect(self):
        if self.is_connected:
            self.is_connected = False
            self._session += 1
            self.broker.leave(self)
            if self.is_alive:
                self._notice(self.on_connection)
                self._connect_later()

    def die(self):
        self.is_alive, self._put_off, self._timer_ns = False, None, None
        self.disconnect()
        self._session += 1

    def freeze(self):
        if self._put_off is None:
            self._put_off = []

    def thaw(self):
        put_off, self._put_off = self._put_off or [], None
        for action, arguments in put_off:
            self._notice(action, *arguments)

    def publish(self, topic, payload, retain=False, news=None):
        if self.is_connected and not self.is_cut_off:
            self.broker.publish(topic, payload, retain, news)

    def send_down(self, topic, payload, is_retained, news):
        world, weather = self.world, self.world.weather
        is_late = weather.lateness and not is_retained and world.random.random() < weather.lateness
        delay_ns = self.latency_ns + world.random.random() * (12 * SECOND if is_late else weather.longest_delay_ns)
        if is_retained:  # these come with the subscription, before anything else
            delay_ns = self.latency_ns
        elif weather.keeps_order:
            self._last_due_ns = max(self._last_due_ns, world.now + int(delay_ns))
            delay_ns = self._last_due_ns - world.now
        world.in_flight += 1
        world.later(delay_ns, self._deliver, self._session, topic, payload, is_retained, news)

    def wake_at(self, time_ns):
        if time_ns is not None and (self._timer_ns is None or time_ns < self._timer_ns):
            self._timer_ns = time_ns
            self.world.later(max(time_ns - self.now, 0) * 1000 // self.clock_rate + 2, self._ring, time_ns)

    def on_connection(self):
        pass

    def on_news(self, news):
        pass

    def _connect_later(self):
        self.world.later(self.world.random.uniform(SECOND // 4, SECOND // 2), self.connect, self._session)

    def _notice(self, action, *arguments):
        if self._put_off is not None:
            self._put_off.append((action, arguments))
        elif self.is_alive:
            action(*arguments)

    def _deliver(self, session, topic, payload, is_retained, news):
        self.world.in_flight -= 1
        if session == self._session and self.is_cut_off and is_retained:
            self.disconnect()  # TCP loses no single packet of a subscription's answer
        elif session == self._session and not self.is_cut_off:
            self.received[TOPICS.split(topic)[0]] += 1
            if news:
                self._notice(self.on_news, news)
            self._notice(self.receive, topic, payload, is_retained)
        for check in self.world.after_delivery:
            check(self)

    def _ring(self, time_ns):
        if time_ns == self._timer_ns:
            self._timer_ns = None
            self._notice(self.on_timer)
