"""An engine's state as journal entries, and back.

The format's version is SQLite's `user_version`, or the column `format` of `callsched_journals`. A header holds the
journal's id, prefix and name, its last writer's roots and a digest of that one's tree, and whether it was closed. An
entry is a 64-bit key, a JSON array and its CRC-32, in the table `entries` or `callsched_entries`. Amounts are exact
text, and times are nanoseconds. A change overwrites its entry. Renewals, rates and timetables' steps are not written.

    a ticket  state (waiting, active, closing, ended), source, id, destination, bandwidth, share, priority, lease,
              confirms, reason, when it arrived, was admitted and ended, holder*, extras*. Tickets grow with arrival
    a stamp   "grant", source, id, destination, bandwidth, owner, the request's stamp, lease, extras*
    a stamp*  "rejected", its time, its event
    a stamp*  "group", name, service, and when that was; `service_book` says how often
    0         "progress", epoch, a bound on all stamps, the length of an unfinished recovery, a bound on all leases,
              policy; and for `lsl` the round, level, last ticket, leader's round and members
    -1*       "service", the last 64 epochs with their marks, the controllers that a recovery has covered, those for
              which one is owed, and other controllers' roots that are in use
    -2*       "network", duplex, the links or an open star's capacity, our roots (none for all), time zone, weights.
              A link is a, b, its capacity and, if it has either, its reverse capacity and its timetable
    -3*       "move", whether a change of the tree is still recovered from, and the two tables of `Departures`
    -2**63*   in PostgreSQL: the number of commits, who made the last, and on which cluster, timeline and table

What has a * is not in format 1, whose calls are therefore any holder's (false). The extras are two fields that may be
missing. First an elastic call's terms, or null: its highest ceiling, loan time, priority, the ceiling as asked for, and
what it had borrowed, as amount times time. Then an object with any of `via`, `group`, `outcome`, `round` and `wait`:
from when a call's wait counts, and since when, if at all, it waits for its hour.
"""

from bisect import bisect_left
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple, cast

from pydantic_core import from_json, to_json

from callsched_controller.engine import Engine
from callsched_controller.engine.booking import RoundState
from callsched_controller.engine.calls import WAITING, Call, State
from callsched_controller.engine.cluster.leg import Leg
from callsched_controller.engine.departures import Departures
from callsched_controller.engine.elastic import Elastic
from callsched_controller.engine.moves import Move, carry_over
from callsched_controller.engine.outcome import Journalled
from callsched_controller.engine.rejected import Rejection
from callsched_controller.network import Network
from callsched_controller.scheduling.services import Group, Services
from callsched_protocol.amounts import UNIT, Share, exact_text, parse_capacity
from callsched_protocol.events import Event
from callsched_protocol.requests import Setup
from callsched_protocol.times import Nanoseconds

PROGRESS_KEY = 0
SERVICE_KEY = -1
NETWORK_KEY = -2
MOVE_KEY = -3

_STATE_NAMES = {state: state.value for state in State}


class Predecessor(NamedTuple):
    """The controller that wrote the journal last."""

    epoch: int = 0  # there was none
    lease_ceiling_ns: int = 0


class Former(NamedTuple):
    """What the entries were written for."""

    network: Network | None  # format 1 does not say
    knew_all: bool  # no other controller can have had a call


class Restored(NamedTuple):
    predecessor: Predecessor
    changes: dict[int, Journalled | None]  # that a change of the tree makes to the entries


def encode(subject: Journalled) -> bytes:
    if isinstance(subject, Rejection):
        return to_json(("rejected", subject.time_ns, subject.event.as_json()))
    bandwidth = exact_text(subject.bandwidth)
    if isinstance(subject, Leg):
        leg = subject
        return to_json(
            ("grant", leg.src, leg.id, leg.dst, bandwidth, leg.owner, leg.stamp, leg.lease_ns, *_extras_of(leg))
        )
    assert isinstance(subject, Call)
    call = subject
    return to_json(
        (
            _STATE_NAMES[call.state],
            call.src,
            call.id,
            call.dst,
            bandwidth,
            call.share and str(call.share.fraction),
            call.priority,
            call.lease_ns,
            call.confirms,
            call.reason,
            call.arrived_ns,
            call.admitted_ns,
            call.ended_ns,
            call.holder,
            *_extras_of(call),
        )
    )


