"""Flows from `nfdump -o csv`: the 48 short headings of older releases, the chosen ones of newer, or `-o json`."""

from collections.abc import Iterator

from callsched_testbed.logs.headings import Vocabulary
from callsched_testbed.logs.reading import Reading, Record
from callsched_testbed.logs.sources import named_fields, named_records

VOCABULARY = Vocabulary(
    {
        "src": "sa srcaddr | src4addr | src6addr",
        "dst": "da dstaddr | dst4addr | dst6addr",
        "bytes": "ibyt inbytes | byt bytes",
        "bytes_back": "obyt outbytes",
        "start": "ts firstseen first tfirst",
        "end": "te lastseen last tlast",
        "duration": "td duration",
    },
    footer=r"Summary\b.*|.*\bavg_bps\b.*|\d+(,\d+){5}(,\D+)?|No match(ing|ed) flows",
)


def recognises(reading: Reading) -> bool:
    return {"src", "dst", "bytes", "start"} <= named_fields(reading, VOCABULARY)


def records(reading: Reading) -> Iterator[Record]:
    otherwise = "has no header with nfdump's addresses and bytes; export it with `nfdump -r FILE -o csv`, without -q"
    return named_records(reading, VOCABULARY, needs={"bytes"}, otherwise=otherwise)
