"""Starts the processes of one storm, wire through relays, and ends them all."""

import contextlib
import itertools
import json
import os
import secrets
import subprocess
import sys

from callsched_testbed.local.processes import CALLSCHED, Child, reserved_port
from tests.storm.actors import ClusterNode, Controller, Database, Holder, Mosquitto
from tests.storm.journals import FileJournal, PostgresJournal
from tests.storm.layouts import HOLDERS
from tests.storm.tree import write_network
from tests.support.checkout import CHECKOUT
from tests.support.live import private_mosquitto
from tests.support.postgres import private_postgres
from tests.support.relay import Relay

_LOAN_SECONDS = 2  # well under a lease, so that loans run out while their calls go on


class Stage(contextlib.ExitStack):
    """`cluster` is a list of running broker nodes, to use in place of a Mosquitto of the stage's own."""

    def __init__(self, folder, layout, seed, lease, cluster=None, controller_environment=None):
        super().__init__()
        self.folder, self.layout = folder, layout
        self._seed, self._lease, self._cluster = seed, lease, cluster
        self._controller_environment = {"CALLSCHED_LOAN_TIME": str(_LOAN_SECONDS)} | (controller_environment or {})
        self._prefix = f"storm-{secrets.token_hex(4)}"
        self._relays = []

    def start(self):
        write_network(self.folder / "network.toml")
        self.brokers = self._cluster_nodes() if self._cluster else [self._mosquitto()]
        self._next_broker = itertools.cycle(self.brokers)
        databases = [self._database()] if self.layout.shares_postgres else []
        shared = PostgresJournal(databases[0], self.folder / "journal.copy") if databases else None
        self.controllers = [
            self._controller(name, shared or FileJournal(self.folder / f"{name}-journal"), *databases)
            for name in self.layout.controllers
        ]
        self.journals = list(dict.fromkeys(controller.journal for controller in self.controllers))
        next(self._next_broker)  # so that, on a cluster, a holder is not on the node of its home
        self.holders = [self._holder(node, kind) for node, kind in HOLDERS.items()]
        self.actors = {each.name: each for each in (*self.brokers, *databases, *self.controllers, *self.holders)}
        for client in (*self.controllers, *self.holders):
            self.callback(client.child.kill)
            client.start()

    def is_settled(self):
        """Every root is served, and neither the broker nor a journal is missing anything."""
        gauges = [controller.gauges() for controller in self.controllers]
        if not all(each and each["broker_up"] and each["journal_up"] for each in gauges):
            return False
        serving = [each for each in gauges if each["serving"]]
        expected = len(gauges) if self.layout.splits_roots else 1
        return len(serving) == expected and not any(each["recovering"] for each in serving)

    def has_calls(self):
        gauges = [controller.gauges() for controller in self.controllers]
        return any(not each or (each["serving"] and each["active_calls"] + each["waiting_calls"]) for each in gauges)

    def status(self):
        """What `callsched status` shows, or None if no controller answers."""
        command = [*CALLSCHED, "status", "--json", "--broker", self.brokers[-1].child.url, "--prefix", self._prefix]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60)
        (self.folder / "status.log").write_text(done.stdout + done.stderr)
        return json.loads(done.stdout) if done.stdout else None

    def _mosquitto(self):
        memory = self.folder / "mosquitto.db"
        lines = ("persistence true", f"persistence_location {self.folder}/", f"persistence_file {memory.name}")
        broker = self.enter_context(private_mosquitto(*lines))
        self.callback(lambda: (self.folder / "broker.log").write_bytes(broker.log_file.read_bytes()))
        return Mosquitto("broker-1", broker, memory)

    def _cluster_nodes(self):
        nodes = self._cluster
        return [ClusterNode(node.name, node, nodes[number - 1], self._relays) for number, node in enumerate(nodes)]

    def _database(self):
        database = Database(self.enter_context(private_postgres()))
        self.enter_context(database.watchdog())
        return database

    def _controller(self, name, journal, database=None):
        relay, http_port = self._relay_to_broker(), self.enter_context(reserved_port())
        postgres_relay = database and self.enter_context(Relay(database.port))
        state = database.url.replace(f":{database.port}/", f":{postgres_relay.port}/") if database else journal.address
        command = [*CALLSCHED, "controller", "--network", "network.toml", "--lease", str(self._lease)]
        command += ["--broker", relay.url, "--prefix", self._prefix, "--state", state, "--http", str(http_port)]
        if self.layout.splits_roots:
            command += ["--roots", name.removeprefix("controller-")]
        child = Child(name, command, self.folder / f"{name}.log", self._controller_environment)
        return Controller(name, child, relay, http_port, journal, postgres_relay)

    def _holder(self, node, kind):
        relay = self._relay_to_broker()
        command = [sys.executable, "-m", f"tests.storm.{kind}_holder", node, relay.url, self._prefix, str(self._seed)]
        search_path = os.pathsep.join(filter(None, [str(CHECKOUT), os.environ.get("PYTHONPATH")]))
        child = Child(f"the holder {node}", command, self.folder / f"holder-{node}.log", {"PYTHONPATH": search_path})
        return Holder(node, child, relay, self._lease)

    def _relay_to_broker(self):
        self._relays.append(self.enter_context(Relay(next(self._next_broker).child.port)))
        return self._relays[-1]
