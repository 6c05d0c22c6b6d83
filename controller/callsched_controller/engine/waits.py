"""Why a call waits, and until when."""

from typing import NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

from callsched_controller.engine.calls import Call
from callsched_controller.engine.engine import Engine
from callsched_controller.engine.rejections import link_name
from callsched_controller.network import Link, Network
from callsched_controller.network.outlook import closed_all_week, next_room
from callsched_protocol.amounts import Amount, readable
from callsched_protocol.errors import quoted
from callsched_protocol.times import Nanoseconds
from callsched_protocol.waits import countdown

_LEARNING = "the controller is learning which calls are active, and"


class Pause(NamedTuple):
    why: str
    until_ns: Nanoseconds | None  # None if no time can be given


_Deferral: TypeAlias = tuple[tuple[Link, ...], Pause]
# A step can defer very many calls, most of them alike. By the network in force, and gone with it.
_DEFERRALS: WeakKeyDictionary[Network, dict[object, _Deferral]] = WeakKeyDictionary()
_DEFERRALS_KEPT = 10_000


def pause_of(engine: Engine) -> Pause | None:
    """While no new call is admitted."""
    if not engine.recovery.admits_no_new_calls:
        return None
    if engine.recovery_ns and (missing := engine.peers.missing_roots()):
        return Pause(f"{_LEARNING} has not heard from {quoted(min(missing))}", None)
    if (ends_ns := engine.recovery.ends_ns) is None or not engine.recovery.has_begun:
        return Pause(f"{_LEARNING} admits none meanwhile", None)
    until = engine.ledger.network.calendar._replace(dial=engine.hours.dial).text(ends_ns)
    return Pause(f"{_LEARNING} admits none until {until}{countdown(ends_ns - engine.clock.now)}", ends_ns)


def why_waiting(engine: Engine, call: Call) -> tuple[list[Link], str | None]:
    """The links that lack room for a waiting call, and any other cause, in words."""
    if call.deferred_ns is not None:
        narrow, deferral = _deferral_of(engine, call)
        return list(narrow), deferral.why
    pause = pause_of(engine)
    return engine.booking.full_links(call), pause.why if pause else engine.booking.why_held_up(call)


def waits_until(engine: Engine, call: Call) -> Nanoseconds | None:
    """No sooner can it be admitted."""
    pause = pause_of(engine) if call.deferred_ns is None else _deferral_of(engine, call)[1]
    return pause and pause.until_ns


def _deferral_of(engine: Engine, call: Call) -> _Deferral:
    network = engine.ledger.network
    path = tuple(network.path(*call.ends))
    least, known = 1 if call.share else call.bandwidth, _DEFERRALS.setdefault(network, {})
    if (path, least) not in known:
        if len(known) >= _DEFERRALS_KEPT:
            known.clear()
        known[path, least] = _deferral(network, path, least, engine.hours.since_ns)
    return known[path, least]


def _deferral(network: Network, path: tuple[Link, ...], least: Amount, now: Nanoseconds) -> _Deferral:
    narrow = tuple(link for link in path if network.capacity(link) < least)
    if closed := closed_all_week(network, path):
        why = f"the link {link_name(network, closed[0])} is closed all week; it waits until the network's file opens it"
        return narrow, Pause(why, None)
    link = min(path, key=network.capacity, default=None)
    until_ns = next_room(network, path, least, now)
    if link is None or until_ns is None:
        return narrow, Pause("the links of its path are never all wide enough at one time", None)
    state = f"carries only {readable(capacity)}" if (capacity := network.capacity(link)) else "is closed"
    why = f"the link {link_name(network, link)} {state}; it waits until {network.calendar.text(until_ns)}"
    return narrow, Pause(why, until_ns)
