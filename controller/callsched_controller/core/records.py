"""Records of service: who has served which links, and whether our journal accounts for it.

A serving controller leaves a record with the broker, and repeats it with a growing `beat`. A record can only raise a
doubt, and never dispels another's: so one that is lost, old or out of order cannot make us admit sooner than we would
with no record at all. docs/safety.md has the argument.

- A record names a journal, epoch, tree and roots, and the longest lease that rests on them. It leaves before anything
  that it covers. A controller that stops with nothing booked gives a lease of 0, and nobody waits for it.
- Every process has a topic of its own, `served/<name>`, so an older record from a bridge cannot replace another's. A
  successor clears it after any recovery. `served/<root>` has a copy, for brokers that retain nothing for a wildcard.
- The journal keeps the beat up to which a recovery has covered each controller, so an old record causes no second one.
- A commit raises the journal's `mark`, which goes to `peers/mark-<root>`. A copy of the journal has a smaller one.
- Journal and record also name the other controllers' roots that are in use, in case the broker forgets.
"""

from dataclasses import dataclass, field, replace
from itertools import count
from operator import itemgetter
from typing import Annotated

from pydantic import Field, TypeAdapter, ValidationError
from pydantic_core import from_json, to_json

from callsched_controller.core.output import Output
from callsched_controller.settings import Settings
from callsched_protocol import limits
from callsched_protocol.presence import Presence
from callsched_protocol.times import SECOND, Nanoseconds
from callsched_protocol.topics import Topics

BEAT_NS = 2 * SECOND

_RECORDS_KNOWN = 100_000
_JOURNALLED = 64  # of each kind: epochs, and other controllers
_ROOTS_PER_RECORD = 32  # past this, the record under a root's name lists that root alone
_PEERS_PER_RECORD = 100
_ROOTS_READ_BY_NAME = 4  # some brokers give no retained message to a wildcard
_LONGEST_LEASE_NS = 2 * limits.LONGEST_LEASE_SECONDS * SECOND


@dataclass(slots=True)
class Served:
    """The first release wrote only the first three fields, and only under its roots' names."""

    journal: str
    epoch: int
    lease_ns: Annotated[int, Field(ge=0, le=_LONGEST_LEASE_NS)]  # how long its calls can outlast it
    name: str = ""
    beat: int = 0
    mark: int = 0  # how far its journal had got
    network: str = ""
    roots: list[str] = field(default_factory=list)  # none: all
    peers: list[str] = field(default_factory=list)  # other roots whose calls may hold its links
    process: str = ""  # a controller's record gets a new name with a new tree, and this is the controller's
    drains: bool = False  # a link has more booked than it can carry at any hour


_SERVED = TypeAdapter(Served)


@dataclass(slots=True)
class _Heard:
    record: Served
    roots: set[str] = field(default_factory=set)
    topics: set[str] = field(default_factory=set)
    overlaps: bool = False


