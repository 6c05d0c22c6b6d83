"""When a call goes on the list: at once, or by levels."""

from collections.abc import Sequence

from callsched_controller.network import Network
from callsched_controller.scheduling.claims import Claim

NO_LEVEL = -1


class Turns:
    """A plain list, on which every call has its turn as soon as it arrives."""

    level = NO_LEVEL
    last_ticket = 0

    def add(self, call: Claim) -> bool:
        """Whether it has the turn."""
        return True

    def remove(self, call: Claim) -> None:
        pass

    def advance(self) -> Sequence[Claim]:
        """After a reading of the list: the calls whose turn has now come."""
        return ()

    def why_not_yet(self, call: Claim) -> str | None:
        return None

    def change_network(self, network: Network) -> None:
        """The calls that it has must keep their levels."""


class Rounds(Turns):
    """List-Scheduling by Levels (Erlebach and Jansen, Theorem 10), made on-line by rounds.

    A round takes all calls then waiting. Its levels run one after another, each until all its calls have ended.
    """

    def __init__(self, network: Network) -> None:
        self.level = NO_LEVEL  # the one whose turn it is
        self.last_ticket = 0  # of the calls in this round
        self._network = network
        self._levels: dict[int, dict[Claim, None]] = {}  # this round's calls that have not ended
        self._later: dict[Claim, None] = {}

    def add(self, call: Claim) -> bool:
        if not self.includes(call):
            self._later[call] = None
            return False
        level = self._level_of(call)
        self._levels.setdefault(level, {})[call] = None
        return level <= self.level

    def remove(self, call: Claim) -> None:
        if not self.includes(call):
            self._later.pop(call, None)
            return
        level = self._level_of(call)
        calls = self._levels.get(level, {})
        calls.pop(call, None)
        if not calls:
            self._levels.pop(level, None)

    def advance(self) -> Sequence[Claim]:
        if self._later and not self._levels:
            self._open(max(call.round_ticket for call in self._later))
        return self._pass_turn_to(min(self._levels, default=NO_LEVEL))

    def change_network(self, network: Network) -> None:
        self._network = network

    def includes(self, call: Claim) -> bool:
        return call.round_ticket <= self.last_ticket

    def is_turn_of(self, call: Claim) -> bool:
        return self.includes(call) and self._level_of(call) <= self.level

    def why_not_yet(self, call: Claim) -> str | None:
        if self.is_turn_of(call):
            return None
        return "its level's turn has not come" if self.includes(call) else "it is in the next round"

    def _open(self, last_ticket: int) -> list[Claim]:
        """Returns the calls that join the round."""
        self.level, self.last_ticket = NO_LEVEL, last_ticket
        joining, self._later = list(self._later), {}
        for call in joining:
            self.add(call)
        return joining

    def _pass_turn_to(self, level: int) -> list[Claim]:
        if level <= self.level:
            return []
        passed, self.level = self.level, level
        return [call for due in sorted(self._levels) if passed < due <= level for call in self._levels[due]]

    def _level_of(self, call: Claim) -> int:
        return self._network.level(self._network.root(*call.ends))
