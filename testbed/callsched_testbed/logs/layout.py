"""Turning a row of cells into a record, for one set of headings."""

from collections.abc import Callable, Mapping, Sequence
from operator import getitem, itemgetter

from callsched_protocol.errors import InputError
from callsched_protocol.saved_text import stray_cause
from callsched_testbed.logs.cells import NUMERIC, TIMES, Cells
from callsched_testbed.logs.dates import is_time_of_day
from callsched_testbed.logs.headings import SPARE, Column, Vocabulary, key
from callsched_testbed.logs.reading import Ambiguous, BadRecord, Record

REMEMBERED_NAMES = 2**17
REMEMBERED_CELLS = 2**12


class _Values(dict[str, object]):
    """A column's values by their text, so that equal cells are parsed once and share one object."""

    __slots__ = ("_field", "_parse", "_room", "_unset")

    def __init__(self, field: str, parse: Callable[[str], object], unset: Sequence[str]) -> None:
        super().__init__(dict.fromkeys(["", *unset]))
        self._field = field
        self._parse = parse
        self._unset = unset
        self._room = REMEMBERED_NAMES if field in ("src", "dst", "group") else REMEMBERED_CELLS

    def __missing__(self, cell: str) -> object:
        try:
            value = self._parse(cell)
        except InputError as error:
            if not cell.strip() or cell.strip() in self._unset:
                return None
            if cause := stray_cause(cell):
                raise Ambiguous(cause, self._field) from None
            kind = Ambiguous if isinstance(error, Ambiguous) else BadRecord
            raise kind(str(error), self._field) from None
        if self._room:
            self._room -= 1
            self[cell] = value
        return value


class Layout:
    def __init__(
        self, columns: Mapping[str, Column], cells: Cells, vocabulary: Vocabulary, sample: Sequence[Sequence[str]] = ()
    ) -> None:
        """`sample` holds the first rows, which show how the file writes numbers and dates."""
        self.columns = dict(columns)
        self._unset, self._void = ("", *vocabulary.unset), vocabulary.void
        self._joins, self._spares = self._pair_dates_with_times(), self._pair_spares()
        self._has_pairs = bool(self._joins or self._spares)
        rows = [self._joined(list(row)) for row in sample]

        def sampled(fields: Sequence[str]) -> list[str]:
            return [row[self.columns[field].position] for field in fields if field in self.columns for row in rows]

        cells.numbers.learn(set(sampled(NUMERIC)))
        times = sampled(TIMES)
        self._values = [
            _Values(field, cells.parser(field, self.columns[field].unit, times), vocabulary.unset)
            if field in self.columns
            else {"": None}
            for field in Record._fields
        ]
        self._pick = itemgetter(*(self.columns[f].position if f in self.columns else -1 for f in Record._fields))

    def record(self, row: list[str]) -> Record:
        # The hot path. What the layout lacks is read from an empty cell at the end, and a known cell costs a look-up.
        padded = [*row, ""]
        try:
            return tuple.__new__(
                Record, map(getitem, self._values, self._pick(self._joined(padded) if self._has_pairs else padded))
            )
        except BadRecord:
            if "status" in self.columns and key(status := row[self.columns["status"].position]) in self._void:
                return Record(status=status)
            raise

    def _pair_spares(self) -> list[tuple[int, int]]:
        spares = {field.removeprefix(SPARE): self.columns.pop(field) for field in list(self.columns) if SPARE in field}
        return [(spare.position, self.columns.setdefault(field, spare).position) for field, spare in spares.items()]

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
        for spare, own in self._spares:
            if row[own].strip() in self._unset:
                row[own] = row[spare]
        return row
