"""Records from separated text, with whatever people and spreadsheets leave around the table."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

from callsched_protocol.errors import InputError, quoted
from callsched_testbed.logs.cells import NUMERIC, TIMES, Cells, is_unit
from callsched_testbed.logs.columns import check_choices, columns_of
from callsched_testbed.logs.headings import SPARE, Column, Vocabulary, key
from callsched_testbed.logs.layout import Layout
from callsched_testbed.logs.numbers import Numbers
from callsched_testbed.logs.plain_words import stated_columns
from callsched_testbed.logs.reading import Ambiguous, BadRecord, Reading, Record

if TYPE_CHECKING:
    from _csv import Reader

LINES_ABOVE_HEADER = 100
SEPARATORS = ",;\t| "  # spaces last, since the words of a title can pass for headings

_SAMPLE_ROWS = 2000
_LINES_IN_HEADER = 10  # a heading in quotes may be broken across lines
_LONGEST_HEADER = 20_000
_DECORATION = re.compile(r"[-=:+|\s\x1a\0]*|```\w*|sep=.?|\(\d+ rows?\)")
_DIGIT = re.compile(r"\d")
_TOTALS = ("total", "totals", "sum", "grandtotal", "subtotal")

# Usually a row may lack its last cells, if they are not needed. A ragged one may also go on beyond the headings.
Width: TypeAlias = Literal["usual", "ragged", "exact"]


class Header(NamedTuple):
    headings: list[str]
    separator: str
    line: int  # the rows start below it


def first_rows(reading: Reading) -> Iterator[tuple[int, str, list[str]]]:
    """Each of the first lines, split at each separator that it contains, and the line on which that row ends."""
    for separators in SEPARATORS[:-1], SEPARATORS[-1]:
        for number, line in enumerate(reading.text.head[: LINES_ABOVE_HEADER + 1], 1):
            for separator in separators:
                if separator in line and len(line) < _LONGEST_HEADER:
                    rows = _rows(reading.text.head[number - 1 : number + _LINES_IN_HEADER], separator)
                    with suppress(csv.Error):
                        row = next(rows)
                        yield number + rows.line_num - 1, separator, row


def find_header(reading: Reading, vocabulary: Vocabulary) -> Header | None:
    for number, separator, row in first_rows(reading):
        if _is_header(row, vocabulary, reading):
            return Header(_headings(row), separator, number)
    return None


def implied_header(reading: Reading, headings: list[str], separator: str) -> Header:
    """For a format that has no header: the table starts below any title."""
    rows = (next(_rows([line[:_LONGEST_HEADER]], separator)) for line in reading.text.head[:LINES_ABOVE_HEADER])
    return Header(headings, separator, next((above for above, row in enumerate(rows) if len(_filled(row)) > 1), 0))


def table_records(reading: Reading, vocabulary: Vocabulary, header: Header, cells: Width = "usual") -> Iterator[Record]:
    return _Table(reading, vocabulary, header, cells).records()


class _Table:
    def __init__(self, reading: Reading, vocabulary: Vocabulary, header: Header, cells: Width) -> None:
        self._reading = reading
        self._vocabulary = vocabulary
        self._header = header
        self._cells = cells
        self._quote = "'" if all(heading[0] == heading[-1] == "'" for heading in _filled(header.headings)) else '"'
        self._above = [_filled(row) for row in self._parsed(reading.text.head[: max(header.line - 1, 0)])]
        self._sample = self._parsed(reading.text.head[header.line :])
        self._headings: list[str] = []
        reading.line = max(header.line, 1)
        self._start(header.headings)
        self._check_nothing_is_lost_above()

    def records(self) -> Iterator[Record]:
        reading, above = self._reading, self._header.line
        rows = _rows(islice(reading.text.lines(), above, None), self._header.separator, self._quote)
        last_line, needs_dst = above, "dst" in self._vocabulary.names
        try:
            for row in rows:
                reading.line, last_line = last_line + 1, rows.line_num + above
                if not row:
                    continue
                if last_line > reading.line:
                    self._check_no_rows_are_swallowed(row, last_line)
                record = None
                if len(row) == self._width and row[0][:1] != "#" and last_line != reading.text.unended_line:
                    try:  # noqa: SIM105 - the hot path, and `suppress` is slow
                        record = self._layout.record(row)
                    except BadRecord:
                        pass
                if record is None or record.src is None or (record.dst is None and needs_dst):
                    record = self._unusual(row, last_line)
                if record is not None:
                    yield record
        except csv.Error:
            reading.line = last_line + 1
            reading.bad(Ambiguous(f"a cell has over {csv.field_size_limit():,} characters; is a quote left open?"))

    def _parsed(self, lines: Sequence[str]) -> list[list[str]]:
        """The first rows that hold anything. What is wrong with them is reported when their turn comes."""
        rows: list[list[str]] = []
        with suppress(csv.Error):
            rows.extend(filter(_filled, islice(_rows(lines, self._header.separator, self._quote), _SAMPLE_ROWS)))
        return rows

    def _start(self, headings: list[str]) -> None:
        try:
            if headings != self._headings:
                self._use(headings)
        except BadRecord as error:
            self._reading.bad(Ambiguous(str(error), error.field))

    def _use(self, headings: list[str]) -> None:
        reading, self._headings, self._width = self._reading, headings, len(headings)
        columns = columns_of(headings, self._vocabulary, reading)
        check_choices(headings, columns, reading)
        reading.columns = {field: f"column {at + 1} ({heading})" for field, (at, heading, _, _) in columns.items()}
        self._needed = max(column.position for column in columns.values()) + 1
        sample = [row for row in self._sample if len(row) >= self._needed and not row[0].startswith("# ")]
        self._other_rows = sample[:-1]
        self._units_row = sample[0] if sample and _holds_units(sample[0], columns, self._vocabulary) else None
        for field, column in columns.items():
            if self._units_row and field in NUMERIC and (unit := _unit_in(self._units_row[column.position])):
                columns[field] = column._replace(unit=unit)
        numbers = Numbers(reading.options.decimal, expects_point=self._header.separator != ";")
        self._layout = Layout(columns, Cells(reading, numbers, is_csv=True), self._vocabulary, sample)
        self._sample = []  # it says nothing about the columns of a later header

    def _check_nothing_is_lost_above(self) -> None:
        for number, line in enumerate(self._reading.text.head[: max(self._header.line - 1, 0)], 1):
            for row in self._parsed([line]):
                with suppress(BadRecord):
                    record = self._layout.record(row) if len(row) == self._width and row[0][:1] != "#" else Record()
                    has_names = all(getattr(record, field) for field in self._vocabulary.names)
                    if has_names and (record.bandwidth or record.bytes or record.duration):
                        raise InputError(f"{self._reading.text.name}, line {number}: a record stands above the header")

    def _check_no_rows_are_swallowed(self, row: list[str], last_line: int) -> None:
        """A stray quote in a remark or a comment would take the rows below it out of the log, unnoticed."""
        names = {column.position for field, column in self._layout.columns.items() if field in ("id", "src", "dst")}
        is_whole = len(row) == self._width
        others = (cell for position, cell in enumerate(row) if not (is_whole and position in names))
        inner_lines = (line for cell in others for line in cell.splitlines()[1:])
        if any(line.count(self._header.separator) >= self._needed - 1 and _DIGIT.search(line) for line in inner_lines):
            self._reading.bad(Ambiguous(f"a quote is left open, and takes in all up to line {last_line}"))

    def _unusual(self, row: list[str], last_line: int) -> Record | None:
        """A row that is not plainly a record: something to pass over, a new header, or a bad record."""
        reading, filled = self._reading, _filled(row)
        if self._is_beside_the_table(row, filled):
            return None
        try:
            record = self._layout.record(self._fitted(row, last_line))
        except BadRecord as error:
            # A record with no line end, joined to the next file's header, is no header.
            if _is_header(row, self._vocabulary, reading) and not any(cell[0].isdigit() for cell in filled):
                self._start(_headings(row))
            elif self._is_total(row):
                reading.skip("a row of totals")
            else:
                reading.bad(error)
            return None
        if self._is_total(row):
            reading.skip("a row of totals")
            return None
        if row[0].startswith("#"):
            reading.note_once("#", f"line {reading.line} is read as a call; a comment starts with # and a space")
        return record

    def _is_beside_the_table(self, row: list[str], filled: list[str]) -> bool:
        if _DECORATION.fullmatch("".join(filled)) or row == self._units_row:
            return True
        if filled[0].startswith("#") and row[0].strip():
            if filled[0] == "#fields" or _is_header(row, self._vocabulary, self._reading):
                return False
            is_types = filled[0] == "#types" and len(row) > self._width
            return is_types or filled[0][1:2].isspace() or len(filled) <= 2 or len(row) < self._needed
        # Where files were joined, the next one's title comes before its header.
        return filled in self._above or re.fullmatch(self._vocabulary.footer, ",".join(filled)) is not None

    def _is_total(self, row: list[str]) -> bool:
        columns = self._layout.columns
        has_ends = all(
            columns[end].position < len(row) and row[columns[end].position].strip() for end in self._vocabulary.names
        )
        starts_with_time = any(columns[field].position == 0 for field in TIMES if field in columns)
        return (starts_with_time or not has_ends) and key(_filled(row)[0][:20]) in _TOTALS

    def _fitted(self, row: list[str], last_line: int) -> list[str]:
        is_long = self._cells != "ragged" and any(cell.strip() for cell in row[self._width :])
        if len(row) < (self._width if self._cells == "exact" else self._needed) or is_long:
            hint = "; a value with a comma in it needs quotes" if is_long and self._header.separator == "," else ""
            cells = f"{len(row)} cell{'s' * (len(row) != 1)}"
            shown = quoted(self._header.separator.join(row))
            raise BadRecord(f"{cells} where {self._width} are expected, in {shown}{hint}")
        if last_line == self._reading.text.unended_line:
            self._check_is_whole(row, last_line)
        return row

    def _check_is_whole(self, row: list[str], last_line: int) -> None:
        """A last line with no line end was cut if it stops short of all the other rows."""
        is_quote_open = self._reading.text.ends_inside_quotes and last_line == self._reading.line
        is_short = len(row) < min(map(len, self._other_rows), default=_reach(self._headings))
        lacks_last_value = len(self._other_rows) > 2 and _reach(row) < min(map(_reach, self._other_rows))
        if is_quote_open or is_short or lacks_last_value:
            raise BadRecord("the row stops early")
        columns = self._layout.columns
        if any(columns[field].position == len(row) - 1 for field in NUMERIC if field in columns):
            self._reading.note_once("end", f"line {last_line} has no line end; its last value is taken to be whole")


def _rows(lines: Iterable[str], separator: str, quote: str = '"') -> "Reader":
    return csv.reader(lines, delimiter=separator, quotechar=quote, skipinitialspace=True)


def _filled(row: list[str]) -> list[str]:
    return [text for cell in row if (text := cell.strip().lstrip("\ufeff"))]


def _reach(row: list[str]) -> int:
    """How many cells there are up to the last that is filled."""
    return next((position for position in range(len(row), 0, -1) if row[position - 1].strip()), 0)


def _headings(row: list[str]) -> list[str]:
    return row[1:] if row[:1] == ["#fields"] else row


def _is_header(row: list[str], vocabulary: Vocabulary, reading: Reading) -> bool:
    if not set(vocabulary.names) <= vocabulary.candidates(_headings(row), reading.options.columns).keys():
        return False
    fields = stated_columns(_headings(row), vocabulary, reading.options.columns)
    return any(field.removeprefix(SPARE) in NUMERIC for field in fields)


def _unit_in(cell: str) -> str:
    return cell.strip().strip("()[]-")


def _holds_units(row: list[str], columns: dict[str, Column], vocabulary: Vocabulary) -> bool:
    units = [(field, unit) for field in NUMERIC if field in columns if (unit := _unit_in(row[columns[field].position]))]
    has_names = all(_unit_in(row[columns[end].position]) for end in vocabulary.names)
    return bool(units) and not has_names and all(is_unit(field, unit) for field, unit in units)
