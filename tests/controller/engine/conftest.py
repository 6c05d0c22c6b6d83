import json
from dataclasses import replace

import pytest

from callsched_controller.core.wire import Wire
from callsched_controller.network import Star
from callsched_controller.settings import Settings
from callsched_protocol.amounts import UNIT
from callsched_protocol.times import SECOND
from callsched_protocol.topics import Topics


class Bench:
    """An engine behind its wire format, with a clock that the test moves and a journal in memory."""

    def __init__(self, network=None, **settings):
        self.settings = Settings(network or Star(UNIT), **settings)
        self.now = 0
        self.journal = {}
        self.replies = []
        self.largest_payload = 0
        self.restart()

    @property
    def engine(self):
        return self.wire.engine

    def restart(self, **resuming):
        self.wire = Wire(self.settings, Topics(), sorted(self.journal.items()), self.now)
        return self.apply(self.engine.resume(self.now, **resuming))

    def change(self, network):
        self.settings = replace(self.settings, network=network)
        return self.apply(self.engine.change_network(self.now, network))

    def apply(self, outcome):
        self.wire.apply(outcome)
        return self._flush()

    def send(self, node, *requests):
        """Returns the events, by the node that is told."""
        self.wire.handle(self.now, f"callsched/v1/request/{node}", json.dumps(requests).encode())
        return self._flush()

    def setup(self, src, id, dst, bandwidth, **more):
        (event,) = [
            event
            for event in self.send(src, {"type": "setup", "id": id, "dst": dst, "bandwidth": bandwidth, **more})[src]
            if event["id"] == id
        ]
        return event

    def teardown(self, node, id, **more):
        return self.send(node, {"type": "teardown", "id": id, **more})

    def wait(self, seconds):
        self.now += int(seconds * SECOND)
        return self.apply(self.engine.expire(self.now, self.now))

    def active(self):
        return sorted(call.id for call in self.engine.calls.live() if call.admitted_ns is not None)

    def _flush(self):
        for key, body in self.wire.take_changes(self.now).items():
            self.journal[key] = body
            if body is None:
                del self.journal[key]
        events = {}
        for topic, payload in self.wire.outbox.take():
            self.largest_payload = max(self.largest_payload, len(payload))
            if "/reply/" in topic:
                self.replies.append(json.loads(payload))
            elif "/event/" in topic:
                events.setdefault(topic.rpartition("/")[2], []).extend(json.loads(payload))
        return events


@pytest.fixture
def make_bench():
    return Bench


@pytest.fixture
def star():
    return Bench()
