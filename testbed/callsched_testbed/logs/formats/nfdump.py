"""Flows from `nfdump -o csv`: the 48 short headings of older releases, the chosen ones of newer, or `-o json`."""

import re
from collections.abc import Iterator

from callsched_testbed.logs.headings import Vocabulary
from callsched_testbed.logs.reading import Reading, Record
from callsched_testbed.logs.sources import named_fields, named_records
from callsched_testbed.logs.tables import implied_header, table_records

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


# With -q there is no header, but each of the two default layouts has a shape of its own.
_DATE, _ADDRESS = r" *\d{4}-\d\d-\d\d \d\d:[\d:.]+", r" *[\da-f]*[.:][\da-f.:]+"
_DEFAULTS = {
    rf"{_DATE},[ \d.]+,[ \w-]+(,{_ADDRESS},[ \d.]+){{2}}(,[^,]+){{3}}": "ts td pr sa sp da dp pkt byt fl",
    rf"{_DATE},{_DATE},[ \d.]+,{_ADDRESS},{_ADDRESS}(,[^,]*){{43}}": "ts te td sa da sp dp pr flg fwd stos ipkt ibyt "
    "opkt obyt" + " other" * 33,
}


def recognises(reading: Reading) -> bool:
    return bool(_default_headings(reading)) or {"src", "dst", "bytes", "start"} <= named_fields(reading, VOCABULARY)


def records(reading: Reading) -> Iterator[Record]:
    if headings := _default_headings(reading):
        return table_records(reading, VOCABULARY, implied_header(reading, headings, ","))
    otherwise = "has no header with nfdump's addresses and bytes; export it with `nfdump -r FILE -o csv`, without -q"
    return named_records(reading, VOCABULARY, needs={"bytes"}, otherwise=otherwise)


def _default_headings(reading: Reading) -> list[str]:
    first = reading.text.head[0][:2000]
    return next((headings.split() for shape, headings in _DEFAULTS.items() if re.fullmatch(shape, first)), [])
