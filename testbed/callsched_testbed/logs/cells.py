"""For each field, how a cell's text becomes its value, and how a name is written so that it reads back."""

import re
from collections.abc import Callable, Sequence
from functools import partial

from callsched_protocol import limits
from callsched_protocol.errors import InputError, quoted
from callsched_protocol.names import check_group, check_id, check_name
from callsched_protocol.saved_text import tidy
from callsched_protocol.times import SECOND, Nanoseconds
from callsched_testbed.logs.dates import Dates, plain_date, zone_offset
from callsched_testbed.logs.durations import DAY, HOUR, LONGEST, MINUTE, parse_duration, plain_seconds, time_unit
from callsched_testbed.logs.numbers import Numbers, in_ascii, rate_unit, size_unit
from callsched_testbed.logs.reading import Ambiguous, Reading

TIMES = ("arrival", "start", "end")
RATES = ("bandwidth", "ceiling")
NUMERIC = ("bandwidth", "bytes", "bytes_back", "duration", "priority", "ceiling", *TIMES)
SPREADSHEET_DAYS = "excel"

_SPREADSHEET_EPOCH = 25569 * DAY
_DAY_NUMBER = re.compile(r"(3[6-9]|4[0-9]|5[0-4])[0-9]{3}([.,][0-9]+)?")  # about the years 2000 to 2050
_BARE_NUMBER = re.compile(r"\s*[\d.,]+\s*")
_PACKED_DATE = re.compile("20[0-9][0-9](0[1-9]|1[0-2])[0-3][0-9]")
_IN_SECONDS = ("epoch", "unix", "utc", "gmt")
_CASE_IS_LOST = re.compile(r"[mgt]b[/_]s(ec)?|[KMGT]B[/_]S(EC)?")
_SURELY_SHORT = min(limits.NAME_LENGTH, limits.ID_LENGTH)
_CHECKS = {"id": check_id, "group": check_group}
_FORMULA = re.compile(r"'*(?:[=+\-@]|#\s)")
_CLOCK_UNIT = re.compile(r"(?i)\[?([hm])\1?\]?:(?:mm?|ss?|min|sec)\b.*")


def guarded(name: str) -> str:
    """A name as a CSV cell. A leading apostrophe keeps a spreadsheet from running it; a pair keeps it exact."""
    if _is_untidy(name):
        return f"'{name}'"
    return f"'{name}" if _FORMULA.match(name) else name


def unguarded(cell: str) -> str:
    cell = cell.strip()
    if cell.startswith("'"):
        if cell.endswith("'") and _is_untidy(cell):
            return cell[1:-1]
        if _FORMULA.match(cell):
            cell = cell[1:]
    return tidy(cell)


def _is_untidy(name: str) -> bool:
    core = name.strip("'")
    return core != tidy(core)


