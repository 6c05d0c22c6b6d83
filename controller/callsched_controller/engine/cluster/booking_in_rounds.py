"""What `lsl` changes among several controllers: every call goes to its root, and waits there for its level's turn.

The level-0 controller opens a round. Homes send its calls to their roots, behind a gate, and report when the roots have
them all. At the first word of a level's turn, a root lists all its calls together, and decides on a private copy of
their whole paths. No other root's calls use those links meanwhile, so it admits what one controller would.
"""

from collections.abc import Iterator
from typing import cast

from callsched_controller.engine.booking import RoundState, Verdict
from callsched_controller.engine.calls import WAITING, Call, CallTable
from callsched_controller.engine.clock import Clock
from callsched_controller.engine.cluster.booking import ClusterBooking
from callsched_controller.engine.cluster.home import PlannedHome
from callsched_controller.engine.cluster.messages import Answer, Heard, Message, Progress, RollCall, Turn
from callsched_controller.engine.cluster.paths import PlannedPaths
from callsched_controller.engine.cluster.rounds import RoundLeader, RoundMember
from callsched_controller.engine.leases import LeaseCeiling
from callsched_controller.engine.unconfirmed import Unconfirmed
from callsched_controller.scheduling.ledger import Ledger
from callsched_controller.settings import Settings
from callsched_protocol.times import Nanoseconds


class ClusterBookingInRounds(ClusterBooking):
    _PATHS = PlannedPaths
    _HOME = PlannedHome

    def __init__(
        self,
        settings: Settings,
        clock: Clock,
        calls: CallTable,
        ledger: Ledger,
        unconfirmed: Unconfirmed,
        ceiling: LeaseCeiling,
    ) -> None:
        super().__init__(settings, clock, calls, ledger, unconfirmed, ceiling)
        self._round = RoundMember(settings.network, clock, self._messenger)
        self._leader = RoundLeader(clock, self._messenger)

    def add(self, call: Call) -> None:
        self._round.add(call)
        super().add(call)

    def add_active(self, call: Call) -> None:
        self._round.add(call)
        super().add_active(call)

    def remove(self, call: Call) -> None:
        super().remove(call)
        self._round.remove(call)

    def read_list(self, now: Nanoseconds) -> Iterator[Verdict]:
        while True:
            yield from super().read_list(now)
            self._round.report()
            if not self._messenger.incoming:
                return

    def round_state(self) -> RoundState:
        own, leader = self._round, self._leader
        return RoundState(own.number, own.level, own.last_ticket, leader.number, sorted(leader.members))

    def restore_round(self, state: RoundState) -> None:
        own, leader = self._round, self._leader
        own.number, own.level, own.last_ticket, leader.number, members = state
        leader.members = set(members)

    def is_known_to_wait(self, call: Call) -> bool:
        return super().is_known_to_wait(call) if self._ledger.is_frozen else self._round.is_running

    def silent_roots(self) -> set[str]:
        leader = {self._ledger.network.centre} if self._round.is_ignored else set()
        return super().silent_roots() | self._leader.silent_members | leader

    def _silent_roots_needed_by(self, call: Call) -> set[str]:
        return self.silent_roots()

    def _why_not_its_turn(self, call: Call) -> str | None:
        return self._round.why_not_yet(call)

    def _is_local(self, call: Call) -> bool:
        return call.via is not None and call.via[0] == call.via[1]  # no link of its path is left

    def _pursue(self, call: Call) -> None:
        is_listed = call.state is WAITING and call.deferred_ns is None
        if not is_listed or self._ledger.is_frozen or not self._round.includes(call):
            return
        has_turn = self._round.is_turn_of(call)
        if not has_turn and self._home.of(call) is None:
            self._round.unheard.add(call)
        self._home.begin(call, in_round=self._round.number, is_gated=not has_turn)
        if has_turn:
            self._guard.add(call)

    def _read_message(self, message: Message) -> Iterator[Verdict]:
        if isinstance(message, RollCall):
            self._leader.forget(set(message.roots) - {message.sender})
        match message:
            case Turn():
                for call in self._round.on_turn(message):
                    self._pursue(cast("Call", call))
            case Progress():
                self._leader.on_progress(message)
            case Heard():
                self._round.on_heard(message)
            case _:
                yield from super()._read_message(message)

    def _read_answer(self, answer: Answer, call: Call | None) -> Iterator[Verdict]:
        self._round.unheard.discard(call)
        return super()._read_answer(answer, call)

    def _has_something_to_repeat(self) -> bool:
        return bool(self._round or self._leader.members) or super()._has_something_to_repeat()

    def _repeat(self) -> None:
        super()._repeat()
        self._round.report(again=True)
        self._leader.advance(again=True)
