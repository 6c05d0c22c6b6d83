"""Turns outcomes into MQTT messages, with as many events in each as were ready together."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from json.encoder import encode_basestring as text

from pydantic_core import to_json

from callsched_controller.engine import Engine
from callsched_controller.engine.calls import WAITING, Call
from callsched_controller.engine.cluster import messages
from callsched_controller.engine.elastic import Elastic
from callsched_controller.engine.hints import unit_warning
from callsched_controller.engine.outcome import Corrections, Outcome, PeerMessage, Subject
from callsched_controller.engine.waits import why_waiting
from callsched_protocol import limits
from callsched_protocol.amounts import UNIT, Amount, exact_text, json_text
from callsched_protocol.events import Event, EventType
from callsched_protocol.loans import LOANS, Loan, Loans
from callsched_protocol.packing import pack
from callsched_protocol.times import SECOND, Nanoseconds
from callsched_protocol.topics import Topics

EVERYONE = "all"


class Outbox:
    def __init__(self, engine: Engine, topics: Topics) -> None:
        self._engine = engine
        self._topics = topics
        self._events: defaultdict[str, list[str]] = defaultdict(list)
        self._to_peers: defaultdict[str | None, list[PeerMessage]] = defaultdict(list)
        self._loans: defaultdict[str, list[Loan]] = defaultdict(list)
        self._others: list[tuple[str, bytes]] = []

    def __bool__(self) -> bool:
        return bool(self._events or self._to_peers or self._loans or self._others)

    def add(self, outcome: Outcome) -> None:
        last_type, last_subject, encoded = "", None, ""
        for node, event_type, subject in outcome.notices:
            if subject is not last_subject or event_type != last_type:  # both ends get the same text
                last_type, last_subject, encoded = event_type, subject, self._encode(event_type, subject)
            self._events[node].append(encoded)
        for root, message in outcome.to_peers:
            self._to_peers[root].append(message)
        for reply in outcome.replies:
            self._add_reply(reply)
        for node, loan in outcome.loans:
            self._loans[node].append(loan)

    def post(self, topic: str, payload: bytes) -> None:
        self._others.append((topic, payload))

    def take(self) -> Iterator[tuple[str, bytes]]:
        """Topics and payloads. Call it only once the journal has the changes that they tell of."""
        events, to_peers, others = self._events, self._to_peers, self._others
        self._events, self._to_peers, self._others = defaultdict(list), defaultdict(list), []
        agreement = self._engine.settings.agreement
        for root, batch in to_peers.items():
            # Messages of one step stay together, because `lsl` needs the root to read its list once for all of them.
            topic = self._topics.of("peers", EVERYONE) if root is None else self._topics.of("root", root)
            for payload in pack(batch, partial(messages.encode, agreement), len(batch)):
                yield topic, payload
        for node, texts in events.items():
            for payload in pack(texts, _as_array, limits.ITEMS_PER_MESSAGE_SENT):
                yield self._topics.of("event", node), payload
        while self._loans:
            node, loans = self._loans.popitem()
            for payload in pack(loans, _as_loans, limits.ITEMS_PER_MESSAGE_SENT):
                yield self._topics.of("reply", node), payload
        yield from others

    def _encode(self, event_type: EventType, subject: Subject) -> str:
        """Written by hand, because no JSON library writes a number with all its digits and at this speed."""
        if not isinstance(subject, Call):
            if isinstance(subject, Event):
                return to_json(subject.as_json()).decode()
            return f'{self._encode(event_type, subject.call)[:-1]},"token":{text(subject.token)}}}'
        call = subject
        terms = _terms(call.src, call.dst, call.bandwidth, call.holder, call.group)
        head = f'{{"type":"{event_type}","id":{text(call.id)},{terms}'
        if call.elastic is not None:
            head += _elastic_terms(call, call.elastic, has_ended=event_type == "released")
        if event_type == "released":
            head += "" if call.outcome is None else f',"outcome":{text(call.outcome)}'
            return f'{head},"reason":"{call.reason}",{_times(call.arrived_ns, call.admitted_ns, call.ended_ns or 0)}}}'
        if event_type == "queued" and call.state is WAITING:
            links, cause = why_waiting(self._engine, call)
            head += f',"blocked_on":{to_json(links[: messages.LINKS_BLAMED]).decode()}' + (
                f',"detail":{text(cause)}' if cause else ""
            )
        if warning := unit_warning(self._engine.ledger.network, call):
            head += f',"warning":{text(warning)}'
        return f"{head},{_standing(call.lease_ns, self._engine.epoch)}}}"

    def _add_reply(self, reply: Corrections) -> None:
        """Events for which it has no room go out as plain events, and their calls count as not renewed."""
        texts = [self._encode(event_type, subject) for _, event_type, subject in reply.notices]
        unknown, kept = reply.unknown, len(texts)
        while len(payload := self._encode_reply(reply, texts[:kept], unknown)) > limits.PAYLOAD_BYTES_SENT and kept:
            kept //= 2
            if reply.renews:
                unknown = reply.unknown + [call.id for _, _, call in reply.notices[kept:] if isinstance(call, Call)]
        if kept < len(texts):
            self._events[reply.node] += texts[kept:]
        self.post(self._topics.of("reply", reply.node), payload)

    def _encode_reply(self, reply: Corrections, events: list[str], unknown: list[str]) -> bytes:
        head = f'"token":{text(reply.token)},"epoch":{self._engine.epoch},"events":[{",".join(events)}]'
        rest = f'"unknown":{to_json(unknown).decode()}' + (',"stranger":true' if reply.is_stranger else "")
        return f"{{{head},{rest}}}".encode()


def _as_array(texts: Sequence[str]) -> bytes:
    return f"[{','.join(texts)}]".encode()


def _as_loans(loans: Sequence[Loan]) -> bytes:
    return LOANS.dump_json(Loans(list(loans)))


def _elastic_terms(call: Call, terms: Elastic, *, has_ended: bool) -> str:
    exact = f',"exact_ceiling":"{exact_text(terms.ceiling)}"' if terms.ceiling % UNIT else ""
    ceiling = f',"ceiling":{json_text(terms.ceiling)}{exact}'
    if not has_ended or call.admitted_ns is None or call.ended_ns is None:
        return ceiling
    return (
        f'{ceiling},"duration":{_seconds(max(call.ended_ns - call.admitted_ns + terms.borrowed // call.bandwidth, 0))}'
    )


@lru_cache(maxsize=4096)
def _terms(src: str, dst: str, bandwidth: Amount, holder: str | bool | None, group: str) -> str:
    exact = f',"exact":"{exact_text(bandwidth)}"' if bandwidth % UNIT else ""
    held = f',"holder":{text(holder)}' if isinstance(holder, str) else ""
    return f'"src":{text(src)},"dst":{text(dst)},"bandwidth":{json_text(bandwidth)}{exact}{held},"group":{text(group)}'


@lru_cache(maxsize=64)
def _standing(lease_ns: Nanoseconds, epoch: int) -> str:
    return f'"lease":{lease_ns / SECOND!r},"epoch":{epoch}'


@lru_cache(maxsize=4096)  # the calls of one step share their times
def _times(arrived_ns: Nanoseconds, admitted_ns: Nanoseconds | None, ended_ns: Nanoseconds) -> str:
    start = "" if admitted_ns is None else f',"start":{_seconds(admitted_ns)}'
    return f'"arrival":{_seconds(arrived_ns)}{start},"end":{_seconds(ended_ns)}'


def _seconds(time_ns: Nanoseconds) -> str:
    return f"{time_ns // SECOND}.{time_ns % SECOND:09}"
