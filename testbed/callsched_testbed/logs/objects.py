"""Records from objects, each a tuple of keys and values: those of JSON, or what a format has taken apart itself."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

from callsched_protocol.errors import quoted
from callsched_testbed.logs.cells import Cells
from callsched_testbed.logs.columns import columns_of
from callsched_testbed.logs.headings import Vocabulary
from callsched_testbed.logs.json_values import json_values
from callsched_testbed.logs.layout import Layout
from callsched_testbed.logs.numbers import Numbers
from callsched_testbed.logs.reading import BadRecord, Reading, Record


def json_records(reading: Reading, vocabulary: Vocabulary) -> Iterator[Record]:
    return object_records(reading, vocabulary, json_values(reading))


def object_records(reading: Reading, vocabulary: Vocabulary, objects: Iterable[Any]) -> Iterator[Record]:
    cells = Cells(reading, Numbers("point"), is_csv=False)

    @lru_cache(maxsize=256)
    def layout_for(keys: tuple[str, ...]) -> tuple[Layout, dict[str, str], list[int]]:
        columns = columns_of(keys, vocabulary, reading)
        for end in "src", "dst":
            if end not in columns:
                cause = f"the {end} is missing: the keys are {quoted(', '.join(keys), 120)}"
                raise BadRecord(f"{cause}; name one with --column {end}=KEY", kind=f"bad {end}")
        names = {field: f"key {quoted(column.heading)}" for field, column in columns.items()}
        return Layout(columns, cells, vocabulary), names, [column.position for column in columns.values()]

    for pairs in objects:
        reading.columns = {}
        try:
            if type(pairs) is not tuple or not pairs:
                raise BadRecord('expected an object such as {"src": "lab", "dst": "archive", …}')
            keys, values = zip(*pairs, strict=True)
            layout, reading.columns, used = layout_for(keys)
            row = list(values)
            for position in used:
                if type(row[position]) is not str:
                    if row[position] is not None:
                        raise BadRecord(f"{quoted(keys[position])} must be text or a number", kind="bad value")
                    row[position] = ""
            record = layout.record(row)
        except BadRecord as error:
            reading.bad(error)
        else:
            yield record
