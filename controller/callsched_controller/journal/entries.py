"""An engine's state as journal entries, and back. docs/journal.md gives the format.

There is one entry for each live or remembered call and for each grant to another controller, and three for the rest.
A change overwrites its entry, so the journal's size follows the state and not the history.
"""

from bisect import bisect_left
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple

from pydantic_core import from_json, to_json

from callsched_controller.engine import Engine
from callsched_controller.engine.booking import RoundState
from callsched_controller.engine.calls import Call, State
from callsched_controller.engine.cluster.leg import Leg
from callsched_controller.engine.elastic import Elastic
from callsched_controller.network import Network, Star, Tree
from callsched_controller.scheduling.claims import Claim
from callsched_protocol.amounts import UNIT, Share, exact_text, parse_capacity
from callsched_protocol.requests import Setup

PROGRESS_KEY = 0
SERVICE_KEY = -1
NETWORK_KEY = -2

_STATE_NAMES = {state: state.value for state in State}


class Predecessor(NamedTuple):
    """The controller that wrote the journal last."""

    epoch: int = 0  # there was none
    lease_ceiling_ns: int = 0


def encode(subject: Claim) -> bytes:
    bandwidth = exact_text(subject.bandwidth)
    if isinstance(subject, Leg):
        leg = subject
        return to_json(
            ("grant", leg.src, leg.id, leg.dst, bandwidth, leg.owner, leg.stamp, leg.lease_ns, *_ceiling_of(leg))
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
            *_ceiling_of(call),
        )
    )


def _ceiling_of(subject: Call | Leg) -> tuple[Any, ...]:
    """A last field, for an elastic one only."""
    terms = subject.elastic
    if terms is None:
        return ()
    asked = f"{terms.asked.fraction * 100}%" if isinstance(terms.asked, Share) else exact_text(terms.asked)
    return ((exact_text(terms.ceiling), terms.loan_ns, terms.priority, asked, exact_text(terms.borrowed)),)


def _read_ceiling(ceiling: str, loan_ns: int, priority: int, asked: str, borrowed: str) -> Elastic:
    as_asked = Share(Fraction(asked[:-1]) / 100) if asked.endswith("%") else int(Fraction(asked) * UNIT)
    return Elastic(parse_capacity(ceiling), loan_ns, priority, as_asked, int(Fraction(borrowed) * UNIT))


def progress_of(engine: Engine) -> tuple[Any, ...]:
    rounds = engine.booking.round_state()
    waits = (engine.recovery_ns, engine.lease_ceiling_ns)
    return ("progress", engine.epoch, engine.clock.stamp_ceiling, *waits, engine.settings.policy.name, *rounds)


def encode_progress(progress: tuple[Any, ...]) -> bytes:
    return to_json(progress)


def encode_network(network: Network) -> bytes:
    """An open star has one capacity, and a tree has links."""
    links = [(a, b, exact_text(capacity)) for (a, b), capacity in network.links().items()]
    return to_json(("network", network.duplex, links or exact_text(min(network.capacities))))


def decode_network(entry: bytes) -> Network:
    _, duplex, links = from_json(entry)
    if isinstance(links, str):
        return Star(parse_capacity(links), duplex=duplex)
    return Tree({(a, b): parse_capacity(capacity) for a, b, capacity in links}, duplex=duplex)


def split(entries: Iterable[tuple[int, bytes]]) -> tuple[dict[int, bytes], list[tuple[int, bytes]]]:
    """Those that are not the engine's, and those that are."""
    ordered = list(entries)
    first = bisect_left(ordered, (PROGRESS_KEY,))
    return dict(ordered[:first]), ordered[first:]


def restore(engine: Engine, entries: Iterable[tuple[int, bytes]]) -> Predecessor:
    """Fill a new engine from entries in the order of their keys."""
    predecessor = Predecessor()
    calls: list[tuple[Call, State]] = []
    amounts: dict[str, int] = {}
    for key, body in entries:
        kind, *fields = from_json(body)
        if kind == "progress":
            predecessor = _restore_progress(engine, *fields)
            continue
        src, call_id, dst, text, *rest = fields
        bandwidth = amounts.get(text) or amounts.setdefault(text, parse_capacity(text))
        if kind == "grant":
            owner, stamp, lease_ns, *elastic = rest
            leg = Leg(src, call_id, dst, owner, bandwidth, stamp, lease_ns)
            leg.elastic = _read_ceiling(*elastic[0]) if elastic else None
            engine.peers.restore_grant(leg, key)
            continue
        share, priority, lease_ns, confirms, reason, arrived_ns, admitted_ns, ended_ns, *later = rest
        setup = Setup(call_id, dst, Share(Fraction(share)) if share else bandwidth, priority, confirms=confirms)
        call = Call(src, setup, bandwidth, lease_ns, key, arrived_ns)
        call.reason, call.admitted_ns, call.ended_ns = reason, admitted_ns, ended_ns
        call.holder = later[0] if later else False
        call.elastic = _read_ceiling(*later[1]) if len(later) > 1 else None
        calls.append((call, State(kind)))
    engine.restore(calls)
    return predecessor


def _restore_progress(
    engine: Engine, epoch: int, stamp_ceiling: int, recovery_ns: int, lease_ceiling_ns: int, policy: str, *rounds: Any
) -> Predecessor:
    engine.clock.stamp_ceiling = stamp_ceiling
    engine.clock.outrun(stamp_ceiling)
    engine.recovery.length_ns = recovery_ns
    if policy == engine.settings.policy.name:
        engine.booking.restore_round(RoundState(*rounds))
    return Predecessor(epoch, lease_ceiling_ns)
