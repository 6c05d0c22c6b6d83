"""When a log's time 0 is, which says where its calls fall in a network's timetables."""

from datetime import date
from typing import TypeAlias

from callsched_controller.network import Network
from callsched_controller.network.calendar import DAY_NAMES, Dial
from callsched_protocol.errors import InputError, quoted
from callsched_protocol.times import SECOND, Nanoseconds
from callsched_testbed.logs.dates import Dates, is_time_of_day
from callsched_testbed.logs.durations import LONGEST, plain_seconds

Start: TypeAlias = str | date | float  # a date as in a log, or Unix seconds

SURELY_A_DATE = 10**9 * SECOND

_NEAR_1970 = 10**8 * SECOND


def starting_at(network: Network, start: Start | None, date_order: str | None = None) -> Network:
    return network if start is None else network.with_dial(Dial(parse_start(start, date_order)))


def parse_start(start: Start, date_order: str | None = None) -> Nanoseconds:
    text = (start.isoformat() if isinstance(start, date) else str(start)).strip()
    try:
        start_ns = None if is_time_of_day(text) else Dates(date_order).parse(text)
    except InputError as error:
        raise InputError(f"--start: {error}") from None
    # A smaller number is more likely a year, or a date written as 20240131.
    if start_ns is None and (seconds_ns := plain_seconds(text)) is not None and not 0 < seconds_ns < _NEAR_1970:
        start_ns = seconds_ns
    if start_ns is None or not 0 <= start_ns < LONGEST:
        raise InputError(f"--start takes a date from 1970 on, such as 2024-01-31T18:30+01:00, not {quoted(text)}")
    return start_ns


def start_remark(network: Network, first_ns: Nanoseconds | None, *, has_start: bool) -> str | None:
    """What a user should know of where the times fall. `first_ns` is the first arrival, if there is one."""
    if not network.has_timetable:
        return "the network has no timetable, so --start changes nothing" if has_start else None
    if has_start and first_ns is not None and first_ns > SURELY_A_DATE:
        return f"the times are dates already, and --start moves the first to {local_text(network, first_ns)}"
    if has_start:
        return f"time 0 is {local_text(network, 0)}; a --start with no zone is UTC"
    if first_ns is not None and first_ns < _NEAR_1970:
        return (
            f"times count as Unix seconds, so for the timetable the first call arrives on "
            f"{local_text(network, first_ns)}; --start DATE says when time 0 is"
        )
    return None


def local_text(network: Network, time_ns: Nanoseconds) -> str:
    local = network.calendar.local(time_ns)
    return f"{DAY_NAMES[local.weekday()]} {local:%Y-%m-%d %H:%M:%S} {network.calendar.zone}"
