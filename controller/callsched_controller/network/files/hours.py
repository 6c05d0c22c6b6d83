"""Days of the week and times of day, as people write them in a timetable."""

import datetime
import re
from collections.abc import Sequence

from callsched_controller.network.calendar import DAY_NAMES
from callsched_controller.network.timetables import DAY
from callsched_protocol.errors import InputError, quoted
from callsched_protocol.saved_text import tidy
from callsched_protocol.spelling import suggestion

_LONGEST_DAYS = 200
_FULL_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_NUMBERS = {f"{name}s"[:length]: day for day, name in enumerate(_FULL_NAMES) for length in range(2, 11)}
_DASH = re.compile(r"\s*(?:[-\u2010-\u2015\u2212]|\.\.|\b(?:to|through|thru)\b)\s*")
_HOW_TO_WRITE_DAYS = 'write days like "Sat", "Mon-Fri" or "Mon,Wed"'
_INSTEAD = {
    **dict.fromkeys(("weekday", "weekdays", "workday", "workdays"), '; write "Mon-Fri", or whichever days you work'),
    **dict.fromkeys(("weekend", "weekends"), '; write "Sat-Sun", or whichever days you rest'),
    **dict.fromkeys(("all", "daily", "every", "everyday", "*"), "; for every day, leave days out"),
}
_TIME = re.compile(r"(\d\d?)(?:[:.](\d\d)(?::(\d\d))?)? ?(?:([ap])\.? ?m\.?)?", re.ASCII)
_HOW_TO_WRITE_TIMES = 'write it like "08:00", "18:30:15" or "6:30 pm"'


def days_of(value: object) -> tuple[int, ...]:
    """Sorted, with Monday as 0."""
    text = tidy(",".join(map(str, value)) if isinstance(value, list) else str(value))
    if len(text) > _LONGEST_DAYS:
        raise InputError(f"this is longer than {_LONGEST_DAYS} characters; {_HOW_TO_WRITE_DAYS}")
    days: set[int] = set()
    for part in re.findall(r"[^\s,;/&]+", _DASH.sub("-", text.casefold())):
        names = part.split("-")
        if len(names) > 2 or not all(names):
            raise InputError(f"{quoted(text)} has no plain range of days; {_HOW_TO_WRITE_DAYS}")
        first, last = _day(names[0]), _day(names[-1])
        days.update((first + later) % 7 for later in range((last - first) % 7 + 1))
    if not days:
        raise InputError(f"no day is named; {_HOW_TO_WRITE_DAYS}, or leave days out for every day")
    return tuple(sorted(days))


def days_text(days: Sequence[int]) -> str:
    names = [DAY_NAMES[day] for day in days]
    is_range = len(days) > 2 and list(days) == list(range(days[0], days[-1] + 1))
    return f"{names[0]}-{names[-1]}" if is_range else ",".join(names)


def time_of(value: object, *, is_end: bool) -> int:
    """Seconds after midnight."""
    if not isinstance(value, datetime.time) and type(value) is not str:
        raise InputError(f"{quoted(value)} is not a time of day; {_HOW_TO_WRITE_TIMES}")
    text = tidy(str(value))
    written = _TIME.fullmatch(text.lower())
    if written is None or not (written[2] or written[4]):
        raise InputError(f"{quoted(text)} is not a time of day; {_HOW_TO_WRITE_TIMES}")
    hour, minute, second = (int(part or 0) for part in written.groups()[:3])
    if minute > 59 or second > 59 or (written[4] and not 1 <= hour <= 12):
        raise InputError(f"no clock shows {quoted(text)}; {_HOW_TO_WRITE_TIMES}")
    if written[4]:
        hour = hour % 12 + 12 * (written[4] == "p")
    seconds = hour * 3600 + minute * 60 + second
    if seconds > DAY or (seconds == DAY and not is_end):
        remedy = "a to that is not after from is on the next day" if is_end else "name the day on which it begins"
        raise InputError(f'{quoted(text)} is past the end of the day; write "{time_text(seconds % DAY)}": {remedy}')
    return seconds % DAY


def time_text(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}" + (f":{seconds % 60:02}" if seconds % 60 else "")


def _day(name: str) -> int:
    if (day := _DAY_NUMBERS.get(name.removesuffix("."))) is None:
        hint = _INSTEAD.get(name) or suggestion(name, (*DAY_NAMES, *map(str.title, _FULL_NAMES)))
        raise InputError(f"{quoted(name)} is not a day{hint or '; the days are ' + ', '.join(DAY_NAMES)}")
    return day