def _extras_of(subject: Call | Leg) -> tuple[Any, ...]:
    """Two last fields, which most entries do without."""
    ceiling = subject.elastic and _ceiling_of(subject.elastic)
    more: dict[str, object] = {"via": subject.via} if subject.via else {}
    if subject.group != subject.src:
        more["group"] = subject.group
    if isinstance(subject, Call):
        if subject.outcome is not None:
            more["outcome"] = subject.outcome
        if subject.state is WAITING and (
            subject.deferred_ns is not None or subject.waits_from_ns != subject.arrived_ns
        ):
            more["wait"] = subject.waits_from_ns, subject.deferred_ns
        if subject.round_ticket != subject.ticket:
            more["round"] = subject.round_ticket
    return (ceiling, more) if more else (ceiling,) if ceiling else ()


def _read_extras(subject: Call | Leg, ceiling: list[Any] | None = None, more: dict[str, Any] | None = None) -> None:
    subject.elastic = _read_ceiling(*ceiling) if ceiling else None
    if more:
        subject.via, subject.group = tuple(more.get("via", ())) or None, more.get("group", subject.src)
        if isinstance(subject, Call):
            subject.outcome = more.get("outcome")
            subject.waits_from_ns, subject.deferred_ns = more.get("wait", (subject.arrived_ns, None))
            subject.round_ticket = more.get("round", subject.ticket)


def _ceiling_of(terms: Elastic) -> tuple[Any, ...]:
    asked = f"{terms.asked.fraction * 100}%" if isinstance(terms.asked, Share) else exact_text(terms.asked)
    return exact_text(terms.highest), terms.loan_ns, terms.priority, asked, exact_text(terms.borrowed)


def _read_ceiling(ceiling: str, loan_ns: int, priority: int, asked: str, borrowed: str) -> Elastic:
    as_asked = Share(Fraction(asked[:-1]) / 100) if asked.endswith("%") else int(Fraction(asked) * UNIT)
    return Elastic(parse_capacity(ceiling), loan_ns, priority, as_asked, int(Fraction(borrowed) * UNIT))


def progress_of(engine: Engine) -> tuple[Any, ...]:
    rounds = engine.booking.round_state()
    waits = (engine.recovery_ns, engine.lease_ceiling_ns)
    return ("progress", engine.epoch, engine.clock.stamp_ceiling, *waits, engine.settings.policy.name, *rounds)


def encode_progress(progress: tuple[Any, ...]) -> bytes:
    return to_json(progress)


def encode_move(move: Move) -> bytes | None:
    remnants = [(*pair, *via) for pair, via in move.known.remnants.items()]
    return (
        to_json(("move", move.is_recent, move.known.stand_ins, remnants))
        if move.is_recent or move.known.stand_ins
        else None
    )


def decode_move(entry: bytes | None) -> Move:
    if not entry:
        return Move()
    _, is_recent, stand_ins, remnants = from_json(entry)
    return Move(is_recent, Departures(stand_ins, {(src, dst): (a, b) for src, dst, a, b in remnants}))


def snapshot(engine: Engine) -> list[tuple[int, bytes]]:
    """The engine's entries, as its journal would give them."""
    calls = {call.ticket: call for call in (*engine.calls.live(), *engine.calls.ended())}
    others = {each.journal_key: each for each in (*cast("list[Leg]", engine.peers.grants()), *engine.rejected)}
    bodies = {key: encode(cast("Journalled", subject)) for key, subject in (*calls.items(), *others.items())}
    if (services := engine.ledger.services) is not None:
        bodies |= encode_groups(engine, services, services.groups.values(), engine.clock.now)
    return [(PROGRESS_KEY, encode_progress(progress_of(engine))), *sorted(bodies.items())]


