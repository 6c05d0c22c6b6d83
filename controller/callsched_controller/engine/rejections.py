"""Why a request is rejected, in words that a person can act on."""

from callsched_controller.engine.calls import Call
from callsched_controller.engine.hints import Hints
from callsched_controller.engine.sizing import Room
from callsched_controller.network import Link, Network
from callsched_controller.settings import Settings
from callsched_protocol.amounts import UNIT, Amount, Share, exact_text, readable, to_number
from callsched_protocol.errors import quoted
from callsched_protocol.events import Event, RejectReason
from callsched_protocol.requests import Invalid, Setup


def invalid(src: str, request: Invalid) -> Event:
    return _rejection(
        "invalid", request.detail, src, request.id, request.dst, request.bandwidth, request.holder, request.group
    )


def bad_ends(network: Network, src: str, setup: Setup, hints: Hints) -> Event:
    strangers = [node for node in (src, setup.dst) if node not in network]
    if strangers:
        advice = hints.for_stranger(network, strangers[0]) or "; add it to the controller's file, and send SIGHUP"
        detail = f"{quoted(strangers[0])} is not a node of the network{advice}"
        return _rejection("unknown_node", detail, src, *_asked_by(setup))
    detail = f"a call joins two different nodes, and {quoted(src)} is both ends of this one"
    return _rejection("invalid", detail, src, *_asked_by(setup))


def low_ceiling(src: str, setup: Setup, floor: Amount, ceiling: Amount) -> Event:
    show = readable if readable(floor) != readable(ceiling) else exact_text
    detail = f"the ceiling of {show(ceiling)} is below the floor, its bandwidth of {show(floor)}"
    return _rejection("invalid", detail, src, *_asked_by(setup))


def removed_end(network: Network, call: Call) -> Event:
    detail = f"{quoted(call.dst if call.src in network else call.src)} has been removed from the network"
    return _rejection("unknown_node", detail, call.src, *_asked_by(call))


def too_large(network: Network, room: Room, src: str, asker: Setup | Call, bandwidth: Amount) -> Event:
    link = min(filter(network.widest, room.path), key=network.widest, default=None)
    if link is not None and bandwidth > network.widest(link):
        return too_large_for(network, link, src, asker, bandwidth)
    has = (
        f"carry at most {readable(room.at_best)} at any one time of the week" if room.at_best else "are never all open"
    )
    detail = f"the call asks for {readable(bandwidth)}, and the links of its path {has}"
    if not isinstance(asker.bandwidth, int):
        detail = "the call asks for more than 100% of its path"
    return _rejection("too_large", detail, src, *_asked_by(asker, bandwidth))


def too_large_for(network: Network, link: Link, src: str, asker: Setup | Call, bandwidth: Amount) -> Event:
    capacity = network.widest(link)
    show = readable if readable(bandwidth) != readable(capacity) else exact_text
    has = f"a capacity of {'at most ' * (link in network.weeks)}{show(capacity)}"
    has = has if bandwidth > capacity else "been narrowed at its owner"
    detail = f"the call asks for {show(bandwidth)}, and the link {link_name(network, link)} has {has}"
    return _rejection("too_large", detail, src, *_asked_by(asker, bandwidth))


def link_name(network: Network, link: Link) -> str:
    return (" -> " if network.is_duplex(link) else " - ").join(map(quoted, link))


def conflict(call: Call, setup: Setup) -> Event:
    if not call.has_terms_of(setup):
        which = f"of {readable(call.bandwidth)} to {quoted(call.dst)} with priority {call.priority}"
        which += f" and a ceiling of {readable(call.elastic.ceiling)}" if call.elastic else ""
        which += f" in the group {quoted(call.group)}" if call.group != call.src else ""
    else:
        which = "of another holder" if call.reason is None else "that has ended"
    detail = f"the id {quoted(call.id)} belongs to a call {which}; give a new call a new id"
    return _rejection("conflict", detail, call.src, *_asked_by(setup))


def displaced(call: Call) -> Event:
    detail = f"the id {quoted(call.id)} belongs to a call that was active already; give a new call a new id"
    return _rejection("conflict", detail, call.src, *_asked_by(call))


def busy(settings: Settings, src: str, setup: Setup, bandwidth: Amount, *, is_full: bool) -> Event:
    cause = f"keeps {settings.live_limit} calls, its limit" if is_full else "is overloaded"
    return _rejection("queue_full", f"the controller {cause}; try again later", src, *_asked_by(setup, bandwidth))


def queue_full(settings: Settings, call: Call, *, is_own_fault: bool) -> Event:
    cause = (
        f"{quoted(call.src)} has {settings.waiting_limit_per_node} calls waiting (--max-waiting-per-node)"
        if is_own_fault
        else f"{settings.waiting_limit} calls are waiting (--max-waiting)"
    )
    return _rejection("queue_full", f"{cause}; try again later", call.src, *_asked_by(call))


def _asked_by(
    asker: Setup | Call, bandwidth: Amount | None = None
) -> tuple[str, str, Amount | Share, str | None, str | None]:
    holder = None if asker.holder is False else asker.holder
    return asker.id, asker.dst, bandwidth or asker.bandwidth, holder, asker.group


def _rejection(
    reason: RejectReason,
    detail: str,
    src: str,
    call_id: str | None,
    dst: str | None,
    bandwidth: Amount | Share | None,
    holder: str | None,
    group: str | None,
) -> Event:
    event = Event("rejected", call_id, src, dst, None, reason=reason, detail=detail, holder=holder, group=group or src)
    if isinstance(bandwidth, int):
        event.bandwidth, event.exact = to_number(bandwidth), exact_text(bandwidth) if bandwidth % UNIT else None
    return event
