"""An engine behind its wire format: payloads in; journal entries and payloads out. Still no I/O, and no clock."""

from collections.abc import Callable, Iterable

from pydantic import ValidationError

from callsched_controller.core.outbox import EVERYONE, Outbox
from callsched_controller.engine import Engine
from callsched_controller.engine.cluster.messages import ENVELOPE
from callsched_controller.engine.moves import Move
from callsched_controller.engine.outcome import Outcome
from callsched_controller.journal import entries
from callsched_controller.journal.service_book import ServiceBook
from callsched_controller.network import Tree
from callsched_controller.settings import Settings
from callsched_protocol import limits
from callsched_protocol.errors import InputError
from callsched_protocol.events import SYNC
from callsched_protocol.names import check_name
from callsched_protocol.requests import Invalid, decode_requests
from callsched_protocol.times import Nanoseconds
from callsched_protocol.topics import Topics


def topics_to_read(settings: Settings, topics: Topics) -> list[str]:
    """Only what concerns this controller's roots. The centre's reads all requests, to answer those of strangers.

    All read each other's records, `--max-wait` announcements, operators' requests and every listening agent's `sync`.
    """
    network = settings.network
    if settings.is_central or not isinstance(network, Tree):
        return [topics.every("request"), topics.every("sync")]
    own_requests = [topics.of("request", node) for node in network.levels if settings.is_home_of(node)]
    return [
        *([topics.every("request")] if network.centre in settings.roots else own_requests),
        *(topics.of("root", root) for root in sorted(settings.roots)),
        topics.of("peers", EVERYONE),
        topics.every("sync"),
    ]


class Wire:
    def __init__(
        self,
        settings: Settings,
        topics: Topics,
        stored: Iterable[tuple[int, bytes]],
        now: Nanoseconds,
        former: entries.Former | None = None,
        move: Move | None = None,
    ) -> None:
        """`move` is what earlier changes of the tree have left."""
        self.engine = Engine(settings)
        if move is not None:
            self.engine.move.is_recent, self.engine.move.known = move.is_recent, move.known
        self.engine.clock.now = now
        self.predecessor, self._changes = entries.restore(self.engine, stored, former)
        self.engine.epoch = self.engine.clock.new_stamp()
        self.engine.recovery.own_epochs = [self.engine.epoch]
        self.outbox = Outbox(self.engine, topics)
        self.observers: list[Callable[[Outcome], None]] = []
        self._topics = topics
        self._service_book = ServiceBook(self.engine)
        self._journalled_progress: tuple[object, ...] = ()

    @property
    def unwritten_count(self) -> int:
        return len(self._changes)

    def succeeded_by(self, settings: Settings, now: Nanoseconds, *, knew_all: bool) -> "Wire":
        """For another tree or other roots, as if it had been started on our journal."""
        engine = self.engine
        former = entries.Former(engine.settings.network, knew_all)
        successor = Wire(settings, self._topics, entries.snapshot(engine), now, former, engine.move)
        successor._changes = self._changes | successor._changes
        if (services := engine.ledger.services) is not None:
            successor._changes |= dict.fromkeys(services.forgotten_keys)
        return successor

    def handle(self, now: Nanoseconds, topic: str, payload: bytes) -> str | None:
        """One message is one step. Returns why it was ignored, if it was and nobody can be told."""
        kind, name = self._topics.split(topic)
        if name is None:
            return "the name in its topic is not percent-encoded as the protocol says"
        if kind == "request":
            if self.engine.settings.is_anothers_node(name):  # it came before the tree changed
                return None
            try:
                check_name(name)
                requests = decode_requests(payload)
            except InputError as error:
                requests = [Invalid(str(error))]
            self.apply(self.engine.step(now, [(name, request) for request in requests]))
            return None
        if len(payload) > limits.MESSAGE_BYTES or not 0 < len(name) <= limits.NAME_LENGTH:
            return "it, or the name in its topic, is past the limits"
        try:
            if kind == "sync":
                self.apply(self.engine.sync(now, name, SYNC.validate_json(payload)))
                return None
            envelope = ENVELOPE.validate_json(payload)
        except ValidationError:
            return "it cannot be read"
        if envelope.agreement != self.engine.settings.agreement:
            return "its sender has a different network, policy or version"
        self.apply(self.engine.receive(now, envelope.messages))
        return None

    def apply(self, outcome: Outcome) -> None:
        self._changes |= outcome.changes
        self.outbox.add(outcome)
        for observer in self.observers:
            observer(outcome)

    def take_changes(self, now: Nanoseconds, *, are_kept: bool = True) -> dict[int, bytes | None]:
        """What must be journalled before the outbox is sent."""
        subjects, self._changes = self._changes, {}
        if not are_kept:
            return {}
        changes = {key: None if subject is None else entries.encode(subject) for key, subject in subjects.items()}
        changes |= self._service_book.take_changes(now)
        progress = entries.progress_of(self.engine)
        if progress != self._journalled_progress:
            self._journalled_progress = progress
            changes[entries.PROGRESS_KEY] = entries.encode_progress(progress)
        return changes
