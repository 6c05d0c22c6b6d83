"""Options that several commands share."""

import contextlib
import dataclasses
import functools
import inspect
import re
from collections.abc import Callable
from typing import Annotated, Any, get_type_hints

import typer

from callsched_protocol import limits
from callsched_protocol.errors import quoted

_UNITS = {"d": 86_400, "h": 3_600, "m": 60, "s": 1, "ms": 0.001}
_WITH_UNITS = re.compile("".join(rf"(?:([0-9]+(?:\.[0-9]+)?) ?{unit} ?)?" for unit in _UNITS))


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take a dataclass of options as one argument, which Typer sees as its fields."""
    hints = get_type_hints(command, include_extras=True)
    groups = {name: hint for name, hint in hints.items() if isinstance(hint, type) and dataclasses.is_dataclass(hint)}
    parameters = []
    for name, parameter in inspect.signature(command).parameters.items():
        members = inspect.signature(groups[name]).parameters.values() if name in groups else [parameter]
        parameters += [member.replace(kind=inspect.Parameter.KEYWORD_ONLY) for member in members]

    @functools.wraps(command)
    def with_groups(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in dataclasses.fields(group)})
        command(**given)

    with_groups.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_groups.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_groups


def time_option(*names: str, least: float = 0, most: float = 10**9, **more: Any) -> Any:
    """An option that takes a length of time, and gives seconds."""

    def parse(given: str | float) -> float:
        seconds = seconds_in(str(given).strip())
        if not least <= seconds <= most:
            raise typer.BadParameter(f"{quoted(given)} is not between {least:g} and {most:g} seconds")
        return seconds

    return typer.Option(*names, metavar="TIME", parser=parse, **more)


def lease_option(purpose: str) -> Any:
    least, most = limits.SHORTEST_LEASE_SECONDS, limits.LONGEST_LEASE_SECONDS
    return time_option(least=least, most=most, envvar="CALLSCHED_LEASE", help=purpose)


def seconds_in(text: str) -> float:
    with contextlib.suppress(ValueError):
        return float(text)
    if not text or not (parts := _WITH_UNITS.fullmatch(text)):
        raise typer.BadParameter(f"{quoted(text)} is not a length of time; give seconds, or 90s, 15m, 6h, 2d or 1h30m")
    return sum(float(count or 0) * unit for count, unit in zip(parts.groups(), _UNITS.values(), strict=True))


JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]
