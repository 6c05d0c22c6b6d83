"""A report in parts that fit any broker's packets: how it is split, and joined again. No I/O."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from callsched_protocol import limits
from callsched_protocol.operators.messages import LONGEST_LIST, MOST_PARTS, OPERATOR_ANSWER, PARTS_PER_RESEND, Report

_CHOSEN_LISTS = ("active", "waiting", "ended", "links", "unserved_roots", "groups")
_LISTS = (*_CHOSEN_LISTS, "roots", "other_roots")
_BYTES_FOR_NUMBERING = 32


def encode(report: Report) -> bytes:
    return OPERATOR_ANSWER.dump_json(report, exclude_none=True)


def cut_to_fit(report: Report, most_bytes: int) -> tuple[Report, bytes]:
    """Its counts stay, so the asker can tell how much is left out."""
    while len(payload := encode(report)) > most_bytes:
        lists = _lists_of(report, _CHOSEN_LISTS)
        report = replace(report, **{name: items[: len(items) // 2] for name, items in lists.items()})
    return report, payload


def split(report: Report) -> list[bytes]:
    """Each part is a report with a stretch of every list."""
    pieces = list(_pieces(report))[:MOST_PARTS]
    return [encode(replace(piece, part=number, parts=len(pieces))) for number, piece in enumerate(pieces)]


def _pieces(report: Report) -> Iterator[Report]:
    lists, size = _lists_of(report, _LISTS), len(encode(report)) + _BYTES_FOR_NUMBERING
    items = sum(map(len, lists.values()))
    if items <= 1 or size <= limits.PAYLOAD_BYTES_SENT:
        yield report
        return
    # All lists are cut as one, and a little finer than their size asks, since their items differ.
    step = min(max(items * limits.PAYLOAD_BYTES_SENT * 7 // (size * 8), 1), LONGEST_LIST)
    for start in range(0, items, step):
        stretches, offset = {}, start
        for name, each in lists.items():
            stretches[name] = each[max(offset, 0) : max(offset + step, 0)]
            offset -= len(each)
        yield from _pieces(replace(report, **stretches))


def _lists_of(report: Report, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: items for name in names if (items := getattr(report, name)) is not None}


class Joiner:
    """The parts of one controller's report, in any order and with any repeats."""

    def __init__(self) -> None:
        self._parts: dict[int, Report] = {}
        self._edition = (0.0, 0)  # the time and the number of parts
        self.most_held = 0

    def add(self, part: Report) -> Report | None:
        """The whole, once it is there. The parts of a newer report put an end to those of an older."""
        edition, number = (part.time, part.parts or 1), part.part or 0
        if edition > self._edition:
            self._edition, self._parts = edition, {}
        if edition != self._edition or number >= edition[1]:
            return None
        self._parts[number] = part
        self.most_held = max(self.most_held, len(self._parts))
        if len(self._parts) < edition[1]:
            return None
        parts = [self._parts[number] for number in range(edition[1])]
        lists: dict[str, Any] = {
            name: [item for each in parts for item in getattr(each, name) or ()] for name in _lists_of(part, _LISTS)
        }
        return replace(part, **lists)

    def missing(self) -> list[int]:
        return [number for number in range(self._edition[1]) if number not in self._parts][:PARTS_PER_RESEND]
