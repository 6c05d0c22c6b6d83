"""Which clock a schedule's times are read on, if they are dates at all."""

from bisect import bisect_left
from datetime import timedelta
from itertools import pairwise
from typing import Any

from callsched_controller.network import Network
from callsched_controller.network.calendar import Calendar, Dial
from callsched_controller.network.timetables import DAY
from callsched_protocol.times import SECOND, Nanoseconds

_PLAUSIBLE_DATES = range(10**9 * SECOND, 10**10 * SECOND)  # the years 2001 to 2286
_MOST_LOOKS = 4000  # for a change of the zone's offset


def calendar_for(network: Network, origin_ns: Nanoseconds, start_ns: Nanoseconds | None) -> Calendar | None:
    """A timetable has settled what the times mean. Otherwise `start_ns` says when time 0 is, unless they are dates."""
    if network.has_timetable or origin_ns in _PLAUSIBLE_DATES:
        return network.calendar
    return None if start_ns is None else network.calendar._replace(dial=Dial(start_ns))


def clock_data(calendar: Calendar, origin_ns: Nanoseconds, seconds: float) -> dict[str, Any]:
    """`offsets` has each offset from UTC after the second from which it holds, so a browser need not know the zone."""
    first, within_ns = divmod(calendar.dial.to_unix(origin_ns), SECOND)

    def offset_at(second: int) -> float:
        return (calendar.local(calendar.dial.from_unix(second * SECOND)).utcoffset() or timedelta()).total_seconds()

    step = max(DAY, int(seconds) // _MOST_LOOKS)
    offsets = [(first, offset_at(first))]
    for before, after in pairwise(range(first, first + int(seconds) + 2 * step, step)):
        if (offset := offset_at(after)) != offsets[-1][1]:
            shift = bisect_left(range(before, after), True, key=lambda second: offset_at(second) != offsets[-1][1])
            offsets.append((before + shift, offset))
    return {"zone": str(calendar.zone), "origin": first + within_ns / SECOND, "offsets": offsets}
