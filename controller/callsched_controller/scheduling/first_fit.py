"""A sorted collection that finds its first item of at most a given size, without reading the others."""

from bisect import bisect
from collections.abc import Iterator
from typing import Any, Generic, TypeVar

from callsched_protocol.amounts import LARGEST

Item = TypeVar("Item")

_FAN_OUT = 32
_NOTHING = 2 * LARGEST


class FirstFit(Generic[Item]):
    """A B-tree ordered by place, in which every node knows the smallest size below it. Places must be unique."""

    __slots__ = ("_height", "_members", "_sizes", "places", "smallest")

    def __init__(self) -> None:
        self.places: list[int] = []  # of each member: its own, or the first below it
        self._sizes: list[int] = []  # of each member: its own, or the smallest below it
        self._members: list[Any] = []  # items at height 0, subtrees above
        self._height = 0
        self.smallest = _NOTHING

    def first(self, room: int) -> Item | None:
        """The item of earliest place among those no larger than `room`."""
        if self.smallest > room:
            return None
        node = self
        while True:
            sizes, index = node._sizes, 0
            while sizes[index] > room:
                index += 1
            if not node._height:
                item: Item = node._members[index]
                return item
            node = node._members[index]

    def add(self, place: int, size: int, item: Item) -> None:
        self._add(place, size, item)
        if len(self.places) > _FAN_OUT:
            whole = self._cut_from(0)
            self._height += 1
            self._insert(0, whole.places[0], whole.smallest, whole)
            self.smallest = whole.smallest
            self._split_member(0)

    def remove(self, place: int) -> None:
        index = bisect(self.places, place) - 1
        size, member = self._sizes[index], self._members[index]
        if self._height:
            member.remove(place)
        if self._height and member.places:
            self.places[index], self._sizes[index] = member.places[0], member.smallest
        else:
            del self.places[index], self._sizes[index], self._members[index]
        if not self.places:
            self._height, self.smallest = 0, _NOTHING
        elif size == self.smallest:
            self.smallest = min(self._sizes)

    def replace_only(self, place: int, size: int) -> None:
        """Give its one item another place and size."""
        self.places[0], self._sizes[0], self.smallest = place, size, size
        if self._height:
            self._members[0].replace_only(place, size)

    def items(self) -> Iterator[Item]:
        for member in self._members:
            yield from member.items() if self._height else (member,)

    def _add(self, place: int, size: int, item: Item) -> None:
        index = bisect(self.places, place)
        if size < self.smallest:
            self.smallest = size
        if not self._height:
            self.places.insert(index, place)
            self._sizes.insert(index, size)
            self._members.insert(index, item)
            return
        index = max(index - 1, 0)
        member = self._members[index]
        member._add(place, size, item)
        self.places[index], self._sizes[index] = member.places[0], member.smallest
        if len(member.places) > _FAN_OUT:
            self._split_member(index)

    def _insert(self, index: int, place: int, size: int, member: object) -> None:
        self.places.insert(index, place)
        self._sizes.insert(index, size)
        self._members.insert(index, member)

    def _split_member(self, index: int) -> None:
        member = self._members[index]
        tail = member._cut_from(_FAN_OUT // 2)
        self._sizes[index] = member.smallest
        self._insert(index + 1, tail.places[0], tail.smallest, tail)

    def _cut_from(self, index: int) -> "FirstFit[Item]":
        tail: FirstFit[Item] = FirstFit()
        tail.places, tail._sizes, tail._members = self.places[index:], self._sizes[index:], self._members[index:]
        del self.places[index:], self._sizes[index:], self._members[index:]
        tail._height, tail.smallest = self._height, min(tail._sizes)
        self.smallest = min(self._sizes, default=_NOTHING)
        return tail
