"""Slurm's topology.yaml: a list of topologies, of which those of the type `tree` name links.

It is read as YAML's nodes, and no object is built from them. So every name stays text, and an alias costs nothing.
"""

import re
from typing import TYPE_CHECKING

from callsched_controller.network.files.drawing import Drawing
from callsched_controller.network.files.switches import Switch, drawing_of_switches
from callsched_protocol.errors import InputError, quoted
from callsched_protocol.saved_text import NESTING, tidy
from callsched_protocol.spelling import suggestion

if TYPE_CHECKING:
    from yaml import Node

TITLE = "Slurm's topology.yaml"
VALUES = 500_000
ALIASES = 1000

_START = re.compile(r"(?:\s|[#%].*|---)*+(?:-\s|\[\s*\{|topology\s*:)")
_TOO_MUCH = (
    f"YAML may have at most {NESTING} levels of nesting, {VALUES:,} values and {ALIASES:,} aliases; "
    "give the output of `scontrol show topology`"
)
_KEYS = ("switch", "children", "nodes")
_STANDARD_TAG = re.compile(r"tag:yaml\.org,2002:\w+|!")


def recognises(text: str) -> bool:
    return _START.match(text) is not None


def read(text: str) -> Drawing:
    topologies = [_mapping(node) for document in _documents(text) for node in _items(document)]
    trees = [topology for topology in topologies if "tree" in topology]
    if not trees:
        raise InputError(
            "line 1: no topology here is of the type `tree`, and the others name no links; add one that is"
        )
    chosen = next((tree for tree in trees if _text(tree.get("cluster_default")).lower() in ("true", "yes")), trees[0])
    switches = _mapping(chosen["tree"]).get("switches")
    if switches is None:
        raise _refusal(chosen["tree"], "the tree has no `switches`; list them there")
    drawing = drawing_of_switches(map(_switch, _items(switches)))
    if len(topologies) > 1:
        name = quoted(_text(chosen.get("topology")))
        drawing.remarks.append(f"of {len(topologies):,} topologies, the tree {name} is read; cluster_default chooses")
    return drawing


def _documents(text: str) -> "list[Node]":
    import yaml

    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    text = text.replace("\xa0", " ")
    depth = aliases = 0
    try:
        # Composing recurses, so the events are counted first.
        for count, event in enumerate(yaml.parse(text, loader)):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            aliases += isinstance(event, yaml.AliasEvent)
            where = f"line {event.start_mark.line + 1 if event.start_mark else 1}"
            if depth > NESTING or count > VALUES or aliases > ALIASES:
                raise InputError(f"{where}: {_TOO_MUCH}")
            if (tag := getattr(event, "tag", None)) and not _STANDARD_TAG.fullmatch(tag):
                raise InputError(f"{where}: the tag {quoted(tag)} has no place in a topology; remove it")
        return [document for document in yaml.compose_all(text, loader) if document.value != ""]
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None) or str(error)
        line = mark.line + 1 if mark else text.count("\n", 0, getattr(error, "position", 0)) + 1
        if "nesting" in problem:  # libyaml looks ahead, and has a limit of its own
            raise InputError(f"line {line}: {_TOO_MUCH}") from None
        remedy = "indent with spaces, and put a list of hosts such as n[1,2] in quotes"
        raise InputError(f"line {line}: not valid YAML: {problem.splitlines()[0]}; {remedy}") from None


def _switch(node: "Node") -> Switch:
    settings = _mapping(node)
    for key in settings.keys() - _KEYS:
        raise _refusal(node, f"{quoted(key)} is not a key of a switch{suggestion(key, _KEYS) or '; remove it'}")
    if not (name := _text(settings.get("switch"))):
        raise _refusal(node, "a switch has no name; give it one under `switch`")
    below, hosts = (",".join(map(_text, _items(settings[key]))) if key in settings else "" for key in _KEYS[1:])
    return Switch(node.start_mark.line + 1, name, below, hosts)


def _items(node: "Node") -> "list[Node]":
    return list(node.value) if node.id == "sequence" else [node]  # type: ignore[attr-defined]


def _mapping(node: "Node") -> "dict[str, Node]":
    if node.id != "mapping":  # type: ignore[attr-defined]
        raise _refusal(
            node, "expected keys and values, such as `topology: main` or `switch: s1`; check the indentation"
        )
    members = {_text(key).lower(): value for key, value in node.value}
    if len(members) < len(node.value):
        raise _refusal(node, "a key is given twice; start each topology and each switch with a dash")
    return members


def _text(node: "Node | None") -> str:
    if node is None or node.tag.endswith(":null"):
        return ""
    if not isinstance(node.value, str):
        raise _refusal(node, "expected a name, or a list of hosts such as n[1-4]; put it in quotes")
    return tidy(node.value)


def _refusal(node: "Node", cause: str) -> InputError:
    return InputError(f"line {node.start_mark.line + 1}: {cause}")