class Records:
    _settings: Settings
    _name: str  # of our present record
    _own: Served

    def __init__(self, settings: Settings, topics: Topics, name: str, output: Output) -> None:
        self.epochs: dict[int, int] = {}  # in which our journal was in use, each with its last mark
        self.beat_ns: Nanoseconds = 0  # when our record is next due
        self.is_news_to_journal = False
        self._topics = topics
        self._process = name
        self._names = (f"{name}-{number}" for number in count(2))
        self._output = output
        self._journal = ""
        self._heard: dict[str, _Heard] = {}  # by controller; those of the first release by journal
        self._settled: dict[str, int] = {}  # the beat up to which a recovery of ours has covered a controller
        self._stand_for(settings, name)
        self._are_roots_current = False
        self._told_of_roots: set[str] = set()  # by our journal and our predecessors, in case the broker forgets
        self._journalled_roots: frozenset[str] = frozenset()
        self._busy_roots: frozenset[str] | None = None
        self._tidy_ns: Nanoseconds = 0

    def change_settings(self, settings: Settings) -> None:
        """The record of our service so far stays as it is, since others may have to wait it out."""
        if settings.has_share_of(self._settings):
            self._settings = settings
            return
        if settings.network.shape_digest != self._own.network:
            self._told_of_roots.clear()
        self._stand_for(settings, next(self._names) if self._own.beat else self._name)
        for heard in self._heard.values():
            heard.overlaps = self._overlaps(replace(heard.record, roots=list(heard.roots)))
        self._busy_roots, self.is_news_to_journal = None, True

    def expect_every_root(self) -> None:
        """The tree has changed, and we cannot tell which controllers have kept calls over our links."""
        self._told_of_roots.update(self._all_roots)
        self._busy_roots, self.is_news_to_journal = None, True

    def tells_of_another_tree(self) -> bool:
        return any(record.network not in ("", self._own.network) for record in self._unaccounted().values())

    def tells_of_draining(self) -> bool:
        return any(record.drains for record in self._unaccounted().values())

    def topics_to_read(self) -> list[str]:
        roots = [root for root in self._settings.network.roots if root in self._settings.roots][:_ROOTS_READ_BY_NAME]
        return [self._topics.every("served"), *(self._topics.of("served", root) for root in roots), self._mark_topic]

    def load(self, journal: str, entry: bytes | None, last_epoch: int) -> None:
        """`entry` is what `encode` gave; a journal of format 1 has none."""
        of_format_1 = ("", [(last_epoch, 0)] * bool(last_epoch), (), (), ())
        _, epochs, settled, owed, peers = from_json(entry) if entry else of_format_1
        self._told_of_roots.update(peers)
        self._busy_roots = None
        self._journal, self._settled = journal, dict(settled)
        self.epochs.clear()
        self.epochs.update(epochs)
        for key, epoch, beat, lease_ns in owed:
            self._note(key, Served("", epoch, lease_ns, beat=beat)).overlaps = True

    def encode(self) -> bytes:
        """A spare journals whom it has stood by for, so that a reboot together with the broker does not lose that."""
        self.is_news_to_journal = False
        owed = [(key, record.epoch, record.beat, record.lease_ns) for key, record in self._unaccounted().items()]
        longest = sorted(owed, key=itemgetter(3))[-_JOURNALLED:]
        settled, self._journalled_roots = list(self._settled.items())[-_JOURNALLED:], self.busy_roots()
        return to_json(("service", list(self.epochs.items()), settled, longest, sorted(self._journalled_roots)))

    def hear(self, topic: str, payload: bytes, is_retained: bool) -> Served | None:
        level = self._topics.split(topic)[1] or ""
        if not payload:  # whoever cleared it has taken its calls over, or waited them out
            self.is_news_to_journal |= bool(self._owed_ns(level))
            self._heard.pop(level, None)
            self._busy_roots = None
            return None
        try:
            record = _SERVED.validate_json(payload)
        except ValidationError:
            return None
        key, is_our_root = record.name or record.journal, level in self._settings.roots
        if not record.name:
            record.roots = [level]
            if is_our_root or not is_retained:  # it has no beat, so we must take it for news
                self._settled.pop(key, None)
        if is_our_root and record.name != self._name:
            self._are_roots_current = False
        if key not in self._heard and len(self._heard) >= _RECORDS_KNOWN:
            return None
        owed_ns = self._owed_ns(key)
        heard = self._note(key, record)
        heard.roots.update(record.roots)
        heard.topics.add(topic)
        heard.overlaps = heard.overlaps or self._overlaps(record)
        if heard.overlaps and record.network == self._own.network and key != self._name:
            self._told_of_roots.update(self._all_roots.intersection(record.peers))
        is_new_peer = not heard.overlaps and record.lease_ns and not self._journalled_roots >= heard.roots
        self.is_news_to_journal |= bool(is_new_peer) or self._owed_ns(key) != owed_ns
        return record

    def doubt_ns(self) -> Nanoseconds:
        """For how long calls may be active on our links that our journal does not know of."""
        return max(map(self._owed_ns, self._heard), default=0)

    def is_in_doubt_of(self, record: Served) -> bool:
        return bool(self._owed_ns(record.name or record.journal))

    def is_predecessor(self, other: Presence) -> bool:
        return other.journal == self._journal and other.epoch in self.epochs

    def has_covered(self, name: str) -> bool:
        later = [key for key, heard in self._heard.items() if heard.record.process == name]
        return all(key in self._settled and not self._owed_ns(key) for key in later or [name])

    def busy_roots(self) -> frozenset[str]:
        """Other controllers' roots, whose calls may hold some of our links."""
        if self._busy_roots is None:
            peers = [heard for heard in self._heard.values() if not heard.overlaps]
            busy = frozenset(root for heard in peers if heard.record.lease_ns for root in heard.roots)
            self._told_of_roots.difference_update(self._settings.roots, *(heard.roots for heard in peers))
            self._busy_roots = busy | self._told_of_roots
        return self._busy_roots

    def begin_epoch(self, epoch: int) -> None:
        """It begins with a recovery of `doubt_ns`, so all that we have heard of is covered from here on."""
        for key, record in self._unaccounted().items():
            self._settled.pop(key, None)
            self._settled[key] = record.beat
        self.epochs[epoch] = 0
        while len(self._settled) > _RECORDS_KNOWN:
            del self._settled[next(iter(self._settled))]
        while len(self.epochs) > _JOURNALLED:
            del self.epochs[next(iter(self.epochs))]
        self.is_news_to_journal, self._tidy_ns = True, 0

    def advance_mark(self, epoch: int) -> None:
        if epoch in self.epochs:
            self.epochs[epoch] += 1
            self.is_news_to_journal = True

    def publish(
        self, now: Nanoseconds, epoch: int, lease_ns: Nanoseconds, *, is_recovering: bool, drains: bool = False
    ) -> None:
        """Call it after a commit, and before that commit's messages leave."""
        own, mark = self._own, self.epochs[epoch]
        if epoch != own.epoch or lease_ns != own.lease_ns or drains != own.drains:
            own.drains = drains
            own.journal, own.epoch, own.lease_ns, own.mark = self._journal, epoch, lease_ns, mark
            self._are_roots_current = False
            self.beat(now)
        elif mark != own.mark:  # only our own successor cares, so nobody else is woken
            own.mark, own.beat = mark, own.beat + 1
            self._output.retain(self._mark_topic, _SERVED.dump_json(own))
        if now >= self._tidy_ns and not is_recovering:
            self._tidy_ns = now + BEAT_NS
            self._clear_predecessors()

    def beat(self, now: Nanoseconds) -> None:
        own = self._own
        self.beat_ns = now + BEAT_NS
        if not own.epoch:
            return
        own.beat, own.peers = own.beat + 1, sorted(self.busy_roots())[:_PEERS_PER_RECORD]
        payload = _SERVED.dump_json(own)
        self._output.retain(self._topics.of("served", self._name), payload)
        if not self._are_roots_current:
            self._are_roots_current = True
            self._output.retain(self._mark_topic, payload)
            for root in sorted(self._settings.roots):
                short = (
                    payload if len(own.roots) <= _ROOTS_PER_RECORD else _SERVED.dump_json(replace(own, roots=[root]))
                )
                self._output.retain(self._topics.of("served", root), short)

    def _stand_for(self, settings: Settings, name: str) -> None:
        self._settings, self._name = settings, name
        self._all_roots = frozenset(settings.network.roots)
        self._own = Served("", 0, 0, name, network=settings.network.shape_digest, process=self._process)
        self._own.roots = [] if settings.is_central else sorted(settings.roots)
        self._mark_topic = self._topics.of("peers", f"mark-{settings.first_root}")

    def _clear_predecessors(self) -> None:
        """Once no recovery runs, our own record speaks for them. A root's record is left to its next controller."""
        for key, heard in list(self._heard.items()):
            if heard.overlaps and key != self._name and not self._owed_ns(key):
                del self._heard[key]
                for topic in sorted(heard.topics - {self._mark_topic}):
                    if self._topics.split(topic)[1] not in self._all_roots:
                        self._output.retain(topic, b"")

    def _overlaps(self, record: Served) -> bool:
        """On another tree, any link may be one of ours."""
        if record.network not in ("", self._own.network) or not self._all_roots.issuperset(record.roots):
            return True
        return not record.roots or not self._settings.roots.isdisjoint(record.roots)

    def _note(self, key: str, record: Served) -> _Heard:
        """Only a controller's own later word replaces its earlier one."""
        heard = self._heard.setdefault(key, _Heard(record))
        if (record.beat, record.epoch) >= (heard.record.beat, heard.record.epoch):
            heard.record = record
        self._busy_roots = None
        return heard

    def _unaccounted(self) -> dict[str, Served]:
        return {key: heard.record for key, heard in self._heard.items() if self._owed_ns(key)}

    def _owed_ns(self, key: str) -> Nanoseconds:
        """How long a recovery we owe for a controller."""
        heard = self._heard.get(key)
        if heard is None or not heard.overlaps or heard.record.beat <= self._settled.get(key, -1):
            return 0
        record = heard.record
        if record.journal != self._journal:
            return record.lease_ns
        if record.epoch in self.epochs:
            return record.lease_ns if record.mark > self.epochs[record.epoch] else 0
        return record.lease_ns if record.epoch > min(self.epochs, default=0) else 0
