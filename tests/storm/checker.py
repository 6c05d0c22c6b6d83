"""Judges the holders' diaries. It shares no code with the product: its paths and its arithmetic are its own."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import groupby, pairwise

_ROUNDING = Fraction(1, 10**12)  # holders are told their rates as floats


@dataclass
class Call:
    name: str
    src: str
    dst: str
    bandwidth: Fraction
    asked_at: float
    starts: list = field(default_factory=list)  # (when, the controller's epoch)
    rates: list = field(default_factory=list)  # (when, the rate, when it falls back to the floor)
    held_from: float = math.inf
    gives_up_at: float = -math.inf
    ended_at: float = math.inf
    fate: str = "unfinished"

    @property
    def held_until(self):
        """A holder that was frozen or killed notes the end late or never. Its belief ended when it had said."""
        return min(self.gives_up_at, self.ended_at)

    @property
    def loans(self):
        """Each as (from, until, how much beyond the floor)."""
        spans = []
        for (at, rate, until), (next_at, *_) in pairwise([*self.rates, (math.inf,)]):
            span = (at, min(until, next_at, self.held_until), rate - _ROUNDING - self.bandwidth)
            if span[0] < span[1] and span[2] > 0:
                spans.append(span)
        return spans


@dataclass
class Overbooking:
    link: tuple
    since: float
    until: float
    load: Fraction  # at its worst
    calls: list  # that made up this load


def calls_in(entries):
    calls = {}
    for entry in entries:
        name, at = entry["call"], entry["at"]
        match entry["what"]:
            case "asked":
                calls[name] = Call(name, entry["src"], entry["dst"], Fraction(entry["bandwidth"]), at)
            case "started":
                calls[name].starts.append((at, entry["epoch"]))
            case "holds":
                calls[name].held_from = min(calls[name].held_from, at)
                calls[name].gives_up_at = entry["until"]
            case "borrows":
                calls[name].rates.append((at, Fraction(entry["rate"]), entry["until"]))
            case "ended" if at < calls[name].ended_at:
                calls[name].ended_at, calls[name].fate = at, entry["fate"]
    return list(calls.values())


def path(links, src, dst):
    """The links between two nodes of a tree, or None if none join them."""
    if src == dst:
        return []
    for link in links:
        if src in link:
            neighbour = link[1] if link[0] == src else link[0]
            if (rest := path([other for other in links if other != link], neighbour, dst)) is not None:
                return [link, *rest]
    return None


def overbookings(capacities, calls):
    changes = defaultdict(list)
    for call in calls:
        if call.held_from < call.held_until:
            spans = [(call.held_from, call.held_until, call.bandwidth), *call.loans]
            for link in path(list(capacities), call.src, call.dst):
                for since, until, amount in spans:
                    changes[link] += [(since, amount, call.name), (until, -amount, call.name)]
    found = [each for link in changes for each in _overbookings_of(link, capacities[link], changes[link])]
    return sorted(found, key=lambda overbooking: overbooking.since)


def _overbookings_of(link, capacity, changes):
    held, current = Counter(), None
    for at, at_once in groupby(sorted(changes), key=lambda change: change[0]):
        for _, amount, name in at_once:
            held[name] += amount
        held = +held
        load = sum(held.values())
        if load > capacity and current is None:
            current = Overbooking(link, at, math.inf, load, sorted(held))
        elif current is not None and load > current.load:
            current.load, current.calls = load, sorted(held)
        elif current is not None and load <= capacity:
            current.until = at
            yield current
            current = None


def started_twice(calls, journal_losses):
    """Only its journal tells a controller of an ended call. So a loss, given as a span, excuses a successor."""

    def is_excused(call):
        (_, first_epoch), (at, epoch) = call.starts[0], call.starts[-1]
        return epoch != first_epoch and any(call.asked_at <= end and start <= at for start, end in journal_losses)

    return [call for call in calls if len(call.starts) > 1 and not is_excused(call)]


def completed_since(calls, moment):
    """The nodes that have asked for a call since then, and held it to its end."""
    return {call.src for call in calls if call.asked_at >= moment and call.fate == "completed"}
