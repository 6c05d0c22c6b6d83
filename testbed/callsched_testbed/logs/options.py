"""How to read a log. Each field is the command-line option of the same name."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LogOptions:
    format: str | None = None
    limit: int | None = None
    skip_bad: bool = False
    scatter: bool = False
    bandwidth: str | None = None
    transfer_time: str | float = 1

    # What settles a file that could be read in two ways.
    encoding: str | None = None
    decimal: str | None = None  # point or comma
    date_order: str | None = None  # dmy or mdy
    time_unit: str | None = None
    duration_unit: str | None = None
    columns: tuple[str, ...] = ()  # each FIELD=HEADING

    # Off, a log that is given no network may hold calls wider than the default star. Such a log cannot be scheduled.
    must_fit: bool = True

    ceiling: str | None = None  # for every call that has none
