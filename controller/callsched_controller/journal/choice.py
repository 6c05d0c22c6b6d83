"""Which of the journals in a folder, or in a database, a controller takes, also when its roots have changed."""

import itertools
import logging
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

from callsched_controller.journal.base import Header, own_name
from callsched_controller.settings import Settings, journal_name
from callsched_protocol.errors import quoted

Place = TypeVar("Place", str, int)  # a file's name, or a scope


@dataclass(frozen=True)
class Found(Generic[Place]):
    place: Place
    header: Header | None  # None if it cannot be read
    is_locked: bool = False
    is_claimed: bool = False  # whoever has locked it shows one of our claims
    is_empty: bool = False


@dataclass(frozen=True)
class Choice(Generic[Place]):
    place: Place
    is_settled: bool = False  # it is ours and in use, so no other journal could be chosen instead
    taken_from: Header | None = None

    def announce(self, journal: object) -> None:
        if self.taken_from:
            roots = quoted(",".join(self.taken_from.roots), 200)
            logging.getLogger("callsched").info("taking over the journal %s from the roots %s", journal, roots)


class Chooser(Generic[Place]):
    """Controllers take turns to look, choose and lock, so that each sees what those before it have chosen."""

    def __init__(self, settings: Settings, prefix: str, place_of: Callable[[str], Place]) -> None:
        self._settings, self._prefix = settings, prefix
        self._place_of: Callable[[str], Place] = place_of
        self._name = own_name(settings, prefix)
        self.usual_place: Place = place_of(self._name)
        # A header is the last writer's until the first commit, so whoever takes a journal over shows these as locks.
        self.claims = sorted({self._name, journal_name(prefix, settings.roots)})

    def choose(self, found: Collection[Found[Place]], last_place: Place | None = None) -> Choice[Place]:
        """At `last_place` we have led or stood by."""
        kin = [
            (one, one.header) for one in sorted(found, key=lambda one: one.place) if one.header and self._name_of(one)
        ]
        ours = [one for one, _ in kin if any(self._likeness(one))]
        # An empty one, as a refused start leaves it, must not hide the journal that has our calls.
        if in_use := [one for one in ours if one.is_locked or not one.is_empty]:
            return Choice(max(in_use, key=lambda one: (one.is_locked, self._likeness(one))).place, is_settled=True)
        heritable = [(one, header) for one, header in kin if self._may_inherit(header.roots)]
        for one, _ in heritable:
            if one.is_locked and one.place == last_place:  # our leader has come back with other roots
                return Choice(one.place, is_settled=True)
        if free := [(one, header) for one, header in heritable if not one.is_locked and not one.is_empty]:
            one, header = max(free, key=lambda pair: self._overlap(pair[1].roots))
            return Choice(one.place, taken_from=header)
        return Choice(ours[0].place if ours else self._new_place(found))

    def _name_of(self, found: Found[Place]) -> str | None:
        """None unless it is of our prefix. Format 1 stores neither name nor prefix, but the place proves them."""
        if (header := found.header) is None:
            return None
        if header.prefix is not None:
            return header.name if header.prefix == self._prefix else None
        names = journal_name(self._prefix), journal_name(self._prefix, header.roots)
        return next((name for name in names if self._place_of(name) == found.place), None)

    def _likeness(self, found: Found[Place]) -> tuple[bool, ...]:
        """A reload may change the name of a controller that was given --roots, and the roots of any other."""
        has_name = self._name_of(found) == self._name
        has_roots = found.header is not None and self._settings.roots == set(found.header.roots)
        if self._settings.only_roots:
            return found.is_claimed, has_roots, has_name
        return found.is_claimed, has_name, has_roots

    def _may_inherit(self, roots: list[str]) -> bool:
        settings = self._settings
        is_orphan = set(roots).isdisjoint(settings.network.roots)
        return settings.is_central or is_orphan or not settings.roots.isdisjoint(roots)

    def _overlap(self, roots: Iterable[str]) -> tuple[int, int]:
        """Of equals, the one that others have least use for."""
        return len(self._settings.roots.intersection(roots)), -len(set(roots) - self._settings.roots)

    def _new_place(self, found: Collection[Found[Place]]) -> Place:
        """What cannot be read in our usual place may be our own journal, so it is opened, and refused by its cause."""
        taken = {one.place for one in found if one.header or one.place != self.usual_place}
        spares = (self._place_of(journal_name(self._name, [str(number)])) for number in itertools.count())
        return next(place for place in itertools.chain([self.usual_place], spares) if place not in taken)
