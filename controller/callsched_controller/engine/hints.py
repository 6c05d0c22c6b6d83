"""Guesses at what a caller meant: a misspelt node, or a bandwidth with no unit."""

from itertools import islice

from callsched_controller.engine.calls import Call
from callsched_controller.engine.clock import Clock
from callsched_controller.network import Network, Tree
from callsched_protocol.amounts import UNIT, exact_text, readable, seems_to_lack_unit
from callsched_protocol.spelling import suggestion
from callsched_protocol.times import SECOND

# A guess at a name costs as much as a hundred admissions, and anyone can misspell.
_GUESSES_PER_SECOND = 10
_NODES_READ = 20_000
_LETTERS_COMPARED = 4_000


class Hints:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._second = self._guesses = 0

    def for_stranger(self, network: Network, name: str) -> str:
        """The end of a message, or nothing."""
        if (second := self._clock.now // SECOND) != self._second:
            self._second, self._guesses = second, 0
        self._guesses += 1
        if not isinstance(network, Tree) or self._guesses > _GUESSES_PER_SECOND:
            return ""
        most, letters = _LETTERS_COMPARED // len(name), set(name.casefold())
        nodes = list(islice(network.levels, _NODES_READ))
        if len(nodes) > most:
            nodes = sorted(nodes, key=lambda node: len(letters.symmetric_difference(node.casefold())))[:most]
        return suggestion(name, nodes)


def unit_warning(network: Network, call: Call) -> str | None:
    if call.share or not seems_to_lack_unit(call.bandwidth, network.largest_capacity):
        return None
    capacity = min(map(network.widest, network.path(*call.ends)), default=0)
    if not seems_to_lack_unit(call.bandwidth, capacity):
        return None
    meant = f"{exact_text(call.bandwidth)}M" if call.bandwidth >= UNIT else f"{readable(call.bandwidth * 100)}%"
    return (
        f"the call asks for {readable(call.bandwidth)} bit/s on a path of {readable(capacity)}; did you mean {meant}?"
    )
