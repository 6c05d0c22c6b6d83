"""Turning a row of cells into a record, for one set of headings."""

from collections.abc import Callable, Mapping, Sequence
from operator import getitem, itemgetter

from callsched_protocol.errors import InputError, quoted
from callsched_testbed.logs.cells import NUMERIC, TIMES, Cells
from callsched_testbed.logs.dates import is_time_of_day
from callsched_testbed.logs.headings import Column, Vocabulary
from callsched_testbed.logs.reading import Ambiguous, BadRecord, Reading, Record

REMEMBERED_NAMES = 2**17
REMEMBERED_CELLS = 2**12

_ALTERNATIVES = (("arrival", "start", "date"), ("duration", "end"), ("bandwidth", "bytes"), ("priority",))


class _Values(dict[str, object]):
    """A column's values by their text, so that equal cells are parsed once and share one object."""

    __slots__ = ("_field", "_parse", "_room", "_unset")

    def __init__(self, field: str, parse: Callable[[str], object], unset: str) -> None:
        super().__init__({"": None, unset: None})
        self._field = field
        self._parse = parse
        self._unset = unset
        self._room = REMEMBERED_NAMES if field in ("src", "dst") else REMEMBERED_CELLS

    def __missing__(self, cell: str) -> object:
        try:
            value = self._parse(cell)
        except InputError as error:
            if cell.strip() in ("", self._unset):
                return None
            kind = Ambiguous if isinstance(error, Ambiguous) else BadRecord
            raise kind(str(error), self._field) from None
        if self._room:
            self._room -= 1
            self[cell] = value
        return value


class Layout:
    def __init__(
        self, columns: Mapping[str, Column], cells: Cells, unset: str = "", sample: Sequence[Sequence[str]] = ()
    ) -> None:
        """`sample` holds the first rows, which show how the file writes numbers and dates."""
        self.columns = dict(columns)
        self._joins = self._pair_dates_with_times()
        rows = [self._joined(list(row)) for row in sample]

        def sampled(fields: Sequence[str]) -> list[str]:
            return [row[self.columns[field].position] for field in fields if field in self.columns for row in rows]

        cells.numbers.learn(set(sampled(NUMERIC)))
        times = sampled(TIMES)
        self._values = [
            _Values(field, cells.parser(field, self.columns[field].unit, times), unset)
            if field in self.columns
            else {"": None}
            for field in Record._fields
        ]
        self._pick = itemgetter(*(self.columns[f].position if f in self.columns else -1 for f in Record._fields))

    def record(self, row: list[str]) -> Record:
        # The hot path. What the layout lacks is read from an empty cell at the end, and a known cell costs a look-up.
        padded = [*row, ""]
        return tuple.__new__(
            Record, map(getitem, self._values, self._pick(self._joined(padded) if self._joins else padded))
        )

    def _pair_dates_with_times(self) -> list[tuple[int, int]]:
        """A column of dates completes the columns that hold times of day, or else stands in for one."""
        joins = []
        date, end_date = self.columns.pop("date", None), self.columns.pop("end_date", None)
        for fields, column in ((("arrival", "start"), date), (("end",), end_date or date)):
            present = [self.columns[field].position for field in fields if field in self.columns]
            if column and present:
                joins += [(column.position, position) for position in present]
            elif column and (column is end_date or "start" in fields):
                self.columns[fields[-1]] = column
        return joins

    def _joined(self, row: list[str]) -> list[str]:
        for date, time in self._joins:
            if is_time_of_day(row[time]):
                row[time] = f"{row[date].strip() or '(no date)'} {row[time].strip()}"
        return row


def columns_of(headings: Sequence[str], vocabulary: Vocabulary, reading: Reading) -> dict[str, Column]:
    columns = {}
    for field, (column, *rivals) in vocabulary.candidates(headings, reading.options.columns).items():
        if rivals:
            both = f"both {quoted(column.heading)} and {quoted(rivals[0].heading)} could be the {field}"
            is_twice = column.heading == rivals[0].heading
            raise Ambiguous(f"{both}; {'rename one' if is_twice else f'choose with --column {field}=HEADING'}")
        columns[field] = column
    if "bandwidth" in vocabulary.spellings:  # typed by people, unlike the exports with their many other columns
        used = {column.position for column in columns.values()}
        unused = [heading.strip() for position, heading in enumerate(headings) if position not in used]
        _check_unused(list(filter(None, unused)), columns, vocabulary, reading)
        for field, column in columns.items():
            if column.rank > 1 and field in NUMERIC:
                reading.note_once(field, f"{quoted(column.heading)} is read as the {field}")
    return columns


def _check_unused(unused: list[str], columns: Mapping[str, Column], vocabulary: Vocabulary, reading: Reading) -> None:
    """A misspelt heading must not leave every call with a default."""
    settled = {*columns, *(choice.partition("=")[0] for choice in reading.options.columns)}
    lacking = {field for group in _ALTERNATIVES if settled.isdisjoint(group) for field in group}
    for heading in unused[:100] if lacking else ():
        if (field := vocabulary.nearly(heading)) in lacking:
            raise Ambiguous(
                f"is {quoted(heading)} the {field}? If so give --column {quoted(f'{field}={heading}')}, "
                f"and if not --column {field}="
            )
    if unused:
        reading.note_once("unused", f"not used: {', '.join(map(quoted, unused[:10]))}{', …' * (len(unused) > 10)}")
