"""Checking the options, and opening a log or a schedule."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from callsched_protocol.errors import InputError, quoted
from callsched_protocol.garbage import collector_paused
from callsched_protocol.saved_text import open_text
from callsched_testbed.logs.cells import SPREADSHEET_DAYS
from callsched_testbed.logs.durations import time_unit
from callsched_testbed.logs.options import LogOptions
from callsched_testbed.logs.reading import Reading


@contextmanager
def open_reading(source: str | Path, options: LogOptions, note: Callable[[str], None]) -> Iterator[Reading]:
    _check(options)
    with open_text(source, encoding=options.encoding, note=note, keeps_strays=True) as text:
        if not any(line.strip() for line in text.head):
            for _ in text.lines():  # a gzip stream that was cut early says so here
                break
            raise InputError(f"{text.name} is empty{', or starts with too many empty lines' * (len(text.head) > 100)}")
        with collector_paused():  # it would look through all the calls again and again as they pile up
            yield Reading(text, options, note)


def _check(options: LogOptions) -> None:
    units = "ns, us, ms, s, min, h or d"
    is_time_unit = options.time_unit == SPREADSHEET_DAYS or time_unit(options.time_unit or "")
    for option, value, is_valid, choices in (
        ("--decimal", options.decimal, options.decimal in ("point", "comma"), "point or comma"),
        ("--date-order", options.date_order, options.date_order in ("dmy", "mdy"), "dmy or mdy"),
        ("--time-unit", options.time_unit, is_time_unit, f"{SPREADSHEET_DAYS}, {units}"),
        ("--duration-unit", options.duration_unit, time_unit(options.duration_unit or ""), units),
        ("--limit", options.limit, (options.limit or 0) >= 0, "0 or more"),
    ):
        if value is not None and not is_valid:
            raise InputError(f"{option} takes {choices}, not {quoted(value)}")


def begins_with(source: str | Path, header: str, first_row: re.Pattern[str]) -> bool:
    """Whether a file is as we write it. Only one that can be opened twice is looked at."""
    with suppress(OSError, ValueError):
        if os.path.isfile(source):
            with open(source, "rb") as file:
                return file.readline(100) == header.encode() and bool(first_row.search(file.readline(10_000).decode()))
    return False
