"""Slurm's topology.conf: a line for each switch, which lists the switches or hosts below it."""

import re
from collections.abc import Iterator

from callsched_controller.network.files.drawing import Drawing
from callsched_controller.network.files.switches import Switch, drawing_of_switches
from callsched_protocol.errors import InputError, quoted
from callsched_protocol.spelling import suggestion

TITLE = "Slurm's topology.conf"

_KEYS = ("SwitchName", "Switches", "Nodes", "LinkSpeed")
_SETTING = re.compile(r'\s*(\w+)\s*=\s*(?:"([^"]*)"|(?!\w+=)((?:,\s+(?!\w+\s*=)|\S)*))')


def recognises(text: str) -> bool:
    return re.search(r"(?im)^[ \t]*(SwitchName|BlockName)[ \t]*=", text) is not None


def read(text: str) -> Drawing:
    return drawing_of_switches(_switch(number, line) for number, line in _lines(text))


def _switch(number: int, line: str) -> Switch:
    try:
        settings = _settings(line)
    except InputError as error:
        raise InputError(f"line {number}: {error}") from None
    return Switch(number, settings["switchname"], settings.get("switches", ""), settings.get("nodes", ""))


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Lines without comments, joined where they end in a backslash."""
    pending: list[str] = []
    for number, line in enumerate([*text.split("\n"), ""], 1):
        content = line.partition("#")[0].rstrip()
        pending.append(content.removesuffix("\\"))
        if not content.endswith("\\"):
            if whole := "".join(pending).strip():
                yield number - len(pending) + 1, whole
            pending = []


def _settings(line: str) -> dict[str, str]:
    if re.match(r"(?i)include\s", line):
        raise InputError("Include is not followed; join the files, or save the output of `scontrol show topology`")
    settings: dict[str, str] = {}
    position = 0
    while position < len(line):
        match = _SETTING.match(line, position)
        if match is None:
            raise InputError(f"expected KEY=VALUE at {quoted(line[position:].strip())}")
        key, position = match[1].lower(), match.end()
        if key.startswith("block"):
            raise InputError("a block topology names no links; describe the switches in the tree form, with SwitchName")
        if key not in ("switchname", "switches", "nodes", "linkspeed", "level"):
            raise InputError(
                f"{quoted(match[1])} is not a key of topology.conf{suggestion(key, _KEYS) or '; remove it'}"
            )
        if key in settings:
            raise InputError(f"{match[1]} is given twice; keep one")
        settings[key] = match[2] or match[3] or ""
    if "switchname" not in settings:
        raise InputError("SwitchName is missing; add it, or end the line above with a backslash")
    if "level" in settings and settings.get("switches"):
        settings.pop("nodes", None)  # `scontrol show topology` repeats all the hosts further down
    return settings
