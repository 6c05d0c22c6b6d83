"""Flows from nfdump: its tables for people, `-o csv` with the old short headings or the new ones, or `-o json`."""

import re
from collections.abc import Iterator

from callsched_protocol.errors import InputError
from callsched_testbed.logs.headings import Vocabulary
from callsched_testbed.logs.reading import Reading, Record
from callsched_testbed.logs.sources import has_plain_header, named_fields, named_records, states_traffic
from callsched_testbed.logs.tables import LINES_ABOVE_HEADER, find_header, implied_header, table_records

VOCABULARY = Vocabulary(
    {
        "src": "sa srcaddr srcipaddr srcipaddrport | src4addr | src6addr",
        "dst": "da dstaddr dstipaddr dstipaddrport | dst4addr | dst6addr",
        "bytes": "ibyt inbytes inbyte | byt bytes",
        "bytes_back": "obyt outbytes outbyte",
        "start": "ts firstseen first tfirst datefirstseen dateflowstart | eventtime",
        "end": "te lastseen last tlast datelastseen dateflowend",
        "duration": "td duration",
    },
    derived="bps",
    footer=r"Summary\b.*|.*\bavg_bps\b.*|\d+(,\d+){5}(,\D+)?|No match(ing|ed) flows",
)

_REMEDY = "export it with `nfdump -r FILE -o csv`"

# With -q there is no header, but each of the default layouts has a shape of its own.
_DATE, _ADDRESS = r" *\d{4}-\d\d-\d\d \d\d:[\d:.]+", r" *[\da-f]*[.:][\da-f.:]+"
_DEFAULTS = {
    rf"{_DATE},[ \d.]+,[ \w-]+(,{_ADDRESS},[ \d.]+){{2}}(,[^,]+){{3}}": "ts td pr sa sp da dp pkt byt fl",
    rf"{_DATE},{_DATE},[ \d.]+,{_ADDRESS},{_ADDRESS}(,[^,]*){{43}}": "ts te td sa da sp dp pr flg fwd stos ipkt ibyt "
    "opkt obyt" + " other" * 33,
}
_QUIET_TABLE = re.compile(rf"{_DATE} +(\d+d )?[\d:.]+ +\S+ {_ADDRESS} +-> {_ADDRESS}( +\d+| +\d+\.\d [MGT]){{3}}\s*")
_QUIET_HEADINGS = "ts td pr sa da pkt byt fl"

_TABLE = re.compile(r"\s*(Date (first seen|flow start|last seen|flow end)|Event time) (?=[^,;|]*IP Addr)[^,;|]*$")
_TABLE_ROW = re.compile(r"\s*\d{4}-\d\d-\d\d ")
# Text that we know to be nfdump's, and cannot read.
_NO_TABLE = re.compile(rf"\s*Flow Record:|{_DATE} .* <?-> ")
_HEADING = re.compile(
    r"Date \w+ \w+|Event time|(?:X-)?(?:Src|Dst) (?:IP Addr\S*|[A-Z]\w+(?: Addr)?)|(?:In|Out) \w+|\S+"
)
_CELL = re.compile(r"\d{4}-\d\d-\d\d [\d:.]+|\d+d \d\d:[\d:.]+|\d+\.\d [KMGT](?!\S)|Non Syn|\S+")
_IPV4 = r"\d+\.\d+\.\d+\.\d+"
_WITH_PORT = re.compile(rf"({_IPV4}):[\d.]+|(::(?:ffff:)?{_IPV4}|[\da-f:]+(?:\.\.[\da-f:]+)?)\.\d+(?:\.\d+)?")
_AROUND_A_TABLE = re.compile(
    r"\s*(Summary:|Time window:|Total (flows|records) processed|Sys:|Top \d|Aggregated flows|Duration:)"
)


def recognises(reading: Reading) -> bool:
    if _is_table(reading) or _default_headings(reading):
        return True
    if _NO_TABLE.match("".join(reading.text.head[:3])[:2000]) and not has_plain_header(reading):
        return True
    return {"src", "dst", "bytes", "start"} <= named_fields(reading, VOCABULARY)


def records(reading: Reading) -> Iterator[Record]:
    if _is_table(reading):
        return _from_a_table(reading)
    if headings := _default_headings(reading):
        return table_records(reading, VOCABULARY, implied_header(reading, headings, ","))
    otherwise = f"has no header with nfdump's addresses and bytes; {_REMEDY}, without -q"
    return named_records(reading, VOCABULARY, is_enough=states_traffic(reading, VOCABULARY), otherwise=otherwise)


def _default_headings(reading: Reading) -> list[str]:
    first = reading.text.head[0][:2000]
    return next((headings.split() for shape, headings in _DEFAULTS.items() if re.fullmatch(shape, first)), [])


def _is_table(reading: Reading) -> bool:
    return _has_table_header(reading) or any(_QUIET_TABLE.fullmatch(line[:2000]) for line in reading.text.head[:5])


def _has_table_header(reading: Reading) -> bool:
    return any(map(_TABLE.match, reading.text.head[:LINES_ABOVE_HEADER]))


def _from_a_table(reading: Reading) -> Iterator[Record]:
    is_quiet = not _has_table_header(reading)
    reading.text.rewrite_lines(_with_tabs)
    header = implied_header(reading, _QUIET_HEADINGS.split(), "\t") if is_quiet else find_header(reading, VOCABULARY)
    if header is None or not (is_quiet or states_traffic(reading, VOCABULARY)):
        where = f"{reading.text.name}, line {header.line if header else 1}"
        raise InputError(f"{where}: this table of nfdump's lacks one of the two addresses, or the bytes; {_REMEDY}")
    for flow in table_records(reading, VOCABULARY, header, cells="exact"):
        if ".." in f"{flow.src} {flow.dst}":
            reading.note_once("..", f"line {reading.line} has a shortened address; nfdump prints them whole with -6")
        if flow.duration is None and flow.end is None:
            reading.note_once("times", f"this table has no durations, and may have no times; {_REMEDY}, or -o line")
        yield flow


def _with_tabs(line: str) -> str:
    """Its columns are too narrow for some values, so they are told apart by their shapes."""
    if _TABLE.match(line):
        return "\t".join(_HEADING.findall(line)) + "\n"
    if not _TABLE_ROW.match(line):
        return "\n" if _AROUND_A_TABLE.match(line) else line
    return "\t".join(map(_without_port, _CELL.findall(line.replace("<->", " ").replace("->", " ")))) + "\n"


def _without_port(cell: str) -> str:
    if ":" not in cell or not (match := _WITH_PORT.fullmatch(cell)):
        return cell
    is_duration = match[2] and re.fullmatch(r"\d+:\d\d:\d\d", match[2])
    return cell if is_duration else match[1] or match[2]
