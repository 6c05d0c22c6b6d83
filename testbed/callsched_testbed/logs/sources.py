"""Records under named columns, be they in a table or in JSON."""

from collections.abc import Iterator, Set

from callsched_protocol.errors import InputError
from callsched_testbed.logs.headings import Vocabulary
from callsched_testbed.logs.json_values import json_keys
from callsched_testbed.logs.objects import json_records
from callsched_testbed.logs.plain_words import PLAIN_WORDS, stated_columns
from callsched_testbed.logs.reading import Reading, Record
from callsched_testbed.logs.tables import find_header, table_records


def named_headings(reading: Reading, vocabulary: Vocabulary) -> list[str]:
    if (keys := json_keys(reading)) is not None:
        return keys
    header = find_header(reading, vocabulary)
    return header.headings if header else []


def named_fields(reading: Reading, vocabulary: Vocabulary) -> Set[str]:
    """The fields that the file names in this vocabulary."""
    return vocabulary.candidates(named_headings(reading, vocabulary), reading.options.columns).keys()


def has_plain_header(reading: Reading) -> bool:
    """Then the looks of its rows must not make it pass for an export that has no header."""
    return {"src", "dst"} <= named_fields(reading, PLAIN_WORDS)


def states_traffic(reading: Reading, vocabulary: Vocabulary) -> bool:
    fields = stated_columns(named_headings(reading, vocabulary), vocabulary, reading.options.columns)
    return any("bytes" in field or field == "bandwidth" for field in fields)


def named_records(reading: Reading, vocabulary: Vocabulary, *, is_enough: bool, otherwise: str) -> Iterator[Record]:
    """`otherwise` says what is wrong with a table that has no header, or one that is not enough."""
    if json_keys(reading) is not None:
        return json_records(reading, vocabulary)
    header = find_header(reading, vocabulary)
    if header is None or not is_enough:
        raise InputError(f"{reading.text.name}, line {header.line if header else 1}: this {otherwise}")
    return table_records(reading, vocabulary, header)
