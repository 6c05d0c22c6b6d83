"""Networks from what `--network` takes: `star:CAPACITY`, or a file in one of the `FORMATS`.

A new format is one module here, listed in `FORMATS`, with a sample in tests/samples/.
"""

import logging
import re
from collections.abc import Callable
from typing import Protocol

from callsched_controller.network.files import gml, graphml, native, slurm, slurm_yaml
from callsched_controller.network.files.drawing import Drawing, capacity_of, tree_of
from callsched_controller.network.files.native import network_toml
from callsched_controller.network.files.oversights import oversights
from callsched_controller.network.shapes import Network, Star, Tree
from callsched_protocol.amounts import readable
from callsched_protocol.errors import InputError, quoted
from callsched_protocol.saved_text import open_text

__all__ = ["load_network", "network_toml"]

FILE_LENGTH = 64 * 2**20


class Format(Protocol):
    TITLE: str

    def recognises(self, text: str) -> bool: ...

    def read(self, text: str) -> Drawing: ...


FORMATS: tuple[Format, ...] = (graphml, slurm, slurm_yaml, gml, native)  # in the order in which they are tried

_log = logging.getLogger("callsched_controller.network_files")
_STAR = "star:"
_FENCE = re.compile(r"\A\s*```\w*$|^```\s*\Z", re.MULTILINE)


def load_network(
    spec: str,
    *,
    capacity: str | None = None,
    duplex: bool = False,
    spanning_tree: bool = False,
    note: Callable[[str], None] = _log.warning,
    account: Callable[[str], None] | None = None,
) -> Network:
    """`capacity` is for links that state none. `note` hears of what was inferred, merged or left out.

    `account` is given one line on how a file was read.
    """
    default = None if capacity is None else capacity_of(capacity, "--capacity")
    if spec.startswith(_STAR):
        return Star(capacity_of(spec.removeprefix(_STAR), f"the network {quoted(spec)}"), duplex=duplex)
    if re.fullmatch(r"(?i)star([ =:]\w*)?", spec):
        raise InputError(f"write a star as star:CAPACITY, such as star:1G, or a file of this name as ./{spec}")
    with open_text(spec, note=note) as file:
        text = file.whole(FILE_LENGTH)
    try:
        text = _FENCE.sub("", text.replace("\r\n", "\n").replace("\r", "\n"))
        form = _format_of(text)
        drawing = form.read(text)
        drawing.duplex |= duplex
        drawing.capacity = drawing.capacity if default is None else default
        tree = tree_of(drawing, spanning_tree=spanning_tree, note=lambda remark: note(f"{file.name}: {remark}"))
    except InputError as error:
        raise InputError(f"{file.name}{', ' if str(error).startswith('line ') else ': '}{error}") from None
    for remark in oversights(drawing):
        note(f"{file.name}: {remark}")
    if account is not None:
        account(f"{file.name}: a tree of {len(tree.levels):,} nodes in {form.TITLE}; {_capacities_text(tree)}")
    return tree


def _capacities_text(tree: Tree) -> str:
    if not tree.has_stated_capacity:
        return "no capacity stated"
    least, most = readable(min(tree.capacities)), readable(max(tree.capacities))
    text = f"links of {least}" + f" to {most}" * (most != least)
    if timed := sum(bool(line.timetable) for line in tree.lines.values()):
        text += f"; {timed:,} timetable{'s' * (timed > 1)} in the time of {tree.calendar.zone}"
    return text


def _format_of(text: str) -> Format:
    if not text.strip():
        raise InputError("the file is empty; list the links in it, or give a star such as star:1G")
    if (form := next((form for form in FORMATS if form.recognises(text)), None)) is None:
        *titles, last = (form.TITLE for form in reversed(FORMATS))
        raise InputError(f"line 1: this is not a network in {', '.join(titles)} or {last}; export it as one of those")
    return form
