"""The destination's side of the protocol, with no I/O and no clock: each event once, in order, and none missing."""

from collections import OrderedDict
from dataclasses import replace

from callsched_protocol import limits
from callsched_protocol.events import SYNC, Event, Sync
from callsched_protocol.times import SECOND, Nanoseconds

_SYNC_NS = 4 * SECOND
_CALLS_SYNCED_PER_SECOND = 5_000
_RANKS = {"queued": 1, "admitted": 2, "released": 3}


class Listener:
    def __init__(self, node: str) -> None:
        self.incoming: dict[tuple[str, str], Event] = {}  # active calls to this node, by source and id
        self._node = node
        self._ranks: OrderedDict[tuple[str, str], int] = OrderedDict()  # of the last event passed on, for other calls

    def news_in(self, event: Event) -> list[Event]:
        """Nothing for a repeated or outdated event; two events if an admission was missed."""
        if event.type == "rejected" or event.id is None:
            return [event]
        key, rank = (event.src, event.id), _RANKS[event.type]
        admission = self.incoming.get(key)
        if rank <= (_RANKS["admitted"] if admission else self._ranks.get(key, 0)):
            return []
        is_incoming = event.src != self._node
        if is_incoming and event.type == "admitted":
            self.incoming[key] = event
            return [event]
        self._ranks[key] = rank
        if len(self._ranks) > limits.REMEMBERED_CALLS:
            self._ranks.popitem(last=False)
        if admission is not None:
            del self.incoming[key]
            return [replace(event, bandwidth=admission.bandwidth, exact=admission.exact)]
        if is_incoming and event.start is not None:
            return [Event("admitted", event.id, event.src, event.dst, event.bandwidth, event.exact), event]
        return [event]

    @property
    def sync_interval_ns(self) -> Nanoseconds:
        return _SYNC_NS + len(self.incoming) * SECOND // _CALLS_SYNCED_PER_SECOND

    def sync(self, token: str) -> bytes:
        """Asks the controllers for what we have missed. Past the limits, only whether the node is known."""
        payload = SYNC.dump_json(Sync(token, list(self.incoming)))
        is_too_long = len(self.incoming) > limits.INCOMING_PER_SYNC or len(payload) > limits.MESSAGE_BYTES
        return SYNC.dump_json(Sync(token)) if is_too_long else payload