class Cells:
    """Makes the parser for each column of one file."""

    def __init__(self, reading: Reading, numbers: Numbers, *, is_csv: bool) -> None:
        self.numbers = numbers
        self._reading = reading
        self._options = reading.options
        self._text = unguarded if is_csv else tidy

    def parser(self, field: str, unit: str, sample: Sequence[str]) -> Callable[[str], object]:
        """`unit` is from the heading, and `sample` holds the cells that show how the file writes its dates."""
        if field in TIMES:
            return self._time_parser(unit, sample)
        if field == "duration":
            return self._duration_parser(unit)
        if field in RATES:
            spelt = "" if unit.lower() in ("", "fraction", "share") else rate_unit(unit)
            if spelt is None or _CASE_IS_LOST.fullmatch(unit):
                raise Ambiguous(f"{quoted(unit)} is not a clear unit; write Mbit/s, MB/s or the like", field)
            return partial(self.numbers.bandwidth, unit=spelt)
        if field in ("bytes", "bytes_back"):
            scale = size_unit(unit) if unit else 1
            if scale is None:
                raise Ambiguous(f"{quoted(unit)} is not a clear unit of size; write MB, MiB, Mbit or the like", field)
            return partial(self.numbers.size, unit=scale)
        if field == "priority":
            return self.numbers.priority
        text, check = self._text, _CHECKS.get(field, check_name)

        def parse(cell: str) -> str:
            is_plain = cell[0].isalnum() and cell[-1].isalnum() and cell.isascii() and len(cell) < _SURELY_SHORT
            return cell if is_plain else check(text(cell))

        return parse

    def _duration_parser(self, written: str) -> Callable[[str], Nanoseconds]:
        unit = _unit_of_time(self._options.duration_unit or written)
        if written and unit is None:
            raise Ambiguous(f"{quoted(written)} is not a unit of time; give one with --duration-unit", "duration")
        needs_colon = not self._options.duration_unit and _CLOCK_UNIT.fullmatch(written)

        def parse(cell: str) -> Nanoseconds:
            if needs_colon and cell.strip()[-1:].isdigit() and ":" not in cell and cell.strip() != "0":
                raise Ambiguous(f"{quoted(cell)} is not written as {written}; give its unit with --duration-unit")
            length = parse_duration(cell, self.numbers, unit)
            if length >= LONGEST:
                raise InputError(f"{quoted(cell)} is too long to be true; perhaps the end lies before the start")
            return length

        return self._quick(parse, unit)

    def _time_parser(self, written: str, sample: Sequence[str]) -> Callable[[str], Nanoseconds]:
        words = [written, *re.split(r"[\s,;]+", written)]
        told = self._options.time_unit
        in_days = told == SPREADSHEET_DAYS
        unit = DAY if in_days else next(filter(None, map(_unit_of_time, [told] if told else words)), None)
        zone = next(filter(None, map(zone_offset, words)), 0)
        layout = re.match(r"(?i)(?:(dd?)[-/.]mm?|mm?[-/.]dd?)[-/.]y", written)
        dates = Dates(self._options.date_order or (layout and ("dmy" if layout[1] else "mdy")), zone)
        dates.learn(sample)
        is_unit_unknown = bool(written) and unit is None and not any(word.lower() in _IN_SECONDS for word in words)
        if unit is None:
            self._check_numbers_are_seconds([cell.strip() for cell in sample if _BARE_NUMBER.fullmatch(cell)])

        def parse(cell: str) -> Nanoseconds:
            text = in_ascii(cell)
            time = dates.parse(text) if unit != MINUTE or text.count(":") != 1 or len(text) > 9 else None
            if time is None:
                if is_unit_unknown and text[-1:].isdigit() and ":" not in text:
                    raise Ambiguous(f"{quoted(text)} is a number of what unit? Give it with --time-unit")
                time = self._elapsed(text, unit)
                if in_days:  # a float's digits do not reach beyond the millisecond
                    time = round(time, -6) - (_SPREADSHEET_EPOCH if time >= DAY else 0)
            if not 0 <= time < LONGEST:
                raise InputError(
                    f"{quoted(cell)} is out of range: times run from 1970-01-01 00:00 UTC to the year 5138"
                )
            return time

        if not zone and sample and plain_date(sample[0]):
            return lambda cell: plain_date(cell) or parse(cell)
        return parse if is_unit_unknown else self._quick(parse, unit)

    def _check_numbers_are_seconds(self, cells: Sequence[str]) -> None:
        if _are_spreadsheet_days(cells):
            raise Ambiguous(
                "the times look like a spreadsheet's day numbers; give --time-unit excel if so, or else --time-unit s"
            )
        for form, remedy in (_DAY_NUMBER, "give --time-unit excel"), (_PACKED_DATE, "write them like 2024-01-31"):
            if cells and all(map(form.fullmatch, cells)):
                self._reading.note_once("times", f"times such as {cells[0]} are read as seconds; if dates, {remedy}")

    def _elapsed(self, text: str, unit: Nanoseconds | None) -> Nanoseconds:
        if text.startswith("-") and re.search("[1-9]", text):
            raise InputError(f"{quoted(text)} is negative")
        try:
            time = parse_duration(text, self.numbers, HOUR if ":" in text and unit != MINUTE else unit)
        except Ambiguous:
            raise
        except InputError:
            raise InputError(
                f"{quoted(text)} is not a time; write seconds, or a date like 2024-01-31 18:30:00"
            ) from None
        if time >= LONGEST:
            raise InputError(
                f"{quoted(text)} is too late to be true; if it is not seconds, give --time-unit ms, us or ns"
            )
        return time

    def _quick(self, parse: Callable[[str], Nanoseconds], unit: Nanoseconds | None) -> Callable[[str], Nanoseconds]:
        if unit not in (None, SECOND):
            return parse
        if self.numbers.point_is_decimal:
            return lambda cell: plain_seconds(cell) or parse(cell)
        return lambda cell: ("." not in cell and plain_seconds(cell)) or parse(cell)


def is_unit(field: str, text: str) -> bool:
    if field in RATES:
        return rate_unit(text) is not None
    if field in ("bytes", "bytes_back"):
        return size_unit(text) is not None
    if field in TIMES and (text.lower() in _IN_SECONDS or zone_offset(text) is not None):
        return True
    return field in (*TIMES, "duration") and _unit_of_time(text) is not None


def _unit_of_time(text: str) -> Nanoseconds | None:
    clock = _CLOCK_UNIT.fullmatch(text)
    return time_unit(clock[1] if clock else text)


def _are_spreadsheet_days(cells: Sequence[str]) -> bool:
    """A spreadsheet saves a day number with five places, or with more than a count of nanoseconds has."""
    if not cells or not all(map(_DAY_NUMBER.fullmatch, cells)):
        return False
    places = max(map(len, cells)) - len("45000.")
    return places == 5 or places > 9
