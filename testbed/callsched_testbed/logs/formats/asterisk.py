"""Asterisk's call detail records: Master.csv, which has no header, or an export of the cdr table, which has."""

from collections.abc import Iterator

from callsched_protocol.errors import quoted
from callsched_testbed.logs.collecting import missing
from callsched_testbed.logs.headings import Vocabulary, key
from callsched_testbed.logs.reading import Reading, Record
from callsched_testbed.logs.sources import named_fields, named_records
from callsched_testbed.logs.tables import Header, first_rows, implied_header, table_records

_UNANSWERED = ("NO ANSWER", "BUSY", "FAILED", "CONGESTION", "CANCEL", "UNKNOWN")

VOCABULARY = Vocabulary(
    {
        "src": "src source",
        "dst": "dst destination",
        "arrival": "answer answertime",  # when the line starts to carry the call, and billsec starts to count
        "start": "start starttime calldate",
        "duration": "billsec billableseconds",
        "status": "disposition",
    },
    unset=("NULL", "null", "\\N"),  # as databases dump it
    void=tuple(map(key, _UNANSWERED)),
)

# As cdr_csv writes them, and as the sample configuration of cdr_custom does. More columns may follow.
_LAYOUTS = (
    "accountcode src dst dcontext clid channel dstchannel lastapp lastdata start answer end withringing billsec "
    "disposition amaflags",
    "clid src dst dcontext channel dstchannel lastapp lastdata start answer end withringing billsec "
    "disposition amaflags",
)
_DISPOSITIONS = ("ANSWERED", *_UNANSWERED)
_OTHERWISE = "is not Asterisk's Master.csv, and has no header with src, dst, billsec and disposition; add such a header"


def recognises(reading: Reading) -> bool:
    return _has_header(reading) or _known_layout(reading) is not None


def records(reading: Reading) -> Iterator[Record]:
    if not _has_header(reading) and (header := _known_layout(reading)):
        details = table_records(reading, VOCABULARY, header, cells="ragged")
    else:
        details = named_records(reading, VOCABULARY, is_enough=_has_header(reading), otherwise=_OTHERWISE)
    for record in details:
        if record.status is None:
            reading.bad(missing("status"))
        elif record.status != "ANSWERED" and (status := key(record.status)) != "answered":
            reading.skip("not answered")
            if status not in VOCABULARY.void:
                remark = f"line {reading.line} has the unknown disposition {quoted(record.status)}, and is no call"
                reading.note_once("disposition", remark)
        elif record.src is None or record.dst is None:
            reading.skip("an end has no name")
        elif not record.duration:
            reading.skip("billsec is 0")
        else:
            yield record


def _has_header(reading: Reading) -> bool:
    return {"src", "dst", "duration", "status"} <= named_fields(reading, VOCABULARY)


def _known_layout(reading: Reading) -> Header | None:
    for _, separator, row in first_rows(reading):
        for headings in map(str.split, _LAYOUTS):
            if len(row) >= len(headings) and row[headings.index("disposition")].strip().upper() in _DISPOSITIONS:
                return implied_header(reading, headings, separator)
    return None
