"""The headings that people give their own tables. They count in every format, where it has no column of its own."""

import re
from collections.abc import Sequence
from itertools import product

from callsched_testbed.logs.headings import Column, Vocabulary, key


def _joined(stems: str, endings: str) -> str:
    return " ".join(map("".join, product(stems.split(), ["", *endings.split()])))


def _bytes_of(sides: str) -> str:
    pairs = product(sides.split(), ["bytes", "byte", "octets"])
    return " ".join(f"{side}{word} {word}{side}" for side, word in pairs)


_OF_A_NODE = "node host ip addr address ipaddress name site id hostname"
_OF_A_TIME = "time at timestamp datetime ts"

# `in` and `out` are left to --column: NetFlow's `in` is what the source sent, and a firewall's is what it received.
_SENT = _bytes_of("sent tx transmitted upload uploaded src source orig client initiator toserver fwd")
_RECEIVED = _bytes_of(
    "received rcvd recv rx download downloaded dst dest destination resp server responder toclient bwd back"
)
# With no unit beside them, the second kind may be times.
_DIRECTIONS = Vocabulary(
    {"bytes": f"{_SENT} sbytes | sent upload", "bytes_back": f"{_RECEIVED} dbytes | received rcvd download"}
)
_TRAFFIC = re.compile(r"(?<!missed)byt|octet|bandwidth|bps|bitrate|throughput|volume|duration|^(traffic|sent|rcvd)$")


class _PlainWords(Vocabulary):
    def candidates(self, headings: Sequence[str], chosen: Sequence[str] = ()) -> dict[str, list[Column]]:
        """Where each direction has a column, those two are taken, and not their total."""
        found = super().candidates(headings, chosen)
        told = {choice.partition("=")[0] for choice in chosen}
        directions = _DIRECTIONS.candidates(headings)
        sent, back = (
            [column._replace(rank=1) for column in directions.get(field, []) if column.unit or not column.rank]
            for field in ("bytes", "bytes_back")
        )
        if "bytes_back" in told:
            back = found.get("bytes_back", [])
        if sent and "bytes" not in told and (back or "bytes" not in found):
            found["bytes"] = sent
        is_sent = {column.position for column in found.get("bytes", [])} <= {column.position for column in sent}
        if back and is_sent and ("bytes" in found or "bytes" not in told):
            found["bytes_back"] = back
        return found


PLAIN_WORDS = _PlainWords(
    {
        "id": "id | callid | call jobid flowid transferid requestid identifier",
        "src": f"src | {_joined('src source', _OF_A_NODE)} | {_joined('from sender origin', _OF_A_NODE)} caller",
        "dst": f"dst | {_joined('dst dest destination', _OF_A_NODE)} "
        f"| {_joined('to receiver target', _OF_A_NODE)} callee recipient sink",
        "bandwidth": "bandwidth | bw bitrate datarate requestedbandwidth requiredbandwidth | rate throughput speed "
        "demand bps kbps mbps gbps bits kbits mbits gbits kbs mbs gbs",
        "bytes": "bytes | totalbytes bytessent sentbytes bytestransferred bytecount octets "
        "| size filesize volume kilobytes megabytes gigabytes kb mb gb kib mib gib",
        "arrival": f"arrival | {_joined('arrival arrived arrives', _OF_A_TIME)} "
        "| releasetime submitted submittime submittedat requesttime requestedat",
        "start": f"start | {_joined('start started starts begin', _OF_A_TIME)} firstseen "
        "| time timestamp datetime ts when t offset",
        "end": f"end | {_joined('end ended ends stop finish finished', _OF_A_TIME)} lastseen | until",
        "duration": "duration | dur callduration durationtime holdingtime holdtime | length elapsed elapsedtime "
        "runtime seconds secs minutes mins hours milliseconds",
        "priority": "priority | prio pri",
        "date": "startdate arrivaldate | date | day",
        "end_date": "enddate",
        "ceiling": "ceiling",
        "group": "group",
    }
)


def stated_columns(headings: Sequence[str], vocabulary: Vocabulary, chosen: Sequence[str]) -> dict[str, list[Column]]:
    """The format's own columns, and whatever else the headings plainly state."""
    own = vocabulary.candidates(headings, chosen)
    if vocabulary is PLAIN_WORDS:
        return own
    taken = {column.position for columns in own.values() for column in columns}
    rest = [
        "" if position in taken or heading.startswith("_") or vocabulary.is_derived(heading) else heading
        for position, heading in enumerate(headings)
    ]
    plain = PLAIN_WORDS.candidates(rest, chosen)
    wanted = {"bandwidth", "priority", "id", "ceiling", "group"}
    wanted |= {field for field in ("duration", "arrival") if field in plain and plain[field][0].rank <= 1}
    for group in ("arrival", "start", "date"), ("duration", "end", "end_date"), ("bytes", "bytes_back"):
        if own.keys().isdisjoint(group) and (group[0] != "bytes" or "bytes" in vocabulary.spellings):
            wanted.update(group)
    return {field: columns for field, columns in plain.items() if field in wanted} | own


def sounds_like_traffic(heading: str) -> bool:
    fields = PLAIN_WORDS.candidates([heading]).keys()
    return bool(_TRAFFIC.search(key(heading))) or not fields.isdisjoint(("bandwidth", "bytes", "bytes_back"))
