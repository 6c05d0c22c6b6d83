"""Dates and times of day, as Unix nanoseconds. A date with no zone is UTC.

Dates are ISO 8601, or like `31/01/2024 18:30`, `Jan 31, 2024 6:30 PM` or `Wed, 31 Jan 2024 18:30:00 GMT`.
"""

import datetime
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache

from callsched_protocol.errors import InputError, quoted
from callsched_protocol.times import SECOND, Nanoseconds
from callsched_testbed.logs.durations import DAY, HOUR, MINUTE, plain_seconds
from callsched_testbed.logs.reading import Ambiguous

_EPOCH = datetime.date(1970, 1, 1).toordinal()
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:end]: n for n, name in enumerate(_MONTHS.split(), 1) for end in (3, 4, None)}
# CST, IST and BST are missing on purpose: each names several zones.
_ZONES = {"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9}
_ZONES |= {"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AEST": 10, "AEDT": 11}

_FLAGS = re.ASCII | re.IGNORECASE
_TIME = (
    r"(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<places>\d+))?)?|(?= ?[ap]\.?m))"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
)
_ZONE = r"(?: ?(?P<zone>[a-z]{1,5}|(?:UTC|GMT)? ?[-+]\d\d?(?::?\d\d)?)(?: UTC| \(.*\)|\[.*\])?)?"
_TIME_OF_DAY = re.compile(_TIME + _ZONE, _FLAGS)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_THEN_TIME = rf"(?:(?:[T_:]|,? +(?:at +|- +)?){_TIME}{_ZONE})?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_NAME = r"(?P<month>[a-z]{3,9})\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_FORMS = [
    re.compile(form, _FLAGS)
    for form in (
        rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?|[a-z]{{3,9}})[-/.](?P<day>\d\d?){_THEN_TIME}",
        rf"{_WEEKDAY}(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<other>\d\d?)(?P=mark) ?{_YEAR}{_THEN_TIME}",
        rf"{_WEEKDAY}{_DAY}\.?[-/ ]?{_NAME},?[-/ ]?{_YEAR}{_THEN_TIME}",
        rf"{_WEEKDAY}{_NAME}[- ]+{_DAY},?[- ]+{_YEAR}{_THEN_TIME}",
        rf"{_WEEKDAY}{_NAME} +{_DAY} +{_TIME}{_ZONE} (?P<year>\d{{4}})",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)T(?P<hour>\d\d)(?P<minute>\d\d)"
        rf"(?:(?P<second>\d\d)(?:[.,](?P<places>\d+))?)?{_ZONE}",
    )
]
_LONGEST_TEXT = 100


class Dates:
    """Reads the dates of one file. `01/02/2024` means what the file's other dates say it means."""

    def __init__(self, order: str | None = None, zone: Nanoseconds = 0) -> None:
        self._is_told = order is not None
        self._orders = {order} if order else set()
        self._zone = zone

    def learn(self, cells: Iterable[str]) -> None:
        for cell in () if self._is_told else cells:
            if (match := _FORMS[1].fullmatch(cell.strip()[:_LONGEST_TEXT])) and (order := _evident_order(match)):
                self._orders.add(order)

    def parse(self, text: str) -> Nanoseconds | None:
        """None if the text is not shaped like a date or a time of day."""
        if len(text) > _LONGEST_TEXT:
            return None
        try:
            for form in _FORMS:
                if match := form.fullmatch(text):
                    return self._midnight(match) + _time_of_day(match) - self._offset(match)
            if (match := _TIME_OF_DAY.fullmatch(text)) and (int(match["hour"]) < 24 or match["half"]):
                return _time_of_day(match) - (self._offset(match) if match["zone"] else 0)
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{quoted(text)} is not a date or time that exists: {error}") from None
        return None

    def _midnight(self, match: re.Match[str]) -> Nanoseconds:
        if match.re is not _FORMS[1]:
            return _midnight(match["year"], match["month"], match["day"])
        day, month = match["first"], match["other"]
        if int(day) != int(month) and self._order(match) == "mdy":
            day, month = month, day
        return _midnight(match["year"], month, day)

    def _order(self, match: re.Match[str]) -> str:
        evident = _evident_order(match)
        if len(self._orders) == 1 and (self._is_told or evident is None or evident in self._orders):
            return next(iter(self._orders))
        if evident and not self._orders:
            self._orders.add(evident)
            return evident
        doubt = (
            "other dates have day and month the other way round" if self._orders else "day and month could be swapped"
        )
        raise Ambiguous(f"in {quoted(match[0])}, {doubt}; give --date-order dmy or --date-order mdy")

    def _offset(self, match: re.Match[str]) -> Nanoseconds:
        if not match["zone"]:
            return self._zone
        offset = zone_offset(match["zone"])
        if offset is None:
            raise InputError(
                f"the zone {quoted(match['zone'])} is unknown or ambiguous; write an offset such as +05:30"
            )
        return offset