def encode_groups(engine: Engine, services: Services, groups: Iterable[Group], now: Nanoseconds) -> dict[int, bytes]:
    bodies = {}
    for group in groups:
        group.journal_key = group.journal_key or engine.clock.new_stamp()
        counted_ns = now if group.rate else group.counted_ns
        bodies[group.journal_key] = to_json(("group", group.name, services.service_of(group, counted_ns), counted_ns))
    return bodies


def split(entries: Iterable[tuple[int, bytes]]) -> tuple[dict[int, bytes], list[tuple[int, bytes]]]:
    """Those that are not the engine's, and those that are."""
    ordered = list(entries)
    first = bisect_left(ordered, (PROGRESS_KEY,))
    return dict(ordered[:first]), ordered[first:]


def restore(engine: Engine, entries: Iterable[tuple[int, bytes]], former: Former | None = None) -> Restored:
    """Fill a new engine from entries in the order of their keys. `former` is given if the tree or roots were others."""
    predecessor = Predecessor()
    changes: dict[int, Journalled | None] = {}
    calls: list[tuple[Call, State]] = []
    given_up: list[Leg] = []
    amounts: dict[str, int] = {}
    for key, body in entries:
        kind, *fields = from_json(body)
        if kind == "progress":
            predecessor = _restore_progress(engine, former, *fields)
            continue
        if kind == "rejected":
            changes |= dict.fromkeys(engine.rejected.keep(Rejection(Event(**fields[1]), fields[0], key)))
            continue
        if kind == "group":
            if engine.ledger.services is None:
                changes[key] = None
            else:
                engine.ledger.services.restore(fields[0], fields[1], fields[2], key)
            continue
        src, call_id, dst, text, *rest = fields
        bandwidth = amounts.get(text) or amounts.setdefault(text, parse_capacity(text))
        if kind == "grant":
            owner, stamp, lease_ns, *extras = rest
            leg = Leg(src, call_id, dst, owner, bandwidth, stamp, lease_ns)
            _read_extras(leg, *extras)
            if former:  # the homes will state what they hold
                changes[key] = None
                given_up.append(leg)
            else:
                engine.peers.restore_grant(leg, key)
            continue
        share, priority, lease_ns, confirms, reason, arrived_ns, admitted_ns, ended_ns, *later = rest
        setup = Setup(call_id, dst, Share(Fraction(share)) if share else bandwidth, priority, confirms=confirms)
        call = Call(src, setup, bandwidth, lease_ns, key, arrived_ns)
        call.reason, call.admitted_ns, call.ended_ns = reason, admitted_ns, ended_ns
        call.holder = later[0] if later else False
        if len(later) > 1:
            _read_extras(call, *later[1:])
        calls.append((call, State(kind)))
    if former:
        live = [call for call, state in calls if state is not State.ENDED]
        engine.move.is_recent = True
        engine.move.known = engine.move.known.after(former.network, engine.settings.network, [*given_up, *live])
        calls = carry_over(calls, former.network, engine.settings, changes)
        if given_up or not former.knew_all or (live and not engine.settings.is_central):
            engine.recovery.length_ns = max(engine.recovery_ns, engine.lease_ceiling_ns, predecessor.lease_ceiling_ns)
    engine.restore(calls)
    return Restored(predecessor, changes)


def _restore_progress(
    engine: Engine,
    former: Former | None,
    epoch: int,
    stamp_ceiling: int,
    recovery_ns: int,
    lease_ceiling_ns: int,
    policy: str,
    *rounds: Any,
) -> Predecessor:
    engine.clock.stamp_ceiling = stamp_ceiling
    engine.clock.outrun(stamp_ceiling)
    engine.recovery.length_ns = recovery_ns
    if policy == engine.settings.policy.name and not former:
        engine.booking.restore_round(RoundState(*rounds))
    return Predecessor(epoch, lease_ceiling_ns)
