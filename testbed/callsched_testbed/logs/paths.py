"""What a path carries in the course of a week, and why it may never carry a call."""

from functools import lru_cache

from callsched_controller.network import Network
from callsched_controller.network.outlook import best_room, capacity_at, closed_all_week
from callsched_protocol.amounts import Amount
from callsched_protocol.errors import quoted
from callsched_protocol.times import Nanoseconds

_PATHS_KEPT = 2**15


def has_steps(network: Network, src: str, dst: str) -> bool:
    return network.has_timetable and any(link in network.weeks for link in network.path(src, dst))


def room_at(network: Network, src: str, dst: str, time_ns: Nanoseconds) -> Amount:
    return min((capacity_at(network, link, time_ns) for link in network.path(src, dst)), default=0)


def most_room(network: Network, src: str, dst: str) -> Amount:
    """The most that it carries at any one time; 0 if it is never open."""
    return _most_room(network, src, dst) if network.has_timetable else network.bottleneck(src, dst)


def least_room(network: Network, src: str, dst: str) -> Amount:
    """It carries no less than this whenever it is open."""
    weeks, path = network.weeks, network.path(src, dst)
    capacities = (weeks[link].capacities if link in weeks else [network.capacity(link)] for link in path)
    return min((capacity for each in capacities for capacity in each if capacity), default=0)


def why_never_open(network: Network, src: str, dst: str) -> str:
    """For a path with no room."""
    if closed := closed_all_week(network, network.path(src, dst)):
        a, b = map(quoted, closed[0])
        ends = f"from {a} to {b}" if network.is_duplex(closed[0]) else f"between {a} and {b}"
        return f"the link {ends} is closed all week"
    return f"the links from {quoted(src)} to {quoted(dst)} are never all open at the same time"


@lru_cache(maxsize=_PATHS_KEPT)
def _most_room(network: Network, src: str, dst: str) -> Amount:
    path = network.path(src, dst)
    return 0 if closed_all_week(network, path) else best_room(network, path) or 0
