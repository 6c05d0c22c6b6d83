"""What the engine hears from other controllers, and holds for them."""

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import cast

from callsched_controller.engine.clock import Clock
from callsched_controller.engine.cluster.leg import Leg
from callsched_controller.engine.cluster.messages import (
    Answer,
    Ask,
    HangUp,
    Heard,
    LoanAnswer,
    LoanAsk,
    Message,
    Overdue,
    Progress,
    Release,
    RollCall,
    Statement,
    Turn,
)
from callsched_controller.engine.cluster.messenger import Messenger
from callsched_controller.engine.cluster.owner import Owner
from callsched_controller.engine.cluster.paths import Paths
from callsched_controller.engine.cluster.roll_call import RollCalls
from callsched_controller.engine.outcome import Outcome, PeerMessage
from callsched_controller.engine.peers import Peers
from callsched_controller.scheduling.claims import Claim
from callsched_controller.settings import Settings
from callsched_protocol.times import Nanoseconds


class ClusterPeers(Peers):
    def __init__(
        self, settings: Settings, clock: Clock, paths: Paths, messenger: Messenger, owner: Owner, roll_calls: RollCalls
    ) -> None:
        self._settings = settings
        self._clock = clock
        self._paths = paths
        self._messenger = messenger
        self._owner = owner
        self._roll_calls = roll_calls

    def receive(self, messages: Iterable[PeerMessage]) -> Iterator[tuple[str, str, str, str | None]]:
        for message in filter(self._makes_sense, cast("Iterable[Message]", messages)):
            if isinstance(message, HangUp):
                yield message.src, message.id, message.dst, message.outcome
            else:
                self._messenger.incoming.append(message)

    def pass_on_hang_up(self, src: str, call_id: str, dst: str, outcome: str | None) -> None:
        self._messenger.send(self._settings.network.home(src), HangUp(src, call_id, dst, outcome))

    def hand_over(self, outcome: Outcome) -> None:
        outcome.changes.update(self._owner.take_changes())
        outcome.to_peers += self._messenger.take_outgoing()

    def legs(self) -> Collection[Claim]:
        return self._owner.legs

    def grants(self) -> list[Claim]:
        return [leg for leg in self._owner.legs if leg.is_granted]

    def restore_grant(self, leg: Claim, journal_key: int) -> None:
        self._owner.restore(cast("Leg", leg), journal_key)

    def drop(self, leg: Claim) -> None:
        self._owner.drop(cast("Leg", leg))

    def refuse_what_can_never_fit(self) -> None:
        self._owner.refuse_what_can_never_fit()

    def expect(self, roots: Callable[[], Collection[str]]) -> None:
        self._roll_calls.expected_roots = roots

    def call_roll(self) -> None:
        self._roll_calls.call_roll()

    def be_unsure_until(self, time_ns: Nanoseconds) -> None:
        self._roll_calls.we_are_sure_ns = time_ns

    def missing_roots(self) -> list[str]:
        return self._roll_calls.missing_roots

    def sure_ns(self) -> Nanoseconds:
        return self._roll_calls.others_are_sure_ns

    def _makes_sense(self, message: Message) -> bool:
        """On an open broker, anyone can write one."""
        settings = self._settings
        network = settings.network
        if not all(self._clock.is_plausible(getattr(message, field, 0)) for field in ("stamp", "round")):
            return False
        match message:
            case Ask(ends=(src, dst), owner=owner):
                is_path = src != dst and src in network and dst in network
                return is_path and owner in settings.roots and owner in self._paths.owners(src, dst)
            case Answer():
                return settings.is_home_of(message.src) and self._is_root(message.owner)
            case Overdue(call=call):
                return self._is_root(message.sender) and (call is None or (call[1] in network and call[3] in network))
            case Progress():
                return network.centre in settings.roots and self._is_root(message.sender)
            case RollCall():
                return self._is_root(message.sender)
            case Statement():
                are_held = all(ask.mode == "held" and self._makes_sense(ask) for ask in message.held)
                return are_held and self._is_root(message.sender)
            case Turn() | Heard() | Release() | HangUp() | LoanAsk() | LoanAnswer():
                return True

    def _is_root(self, node: str) -> bool:
        network = self._settings.network
        return node in network and network.home(node) == node
