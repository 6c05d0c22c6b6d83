"""Lengths of time as people write them: 90, 1.5 min, 1h30m, 01:30:00, PT90S."""

import re
from fractions import Fraction

from callsched_protocol.amounts import TEXT_LENGTH
from callsched_protocol.errors import InputError, quoted
from callsched_protocol.times import SECOND, Nanoseconds
from callsched_testbed.logs.numbers import Numbers, in_ascii
from callsched_testbed.logs.reading import Ambiguous

MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
LONGEST = 10**11 * SECOND  # as a time, the year 5138; Unix milliseconds are past it since 1973

_UNITS = {
    spelling: length
    for length, spellings in {
        1: "ns nsec nsecs nanos nanosecond nanoseconds",
        10**3: "us usec usecs micros microsecond microseconds",
        10**6: "ms msec msecs millis millisecond milliseconds",
        SECOND: "s sec secs second seconds",
        MINUTE: "m min mins minute minutes",
        HOUR: "h hr hrs hour hours",
        DAY: "d day days",
        7 * DAY: "w week weeks",
    }.items()
    for spelling in spellings.split()
}
_SCALES: list[int] = [SECOND // 10**places for places in range(10)]
_CLOCK = re.compile(r"(?:(\d+) ?(?:d|days?),? *)?(\d+):([0-5]?\d)(?::([0-5]?\d))?(?:[.,](\d+))?", re.ASCII | re.I)
_ISO = re.compile(r"P(?=.*\d)((?:[\d.,]+[WD])*)(?:T((?:[\d.,]+[HMS])+))?", re.ASCII | re.I)
_UNIT_AND_MORE = re.compile(r"([A-Za-z]+)\.?(?:,? +and +|, +| *)(.*)", re.DOTALL)


def time_unit(text: str) -> Nanoseconds | None:
    return _UNITS.get(in_ascii(text).lower().removesuffix("."))


def plain_seconds(text: str) -> Nanoseconds | None:
    """The quick way for what programs write, such as 12 or 0.25. None leaves the text to the thorough way."""
    whole, _, places = text.partition(".")
    if (digits := whole + places).isdigit() and len(whole) < 12 and len(places) < 10 and digits.isascii():
        return int(digits) * _SCALES[len(places)]
    return None


def parse_duration(text: str, numbers: Numbers, unit: Nanoseconds | None = None) -> Nanoseconds:
    """`unit` is that of a bare number, and of the first part of `1:30`. The result is the nearest nanosecond."""
    text = in_ascii(text)
    if text.startswith("-") and re.search("[1-9]", text):
        raise InputError(f"{quoted(text)} is negative")
    length = _length(text, numbers, unit) if len(text) <= TEXT_LENGTH else None
    if length is None:
        raise InputError(f"{quoted(text)} is not a length of time; write it like 90, 1.5 min, 1h30m or 01:30:00")
    return round(length)


def _length(text: str, numbers: Numbers, unit: Nanoseconds | None) -> Fraction | None:
    if clock := _CLOCK.fullmatch(text):
        return _on_a_clock(clock, unit)
    if iso := _ISO.fullmatch(text):
        return _in_parts((iso[1] + (iso[2] or "")).replace(",", "."), Numbers("point"), None)
    return _in_parts(text, numbers, unit or SECOND)


def _on_a_clock(clock: re.Match[str], unit: Nanoseconds | None) -> Fraction:
    days, first, second, third, places = clock.groups()
    fraction = Fraction(f"0.{places or 0}")
    if third is not None:
        unit, second, fraction = HOUR, second, (int(third) + fraction) / 60
    elif days:
        unit = HOUR
    elif places and unit != HOUR:
        unit = MINUTE
    if unit not in (HOUR, MINUTE):
        raise Ambiguous(
            f"{quoted(clock[0])} may be hours and minutes, or minutes and seconds; "
            "give --duration-unit h or --duration-unit min"
        )
    return int(days or 0) * DAY + (int(first) + (int(second) + fraction) / 60) * unit


def _in_parts(text: str, numbers: Numbers, bare_unit: Nanoseconds | None) -> Fraction | None:
    total, last_unit = Fraction(0), None
    while re.match(r"[.,]?[0-9]" if last_unit else r"[-+]?[.,]?[0-9]", text):
        number, rest = numbers.split(text)
        if not rest:
            return Fraction(number) * bare_unit if bare_unit and not last_unit else None
        more = _UNIT_AND_MORE.fullmatch(rest)
        if not more or not (unit := time_unit(more[1])) or (last_unit and unit >= last_unit):
            return None
        total, last_unit, text = total + Fraction(number) * unit, unit, more[2]
        if not text:
            return total
    return None
