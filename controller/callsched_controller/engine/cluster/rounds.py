"""The rounds of `lsl`, in step across controllers.

Every controller is a `RoundMember` for its own calls. The `RoundLeader`, at the level-0 root, opens rounds and passes
the turn. None of this bears on safety, since only a link's owner books it.
"""

from collections import Counter
from collections.abc import Iterator

from callsched_controller.engine.clock import Clock
from callsched_controller.engine.cluster.messages import Heard, Progress, Turn
from callsched_controller.engine.cluster.messenger import Messenger
from callsched_controller.network import Network
from callsched_controller.scheduling.claims import Claim
from callsched_controller.scheduling.turns import NO_LEVEL, Rounds

_REPEATS_BEFORE_SILENT = 3


class RoundMember(Rounds):
    def __init__(self, network: Network, clock: Clock, messenger: Messenger) -> None:
        super().__init__(network)
        self.number = 0
        self.unheard: set[Claim] = set()  # calls of this round that their root does not know yet
        self._clock = clock
        self._messenger = messenger
        self._reported: tuple[object, ...] | None = (0, True, None, False)
        self._unanswered_reports = 0

    def __bool__(self) -> bool:
        return bool(self._levels or self._later)

    @property
    def is_running(self) -> bool:
        return bool(self._levels) and self.level != NO_LEVEL

    @property
    def is_ignored(self) -> bool:
        """The leader answers every repeated report, so it must be away."""
        return bool(self) and self._unanswered_reports >= _REPEATS_BEFORE_SILENT

    def remove(self, call: Claim) -> None:
        self.unheard.discard(call)
        super().remove(call)

    def on_turn(self, turn: Turn) -> Iterator[Claim]:
        """Yields the calls whose standing has changed: they have joined the round, or their level has the turn."""
        self._reported, self._unanswered_reports = None, 0
        if turn.round > self.number:
            self.number = turn.round
            yield from self._open(self._clock.new_stamp())
        if turn.round == self.number and turn.level is not None:
            yield from self._pass_turn_to(turn.level)

    def on_heard(self, heard: Heard) -> None:
        self._unanswered_reports = 0
        self._clock.outrun(heard.stamp)  # which is ahead of ours only if a journal was lost

    def report(self, *, again: bool = False) -> None:
        standing = (self.number, not self.unheard, min(self._levels, default=None), bool(self._later))
        if standing != self._reported or (again and self):
            is_repeat, self._reported = standing == self._reported, standing
            self._unanswered_reports += is_repeat
            progress = Progress(self._messenger.first_root, self._clock.new_stamp(), *standing, is_repeat=is_repeat)
            self._messenger.send(self._network.centre, progress)


class RoundLeader:
    def __init__(self, clock: Clock, messenger: Messenger) -> None:
        self.number = 0
        self.members: set[str] = set()  # controllers, by first root, whose calls of this round have not all ended
        self._clock = clock
        self._messenger = messenger
        self._progress: dict[str, Progress] = {}
        self._told: dict[str, Turn] = {}
        self._unanswered_turns: Counter[str] = Counter()

    @property
    def silent_members(self) -> set[str]:
        return {member for member in self.members if self._unanswered_turns[member] >= _REPEATS_BEFORE_SILENT}

    def forget(self, roots: set[str]) -> None:
        """No controller goes by these any more, since their roots have been joined to another's."""
        self.members -= roots
        self._progress = {member: progress for member, progress in self._progress.items() if member not in roots}

    def on_progress(self, progress: Progress) -> None:
        del self._unanswered_turns[progress.sender]
        known = self._progress.get(progress.sender)
        if progress.is_repeat or (known is not None and known.stamp > progress.stamp):
            self._messenger.send(progress.sender, Heard(known.stamp if known else 0))
        if known is None or known.stamp < progress.stamp:
            self._progress[progress.sender] = progress
            if progress.round > self.number:  # from before a journal was lost
                self._clock.outrun(progress.round)
            self.advance()

    def advance(self, *, again: bool = False) -> None:
        """Tell the members what they should do now, if that is news or is to be said again."""
        levels = {member: self._lowest_level(member) for member in sorted(self.members)}
        self.members = {member for member, level in levels.items() if level is not None}
        if not self.members:
            self.members = {member for member, progress in self._progress.items() if self._wants_a_round(progress)}
            self.number = self._clock.new_stamp() if self.members else self.number
            levels = dict.fromkeys(sorted(self.members), NO_LEVEL)
        lowest = min((level for level in levels.values() if level is not None), default=NO_LEVEL)
        turn = Turn(self.number, None if lowest == NO_LEVEL else lowest)
        for member, level in levels.items():
            if level == lowest and (again or self._told.get(member) != turn):
                self._told[member] = turn
                self._unanswered_turns[member] += 1
                self._messenger.send(member, turn)

    def _lowest_level(self, member: str) -> int | None:
        """NO_LEVEL while the member is not ready, which holds every level back; None once it has finished."""
        progress = self._progress.get(member)
        if progress is not None and progress.round > self.number:
            return None
        if progress is None or progress.round < self.number or not progress.is_ready:
            return NO_LEVEL
        return progress.lowest_level

    @staticmethod
    def _wants_a_round(progress: Progress) -> bool:
        return progress.has_later_calls or progress.lowest_level is not None
