"""Synthetic traffic and networks, and the lists on which the policies do worst."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from callsched_protocol.amounts import Amount, Share
from callsched_protocol.errors import InputError
from callsched_protocol.times import SECOND, Nanoseconds
from callsched_testbed.logs.log import LoggedCall

MOST_CALLS = 5_000_000


class Wanted(NamedTuple):
    """A call before it has its number."""

    src: str
    dst: str
    bandwidth: Amount
    duration_ns: Nanoseconds = SECOND
    arrival_ns: Nanoseconds = 0
    share: Share | None = None  # of a path with a timetable


def numbered(calls: Iterable[Wanted]) -> Iterator[LoggedCall]:
    for number, (src, dst, bandwidth, duration_ns, arrival_ns, share) in enumerate(calls, 1):
        call = LoggedCall(str(number), src, dst, bandwidth, duration_ns, arrival_ns)
        yield call if share is None else call.asking_for(share)


def check_size(calls: int) -> None:
    if calls > MOST_CALLS:
        raise InputError(f"that would be {calls:,} calls, and the limit is {MOST_CALLS:,}")