def plain_date(text: str) -> Nanoseconds | None:
    """The quick way for what programs write, such as 2024-01-31 18:30:00.25. None leaves it to the thorough way."""
    minute = _plain_minute(text[:17])
    seconds = plain_seconds(text[17:].removesuffix("Z")) if minute else None
    return minute + seconds if minute and seconds is not None and seconds < MINUTE else None


@lru_cache(maxsize=4096)
def _plain_minute(text: str) -> Nanoseconds | None:
    if re.fullmatch(r"2\d{3}-\d\d-\d\d[T ]\d\d:\d\d:", text, re.ASCII):
        with suppress(InputError):
            return Dates().parse(text[:-1])
    return None


def is_time_of_day(text: str) -> bool:
    return _TIME_OF_DAY.fullmatch(text.strip()[:_LONGEST_TEXT]) is not None


@lru_cache(maxsize=256)
def zone_offset(zone: str) -> Nanoseconds | None:
    if match := re.fullmatch(r"(?:UTC|GMT)? ?([-+])([01]?\d):?([0-5]\d)?", zone, _FLAGS):
        return (int(match[2]) * HOUR + int(match[3] or 0) * MINUTE) * (-1 if match[1] == "-" else 1)
    return _ZONES[zone.upper()] * HOUR if zone.upper() in _ZONES else None


def _evident_order(match: re.Match[str]) -> str | None:
    first, other = int(match["first"]), int(match["other"])
    if first > 31 or (first > 12) == (other > 12):
        return None
    if len(match["year"]) == 2 and match["mark"] == "-":
        return None  # 24-01-05 may well begin with its year
    return "dmy" if first > 12 else "mdy"


@lru_cache(maxsize=4096)
def _midnight(year: str, month: str, day: str) -> Nanoseconds:
    century = 0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000
    number = int(month) if month.isdigit() else _MONTH_NUMBERS.get(month.lower(), 0)
    return (datetime.date(century + int(year), number, int(day)).toordinal() - _EPOCH) * DAY


def _time_of_day(match: re.Match[str]) -> Nanoseconds:
    hours, minutes, seconds, places = match.group("hour", "minute", "second", "places")
    if hours is None:
        return 0
    hour, minute, second = int(hours), int(minutes or 0), int(seconds or 0)
    if half := match.re is not _FORMS[-1] and match["half"]:
        if not 1 <= hour <= 12:
            raise ValueError("with AM or PM, the hour is 1 to 12")
        hour = hour % 12 + (12 if half in "pP" else 0)
    if minute > 59 or second > 60 or (hour, minute, second) > (24, 0, 0):
        raise ValueError("the time of day is out of range")
    nanoseconds = (int(places[:10].ljust(10, "0")) + 5) // 10 if places else 0
    return (hour * 3600 + minute * 60 + second) * SECOND + nanoseconds
