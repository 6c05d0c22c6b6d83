"""The nodes of a history: agents with the real holder and listener, and plain clients written from the manual."""

import json
from collections import defaultdict

from callsched_agents.core.borrowing import Borrowing
from callsched_agents.core.holder import Holder
from callsched_agents.core.holding import ACTIVE, OVER, Holding
from callsched_agents.core.listener import Listener
from callsched_protocol.amounts import exact_text
from callsched_protocol.events import EVENTS, REPLY
from callsched_protocol.loans import LOANS, LOANS_HEAD
from callsched_protocol.presence import decode_presence
from callsched_protocol.roster import Roster
from callsched_protocol.times import SECOND
from tests.histories.world import TOPICS, Process


class Transfer:
    """A user's block under a call."""

    def __init__(self, agent, dst, bandwidth, duration_ns, priority=0, lease_ns=0, call_id=None):
        self.agent, self.dst, self.bandwidth, self.duration_ns = agent, dst, bandwidth, duration_ns
        self.borrowing, draw = None, agent.world.random
        if agent.world.has_ceilings and call_id is None and draw.random() < 0.7:
            self.bandwidth //= draw.choice([1, 3, 10])
            ceiling = draw.choice(["100%", "100%", "60%", exact_text(2 * self.bandwidth)])
            self.borrowing = Borrowing(ceiling, follows_later=draw.random() < 0.3)
        self.holding = Holding(
            dst, exact_text(self.bandwidth), priority, lease_ns, call_id, self._on_change, self.borrowing
        )
        if agent.world.settings.policy.by_service:
            self.holding.group = draw.choice([None, "team", "team", "job"])
        self.loan = 0  # what it sends beyond its floor
        self._is_applying = False
        self._late_until_ns = 0  # it has hung, and may have too little time left for the next rate
        self.starts = 0
        self.is_sending = False
        self.fate = None

    @property
    def node(self):
        return self.agent.node

    @property
    def id(self):
        return self.holding.id

    def begin(self):
        if self.fate is None and self.agent.is_alive:
            self.agent.transfers.append(self)
            self.agent.holder.open(self.agent.now, self.holding)
            self.agent.flush()
        else:
            self.fate = self.fate or "killed"

    def end(self, fate):
        if fate == "served" and self.agent.world.holds_calls_open:
            self.agent.world.later(SECOND, self.end, fate)
        elif self.fate is None:
            self.fate = fate
            if self.is_sending:
                self.is_sending = False
                self.agent.world.stop_traffic(self.agent.node, self.dst, self.bandwidth + self.loan)
            if self.agent.is_alive:
                self.agent.holder.close(self.agent.now, self.holding)
                self.agent.flush()

    def _on_change(self):
        world, holding = self.agent.world, self.holding
        if self.borrowing and self.is_sending:
            self._follow_rate()
            if holding.phase is ACTIVE:
                return
        if holding.phase is ACTIVE:
            self.starts += 1
            assert self.starts == 1, "a call was admitted twice"
            self.is_sending = True
            world.start_traffic(self.agent.node, self.dst, self.bandwidth)
            world.later(self.duration_ns, self.end, "served")
        elif holding.phase is OVER:  # stopping takes a while
            within_ns = min(holding.lease_ns, world.settings.loan_ns) if self.loan else holding.lease_ns
            is_late = world.now < self._late_until_ns
            assert holding.error.reason != "rate" or is_late, "a call is lost, though it follows its rate in time"
            world.later(world.random.uniform(0, within_ns / 20), self.end, holding.error.reason)

    def _follow_rate(self):
        if not self.borrowing.follows_later:
            self._send_beyond_floor(self.holding.loan_at(self.agent.now))
        elif not self._is_applying:
            self._is_applying = True
            self.agent.world.later(0, self._apply)

    def _apply(self):
        """As `on_rate` does: a raise may count from its start, and a lowering only from its end, if it has one."""
        world, agent = self.agent.world, self.agent
        if self.fate or self.holding.phase is not ACTIVE or self.holding.loan_at(agent.now) == self.loan:
            self._is_applying = False
            return
        loan = agent.holder.borrowings.start_applying(agent.now, self.holding)
        self._send_beyond_floor(max(loan, self.loan))
        hangs = world.weather.repeat and world.random.random() < 0.05
        if hangs:
            self._late_until_ns = world.now + world.settings.loan_ns * 9 // 4
        world.later(world.settings.loan_ns * (2 if hangs else world.random.random() / 10), self._applied, loan)
        agent.flush()

    def _applied(self, loan):
        if not self.fate:
            self._send_beyond_floor(loan)
            self.agent.holder.borrowings.applied(self.agent.now, self.holding, loan)
            self.agent.flush()
            self._apply()

    def _send_beyond_floor(self, loan):
        world, more, self.loan = self.agent.world, loan - self.loan, loan
        if more:
            (world.start_traffic if more > 0 else world.stop_traffic)(self.agent.node, self.dst, abs(more))


