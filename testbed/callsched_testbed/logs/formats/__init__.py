"""One module for each format of log. A new module is found by itself, and its name is the format's.

It has the functions `recognises` and `records`. For a table or JSON it need only list the headings, as `asterisk.py`
does. Add a sample to tests/samples/, where the test of damaged files finds it, and from which
tests/testbed/logs/fuzz.py can start.
"""

import importlib
import pkgutil
from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol, cast

from callsched_protocol.errors import InputError, quoted
from callsched_protocol.spelling import suggestion
from callsched_testbed.logs.reading import Reading, Record

NATIVE = "native"

_OTHER_NAMES = {"csv": NATIVE, "jsonl": NATIVE, "json": NATIVE, "aws": "vpc", "cdr": "asterisk"}


class Format(Protocol):
    def recognises(self, reading: Reading) -> bool:
        """Judge by `reading.text.head`, and consume nothing."""

    def records(self, reading: Reading) -> Iterator[Record]: ...


def format_names() -> list[str]:
    """In the order in which they are tried."""
    return sorted((module.name for module in pkgutil.iter_modules(__path__)), key=lambda name: (name != NATIVE, name))


def format_of(reading: Reading) -> tuple[str, Format]:
    names = format_names()
    formats = {name: cast(Format, importlib.import_module(f"{__name__}.{name}")) for name in names}
    if (asked := reading.options.format) is None:
        unaided = replace(reading, options=replace(reading.options, columns=()))  # --column never changes the format
        name = next((name for name in names if formats[name].recognises(unaided)), NATIVE)
    elif (name := _OTHER_NAMES.get(asked.lower(), asked.lower())) not in names:
        raise InputError(f"--format takes {', '.join(names)}, not {quoted(asked)}{suggestion(asked, names)}")
    return name, formats[name]
