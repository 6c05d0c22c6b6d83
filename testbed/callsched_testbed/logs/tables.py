"""Records from separated text, with whatever people and spreadsheets leave around the table."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from callsched_protocol.errors import InputError, quoted
from callsched_testbed.logs.cells import NUMERIC, Cells, is_unit
from callsched_testbed.logs.headings import Column, Vocabulary, key
from callsched_testbed.logs.layout import Layout, columns_of
from callsched_testbed.logs.numbers import Numbers
from callsched_testbed.logs.reading import Ambiguous, BadRecord, Reading, Record

LINES_ABOVE_HEADER = 100
SEPARATORS = ",;\t| "  # spaces last, since the words of a title can pass for headings

_SAMPLE_ROWS = 2000
_LONGEST_HEADER = 20_000
_DECORATION = re.compile(r"[-=:+|\s\x1a\0]*|```\w*|sep=.?|\(\d+ rows?\)")
_TOTALS = ("total", "totals", "sum", "grandtotal", "subtotal")


class Header(NamedTuple):
    headings: list[str]
    separator: str
    line: int  # 0 for a table that has none, and starts at once


def first_rows(reading: Reading) -> Iterator[tuple[int, str, list[str]]]:
    """Each of the first lines, with its number, split at each separator that it contains."""
    for separators in SEPARATORS[:-1], SEPARATORS[-1]:
        for number, line in enumerate(reading.text.head[: LINES_ABOVE_HEADER + 1], 1):
            for separator in separators:
                if separator in line and len(line) < _LONGEST_HEADER:
                    yield number, separator, next(_rows([line], separator))


def find_header(reading: Reading, vocabulary: Vocabulary) -> Header | None:
    for number, separator, row in first_rows(reading):
        if _is_header(row, vocabulary, reading):
            return Header(_headings(row), separator, number)
    return None


def table_records(reading: Reading, vocabulary: Vocabulary, header: Header, ragged: bool = False) -> Iterator[Record]:
    """In a `ragged` table, rows may go on beyond the headings."""
    return _Table(reading, vocabulary, header, ragged).records()


class _Table:
    def __init__(self, reading: Reading, vocabulary: Vocabulary, header: Header, ragged: bool) -> None:
        self._reading = reading
        self._vocabulary = vocabulary
        self._header = header
        self._is_ragged = ragged
        self._above = [_filled(row) for row in _sample(reading.text.head[: max(header.line - 1, 0)], header.separator)]
        self._sample = _sample(reading.text.head[header.line :], header.separator)
        self._headings: list[str] = []
        self._after_summary = 0
        reading.line = header.line
        try:
            self._use(header.headings)
            self._check_nothing_is_lost_above()
        except BadRecord as error:
            reading.bad(Ambiguous(str(error), error.field))

    def records(self) -> Iterator[Record]:
        reading, above = self._reading, self._header.line
        rows = csv.reader(
            islice(reading.text.lines(), above, None), delimiter=self._header.separator, skipinitialspace=True
        )
        last_line = above
        try:
            for row in rows:
                reading.line, last_line = last_line + 1, rows.line_num + above
                record = None
                if len(row) == self._width and "#" not in row[0]:
                    try:  # noqa: SIM105 - the hot path, and `suppress` is slow
                        record = self._layout.record(row)
                    except BadRecord:
                        pass
                if record is None or record.src is None or record.dst is None:
                    record = self._unusual(row, last_line)
                if record is not None:
                    yield record
        except csv.Error:
            reading.line = last_line + 1
            reading.bad(Ambiguous(f"a cell has over {csv.field_size_limit():,} characters; is a quote left open?"))

    def _use(self, headings: list[str]) -> None:
        if headings == self._headings:
            return
        reading, self._headings, self._width = self._reading, headings, len(headings)
        columns = columns_of(headings, self._vocabulary, reading)
        reading.columns = {field: f"column {at + 1} ({heading})" for field, (at, heading, _) in columns.items()}
        self._needed = max(column.position for column in columns.values()) + 1
        sample = [row for row in self._sample if len(row) >= self._needed and not row[0].startswith("# ")]
        self._units_row = sample[0] if sample and _holds_units(sample[0], columns) else None
        for field, column in columns.items():
            if self._units_row and field in NUMERIC and (unit := _unit_in(self._units_row[column.position])):
                columns[field] = column._replace(unit=unit)
        numbers = Numbers(reading.options.decimal, expects_point=self._header.separator != ";")
        self._layout = Layout(columns, Cells(reading.options, numbers, is_csv=True), self._vocabulary.unset, sample)
        self._sample = []  # it says nothing about the columns of a later header

    def _check_nothing_is_lost_above(self) -> None:
        for number, line in enumerate(self._reading.text.head[: max(self._header.line - 1, 0)], 1):
            for row in _sample([line], self._header.separator):
                with suppress(BadRecord):
                    record = self._layout.record(row) if len(row) == self._width and row[0][:1] != "#" else Record()
                    if record.src and record.dst and (record.bandwidth or record.bytes or record.duration):
                        raise InputError(f"{self._reading.text.name}, line {number}: a record stands above the header")

    def _unusual(self, row: list[str], last_line: int) -> Record | None:
        """A row that is not plainly a record: something to pass over, a new header, or a bad record."""
        reading, filled = self._reading, _filled(row)
        try:
            if _is_header(row, self._vocabulary, reading) and not self._is_record(row):
                self._use(_headings(row))
            elif filled and key(filled[0]) in _TOTALS and not self._is_record(row):
                reading.skip("a row of totals")
            elif not self._is_beside_the_table(row, filled):
                record = self._layout.record(self._fitted(row, last_line))
                if row[0].startswith("#"):
                    reading.note_once(
                        "#", f"line {reading.line} is read as a call; a comment starts with # and a space"
                    )
                return record
        except BadRecord as error:
            reading.bad(error)
        return None

    def _is_record(self, row: list[str]) -> bool:
        with suppress(BadRecord):
            record = self._layout.record(row) if len(row) >= self._needed else Record()
            return record.src is not None and record.dst is not None
        return len(row) == self._width and not _is_header(row, self._vocabulary, self._reading) and all(row)

    def _is_beside_the_table(self, row: list[str], filled: list[str]) -> bool:
        if _DECORATION.fullmatch("".join(filled)) or row == self._units_row:
            return True
        if filled[0].startswith("#") and row[0].strip():
            is_comment = filled[0][1:2].isspace() or len(filled) <= 2 or filled[0] in ("#types", "#fields")
            return is_comment or len(row) < self._needed
        if filled in self._above:  # the title of the next file, where several were joined
            return True
        # nfdump closes each export with a summary: a title, headings and figures.
        if filled in (["Summary"], ["No matching flows"], ["No matched flows"]):
            return True
        if filled[:3] == ["flows", "bytes", "packets"]:
            self._after_summary = self._reading.line + 1
        return self._reading.line <= self._after_summary

    def _fitted(self, row: list[str], last_line: int) -> list[str]:
        is_cut = last_line == self._reading.text.unended_line and len(row) < len(_filled_to_end(self._headings))
        is_long = not self._is_ragged and any(cell.strip() for cell in row[self._width :])
        if len(row) >= self._needed and not is_cut and not is_long:
            return row
        if last_line > self._reading.line + 1:
            raise Ambiguous(f"a quote is left open, and takes in all up to line {last_line}")
        hint = "; a value with a comma in it needs quotes" if is_long and self._header.separator == "," else ""
        cells = f"{len(row)} cell{'s' * (len(row) != 1)}"
        shown = quoted(self._header.separator.join(row))
        raise BadRecord(f"{cells} where {self._width} are expected, in {shown}{hint}")


def _rows(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _sample(lines: Sequence[str], separator: str) -> list[list[str]]:
    rows: list[list[str]] = []
    with suppress(csv.Error):
        rows.extend(filter(_filled, islice(_rows(lines, separator), _SAMPLE_ROWS)))
    return rows


def _filled(row: list[str]) -> list[str]:
    return [text for cell in row if (text := cell.strip().lstrip("\ufeff"))]


def _filled_to_end(row: list[str]) -> list[str]:
    return row[: max((position + 1 for position, cell in enumerate(row) if cell.strip()), default=0)]


def _headings(row: list[str]) -> list[str]:
    return row[1:] if row[:1] == ["#fields"] else row


def _is_header(row: list[str], vocabulary: Vocabulary, reading: Reading) -> bool:
    fields = vocabulary.candidates(_headings(row), reading.options.columns).keys()
    return {"src", "dst"} <= fields and not fields.isdisjoint(NUMERIC)


def _unit_in(cell: str) -> str:
    return cell.strip().strip("()[]-")


def _holds_units(row: list[str], columns: dict[str, Column]) -> bool:
    units = [(field, unit) for field in NUMERIC if field in columns if (unit := _unit_in(row[columns[field].position]))]
    has_names = all(_unit_in(row[columns[end].position]) for end in ("src", "dst"))
    return bool(units) and not has_names and all(is_unit(field, unit) for field, unit in units)
