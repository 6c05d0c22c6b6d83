"""TOML without its strings and comments: what it would cost to parse, and on which line each thing stands."""

import re
from collections.abc import Iterator
from itertools import islice

from callsched_controller.network.files.drawing import NODES
from callsched_protocol.errors import InputError
from callsched_protocol.saved_text import NESTING

# `tomllib` takes memory by the square of a key's parts, and most of a kilobyte for each table that is named.
NAMED_TABLES = 100_000
VALUES = 10 * NODES

_INERT = re.compile(
    r"""(?s)\"\"\"(?:[^\\"]|\\.|"(?!""))*+"{0,5}|'''(?:[^']|'(?!''))*+'{0,5}|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#[^\n]*"""
)
_DOTTED_KEY = re.compile(r"(?<![\w.-])[\w-]++(?:[ \t]*+\.[ \t]*+[\w-]++)++")
_TABLE_HEADER = re.compile(r"(?im)^[ \t]*+\[(?!\[[ \t]*links[ \t]*(?:\.[ \t]*timetable[ \t]*)?\]\])")
_LINK_MARK = re.compile(r"(?im)^[ \t]*+\[\[?[ \t]*+links\b(?P<entry>[ \t]*+\.)?|[{}]")
_INERT_OR_TIME = re.compile(
    rf"{_INERT.pattern}|(?P<key>=[ \t]*+)(?P<time>\d\d?:\d\d(?::\d\d)?)(?=[ \t]*+(?:[,}}#\n]|\Z))"
)
_REMEDY = 'list the links plainly, as in links = [{ a = "core", b = "lab" }]'


def with_times_quoted(text: str) -> str:
    """People leave out the seconds, as TOML 1.1 allows, or end at 24:00. `tomllib` would stop at either."""
    return _INERT_OR_TIME.sub(lambda found: f'{found["key"]}"{found["time"]}"' if found["time"] else found[0], text)


class Outline:
    def __init__(self, text: str) -> None:
        self._text = _INERT.sub(lambda inert: "s" * (inert[0][0] != "#") + "\n" * inert[0].count("\n"), text)

    def check_cost(self) -> None:
        text = self._text
        if sum(map(text.count, "=,[{")) > VALUES:
            raise InputError(f"TOML may hold at most {VALUES:,} keys and values; {_REMEDY}")
        tables = len(_TABLE_HEADER.findall(text))
        for key in _DOTTED_KEY.finditer(text):
            dots = key[0].count(".")
            tables += (
                0
                if dots == 1 and key[0][0].isdigit() and text[key.end() : key.end() + 40].lstrip()[:1] != "="
                else dots
            )
            if dots >= NESTING:
                raise self._too_deep(key.start())
        if tables > NAMED_TABLES:
            raise InputError(f"TOML may name at most {NAMED_TABLES:,} tables, by headers or dotted keys; {_REMEDY}")
        depth = 0
        for bracket in re.finditer(r"[\[{]|([\]}])", text):
            depth = max(depth - 1, 0) if bracket[1] else depth + 1
            if depth > NESTING:
                raise self._too_deep(bracket.start())

    def lines_of_links(self) -> Iterator[tuple[int, list[int]]]:
        """Of each link, and of the entries of its timetable."""
        link: tuple[int, list[int]] | None = None
        for line, is_entry in self._tables_of_links():
            if not is_entry:
                if link is not None:
                    yield link
                link = line, []
            elif link is not None:
                link[1].append(line)
        if link is not None:
            yield link

    def _tables_of_links(self) -> Iterator[tuple[int, bool]]:
        line, counted, depth, has_headers = 1, 0, 0, False
        start = re.search(r"(?im)^[ \t]*+(\[\[[ \t]*)?links\b", self._text)
        for mark in _LINK_MARK.finditer(self._text, start.start() if start else 0):
            if mark[0] == "}":
                depth -= 1
                continue
            line, counted = line + self._text.count("\n", counted, mark.start()), mark.start()
            if mark[0] == "{":
                yield line, depth > 0 or has_headers
                depth += 1
            else:
                yield line, bool(mark["entry"])
                has_headers = True

    def line_of(self, key: str) -> int:
        """Of a key at the top of the file."""
        found = re.search(rf"(?im)^[ \t\[]*+{re.escape(key)}(?![\w-])", self._text)
        return self._text.count("\n", 0, found.start()) + 1 if found else 1

    def line_of_weight(self, position: int | None) -> int:
        """By its position among the weights. With none, or where they share a line, that of their table."""
        header = re.search(r"(?im)^[ \t]*+\[[ \t]*+weights[ \t]*+\]", self._text)
        marks = re.compile("=" if header else r"(?im)^[ \t]*+weights[ \t]*+\.")
        found = marks.finditer(self._text, header.end() if header else 0)
        mark = None if position is None else next(islice(found, position, None), None)
        return self._text.count("\n", 0, mark.start()) + 1 if mark else self.line_of("weights")

    def _too_deep(self, position: int) -> InputError:
        line = self._text.count("\n", 0, position) + 1
        return InputError(f"line {line}: this is nested too deeply: the limit is {NESTING} levels; {_REMEDY}")
