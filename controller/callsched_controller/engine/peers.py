"""The other controllers of a tree, as the engine sees them."""

from collections.abc import Callable, Collection, Iterable, Iterator

from callsched_controller.engine.outcome import Outcome, PeerMessage
from callsched_controller.scheduling.claims import Claim
from callsched_protocol.times import Nanoseconds


class Peers:
    """The base has none, which suits a controller of the whole network. `cluster.peers` has the real ones."""

    def receive(self, messages: Iterable[PeerMessage]) -> Iterator[tuple[str, str, str, str | None]]:
        """Yields the source, id, destination and outcome of each hang-up. The rest waits for the reading."""
        return iter(())

    def pass_on_hang_up(self, src: str, call_id: str, dst: str, outcome: str | None) -> None:
        pass

    def hand_over(self, outcome: Outcome) -> None:
        """Add what this step has granted, freed and said."""

    def legs(self) -> Collection[Claim]:
        """The parts of paths that we have been asked for as their owner."""
        return ()

    def grants(self) -> list[Claim]:
        """The legs that we have booked for good."""
        return []

    def restore_grant(self, leg: Claim, journal_key: int) -> None:
        pass

    def drop(self, leg: Claim) -> None:
        pass

    def refuse_what_can_never_fit(self) -> None:
        pass

    def expect(self, roots: Callable[[], Collection[str]]) -> None:
        """`roots` gives those whose controllers may have calls over our links."""

    def call_roll(self) -> None:
        pass

    def be_unsure_until(self, time_ns: Nanoseconds) -> None:
        """Until then, we may have active calls that we do not know."""

    def missing_roots(self) -> list[str]:
        """Those that have yet to answer our roll call."""
        return []

    def sure_ns(self) -> Nanoseconds:
        """From then on, all who have answered know all their active calls."""
        return 0
