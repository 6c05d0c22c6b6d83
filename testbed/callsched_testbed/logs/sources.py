"""Records under named columns, be they in a table or in JSON."""

from collections.abc import Iterator, Set

from callsched_protocol.errors import InputError
from callsched_testbed.logs.headings import Vocabulary
from callsched_testbed.logs.objects import json_keys, json_records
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


def named_records(reading: Reading, vocabulary: Vocabulary, *, needs: Set[str], otherwise: str) -> Iterator[Record]:
    """`otherwise` says what is wrong with a file whose header lacks one of the fields in `needs`."""
    if json_keys(reading) is not None:
        return json_records(reading, vocabulary)
    header = find_header(reading, vocabulary)
    if header is None or not needs <= named_fields(reading, vocabulary):
        raise InputError(f"{reading.text.name} {otherwise}")
    return table_records(reading, vocabulary, header)