class AgentProcess(Process):
    def __init__(self, world, node, tag, listens=False, broker=None):
        super().__init__(world, broker)
        self.node, self.tag = node, tag
        self.holder = Holder(node, tag)
        self.roster = Roster()
        self.listener = Listener(node) if listens else None
        self.heard = defaultdict(list)
        self.transfers = []
        self.topics = [TOPICS.of("event", node), TOPICS.of("reply", node), TOPICS.every("controller")]
        self.connect()
        if listens:
            self._sync()

    def kill(self):
        self.die()
        for transfer in self.transfers:
            transfer.end("killed")

    def on_connection(self):
        if self.is_connected:
            self.holder.say_all_again(self.now)
            self.flush()
        else:
            self.roster.controllers.clear()

    def receive(self, topic, payload, is_retained):
        kind, name = TOPICS.split(topic)
        if kind == "controller":
            if self.roster.hear(name, decode_presence(payload), is_retained):
                self.on_connection()
            return
        if kind == "event":
            events = EVENTS.validate_json(payload)
            for event in events:
                self.holder.on_event(self.now, event)
        elif payload.startswith(LOANS_HEAD):
            events = []
            self.holder.borrowings.on_loans(self.now, LOANS.validate_json(payload).loans)
        else:
            reply = REPLY.validate_json(payload)
            events = reply.events if reply.token.startswith(self.tag) else []
            self.holder.on_reply(self.now, reply)
        for event in events if self.listener else ():
            for news in self.listener.news_in(event):
                if news.src != self.node:
                    self.heard[news.src, news.id].append(news.type)
        self.flush()

    def flush(self):
        for payload in self.holder.take_payloads(self.now):
            self.publish(TOPICS.of("request", self.node), payload)
        self.wake_at(self.holder.next_deadline())

    on_timer = flush

    def _sync(self):
        if self.is_alive:
            for payload in self.listener.sync(self.tag):
                self.publish(TOPICS.of("sync", self.node), payload)
            self.world.later(self.listener.sync_interval_ns, self._sync)


class PlainTransfer(Process):
    """One call by a client that only repeats its setup. It reads no announcement, and so answers no roll call."""

    def __init__(self, world, node, tag, dst, bandwidth, duration_ns, lease_ns, broker=None):
        super().__init__(world, broker)
        self.node, self.dst, self.bandwidth, self.duration_ns, self.lease_ns = (
            node,
            dst,
            bandwidth,
            duration_ns,
            lease_ns,
        )
        self.tag, self.fate, self.starts, self.is_sending = tag, None, 0, False
        self.topics = [TOPICS.of("event", node)]
        self._attempt = 0
        self._sent_ns = {}  # by token
        self._repeat_ns = self._gives_up_ns = 0

    @property
    def id(self):
        return f"{self.tag}-{self._attempt}"

    def begin(self):
        self.connect()
        self.on_timer()

    def end(self, fate):
        if self.fate is None:
            self.fate = fate
            if self.is_sending:
                self.is_sending = False
                self.world.stop_traffic(self.node, self.dst, self.bandwidth)
            self._request("teardown")
            self.die()

    def on_timer(self):
        if self.is_sending and self.now >= self._gives_up_ns:
            self.end("expired")
            return
        if self.now >= self._repeat_ns:
            token, self._repeat_ns = f"{self.id}.{len(self._sent_ns)}", self.now + self.lease_ns // 3
            self._sent_ns[token] = self.now
            terms = {"dst": self.dst, "bandwidth": exact_text(self.bandwidth), "lease": self.lease_ns / SECOND}
            self._request("setup", **terms, token=token, confirms=True, active=self.is_sending)
        self.wake_at(min(self._repeat_ns, self._gives_up_ns) if self.is_sending else self._repeat_ns)

    def receive(self, topic, payload, is_retained):
        for event in json.loads(payload):
            if (event["src"], event["id"]) != (self.node, self.id) or self.fate:
                continue
            if event["type"] == "admitted" and "token" in event:
                self._on_confirmed(self._sent_ns[event["token"]] + self.lease_ns * 9 // 10)
            elif event["type"] == "admitted":
                self._repeat_ns = 0  # only the answer to a setup says from when the lease counts
            elif event.get("reason") == "expired" and not self.is_sending:
                self._attempt += 1
            elif "reason" in event:
                self.end(event["reason"])
        if not self.fate:
            self.on_timer()

    def _on_confirmed(self, until_ns):
        self._gives_up_ns = max(self._gives_up_ns, until_ns)
        if not self.is_sending and self.now < until_ns - self.lease_ns // 2:
            self.is_sending, self.starts = True, 1
            self.world.start_traffic(self.node, self.dst, self.bandwidth)
            self.world.later(self.duration_ns, self.end, "served")

    def _request(self, kind, **fields):
        request = {"type": kind, "id": self.id, "holder": self.tag, **fields}
        self.publish(TOPICS.of("request", self.node), json.dumps(request).encode())
