"""What both of Slurm's files describe: switches, each with a list of the switches or hosts below it."""

import math
import re
from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

from callsched_controller.network.files.drawing import NODES, Drawing, Edge
from callsched_protocol import limits
from callsched_protocol.errors import InputError, quoted
from callsched_protocol.names import check_name
from callsched_protocol.spelling import suggestion

HOSTS_PER_LINE = 100_000

_PATTERN = re.compile(r"(?:[^\[\],\s]|\[[^\[\]]*\])+")
_RANGE = re.compile(r"\s*(\d{1,18})(?:-(\d{1,18}))?\s*", re.ASCII)


class Switch(NamedTuple):
    line: int
    name: str
    switches: str
    hosts: str


def drawing_of_switches(switches: Iterable[Switch]) -> Drawing:
    drawing = Drawing()
    defined: dict[str, int] = {}
    listed: dict[str, int] = {}
    hosts: set[str] = set()
    for line, name, *lists in switches:
        try:
            if check_name(name) in defined:
                raise InputError(f"the switch {quoted(name)} is defined twice; join the two")
            below, own_hosts = map(expand_hosts, lists)
            if len(drawing.edges) + len(below) + len(own_hosts) > NODES:
                raise InputError(f"a network has at most {NODES:,} links; leave out hosts that make no calls")
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
        defined[name] = line
        listed |= dict.fromkeys(below, line)
        hosts.update(own_hosts)
        drawing.edges += [Edge(name, child) for child in below + own_hosts]
    for name, line in listed.items():
        if name not in defined:
            raise InputError(
                f"line {line}: no line defines the switch {quoted(name)}{suggestion(name, defined) or '; add one'}"
            )
    if both := hosts & defined.keys():
        raise InputError(
            f"line {defined[min(both)]}: {quoted(min(both))} names both a switch and a host; rename the switch"
        )
    drawing.nodes = list(defined)
    return drawing


def expand_hosts(expression: str) -> list[str]:
    """The names in a list such as `login,rack[1-2]n[08-10,15]`, each once."""
    if _PATTERN.sub("", expression).strip(", \t"):
        raise InputError(f"the brackets in {quoted(expression)} do not match; write them as in n[1-4,7]")
    names: list[str] = []
    for pattern in _PATTERN.findall(expression):
        pieces = re.split(r"\[(.*?)\]", pattern)
        brackets = [[_range(part) for part in inside.split(",")] for inside in pieces[1::2]]
        if len(pieces) > limits.NAME_LENGTH:
            raise InputError(f"{quoted(pattern)} has too many brackets; write it as several names")
        if len(names) + math.prod(sum(len(run) for run, _ in runs) for runs in brackets) > HOSTS_PER_LINE:
            raise InputError(
                f"{quoted(expression)} is too large: a list has at most {HOSTS_PER_LINE:,} names; split it"
            )
        choices = [[piece] for piece in pieces]
        choices[1::2] = [[str(number).zfill(width) for run, width in runs for number in run] for runs in brackets]
        check_name("".join(max(choice, key=len) for choice in choices))
        names += map("".join, product(*choices))
    return list(dict.fromkeys(names))


def _range(text: str) -> tuple[range, int]:
    """The numbers, and the width that the first sets for all of them."""
    match = _RANGE.fullmatch(text)
    if match is None or int(match[1]) > int(match[2] or match[1]):
        raise InputError(f"{quoted(text)} is not a range such as 0-15")
    return range(int(match[1]), int(match[2] or match[1]) + 1), len(match[1])
