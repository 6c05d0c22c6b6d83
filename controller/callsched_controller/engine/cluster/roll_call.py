"""The roll call among controllers: each states what it holds of the caller's links, and has granted to its calls.

An owner cannot wait out a call that another controller goes on renewing. So its recovery lasts until they have spoken,
and until those that are recovering too can be sure of what they said.
"""

from collections.abc import Callable, Collection

from callsched_controller.engine.clock import Clock
from callsched_controller.engine.cluster.messages import Ask, RollCall, Statement
from callsched_controller.engine.cluster.messenger import REPEAT_NS, Messenger
from callsched_protocol.times import Nanoseconds

_ITEMS_PER_STATEMENT = 20  # so that one with the longest names still fits a message
_LONGEST_PAUSE_NS = 4 * REPEAT_NS


class RollCalls:
    def __init__(self, clock: Clock, messenger: Messenger) -> None:
        self.expected_roots: Callable[[], Collection[str]] = tuple  # whose controllers may have calls over our links
        self.we_are_sure_ns: Nanoseconds = 0  # from then on, we know all our active calls
        self.others_are_sure_ns: Nanoseconds = 0  # and so do all who have answered us
        self._clock = clock
        self._messenger = messenger
        self._roll = 0
        self._heard_senders: set[str] = set()
        self._heard_roots: set[str] = set()
        self._parts: dict[str, dict[int, Statement]] = {}  # by sender: of its latest statement, while some are missing
        self._pause_ns = REPEAT_NS
        self._called_ns: Nanoseconds = 0

    @property
    def missing_roots(self) -> list[str]:
        return [root for root in self.expected_roots() if root not in self._heard_roots]

    def call_roll(self) -> None:
        self._roll, self._pause_ns = self._clock.new_stamp(), REPEAT_NS
        self._heard_senders, self._heard_roots, self._parts = set(), set(), {}
        self._call(None)

    def repeat(self, *, is_recovering: bool) -> None:
        is_wanted = is_recovering or self._pause_ns < _LONGEST_PAUSE_NS
        if is_wanted and self._roll and self._clock.now - self._called_ns >= self._pause_ns and self.missing_roots:
            self._pause_ns = min(2 * self._pause_ns, _LONGEST_PAUSE_NS)
            self._call(None)

    def is_owed(self, roll_call: RollCall) -> bool:
        return self._messenger.first_root not in roll_call.heard and self._messenger.roots.isdisjoint(roll_call.roots)

    def state(self, roll_call: RollCall, held: list[Ask], granted: list[tuple[str, str]]) -> None:
        size = _ITEMS_PER_STATEMENT
        starts, stamp = range(0, max(len(held), len(granted), 1), size), self._clock.new_stamp()
        for part, start in enumerate(starts):
            roots = [] if part else sorted(self._messenger.roots)
            some = (
                held[start : start + size],
                granted[start : start + size],
                max(self.we_are_sure_ns - self._clock.now, 0),
            )
            statement = Statement(self._messenger.first_root, roots, roll_call.stamp, stamp, part, len(starts), *some)
            self._messenger.send(roll_call.sender, statement)
        if self._roll and roll_call.is_to_all and roll_call.sender not in self._heard_senders:
            self._call(roll_call.sender)  # it has only just come back

    def on_statement(self, statement: Statement) -> bool:
        """Whether it answers our latest roll call, and so tells how things stand now."""
        if statement.roll != self._roll or statement.sender in self._heard_senders:
            return False
        self.others_are_sure_ns = max(self.others_are_sure_ns, self._clock.now + statement.unsure_ns)
        parts = self._parts.setdefault(statement.sender, {})
        known_stamp = next((part.stamp for part in parts.values()), statement.stamp)
        if statement.stamp > known_stamp:
            parts.clear()
        if statement.stamp >= known_stamp:
            parts[statement.part] = statement
        if len(parts) == statement.parts:
            self._heard_senders.add(statement.sender)
            self._heard_roots.update(root for part in self._parts.pop(statement.sender).values() for root in part.roots)
        return True

    def _call(self, root: str | None) -> None:
        messenger = self._messenger
        self._called_ns = self._clock.now
        heard = sorted(self._heard_senders) if root is None else []
        roll_call = RollCall(messenger.first_root, sorted(messenger.roots), self._roll, heard, is_to_all=root is None)
        messenger.send(root, roll_call)
