"""Which network counts: the journal's, until a start with no leader running, or the leader's SIGHUP, reads a file."""

from collections.abc import Iterable

from callsched_controller.core.membership import Membership
from callsched_controller.core.output import Output
from callsched_controller.core.wanted import Wanted, some
from callsched_controller.engine import Engine
from callsched_controller.engine.calls import Call
from callsched_controller.engine.refitting import Touched
from callsched_controller.network import Network
from callsched_controller.network.differences import differences, shortened
from callsched_controller.settings import Settings
from callsched_protocol.times import Nanoseconds


class Reloads:
    def __init__(self, membership: Membership, output: Output) -> None:
        self.obstacle: str | None = None  # what a change of the tree is waiting for
        self._membership = membership
        self._output = output
        self._given_roots = membership.settings.only_roots
        self._file = Wanted.of(membership.settings.network, self._given_roots)
        self._is_file_due = True  # it counts, and has not been put in force
        self._in_doubt_until_ns: Nanoseconds | None = None  # after an outage, a leader may only be slower to come back

    def read(self, network: Network, *, leads: bool) -> None:
        membership = self._membership
        self._file, membership.file = Wanted.of(network, self._given_roots), network
        self._is_file_due, self._in_doubt_until_ns = True, None
        if leads:
            self._advise_on_roots(membership.settings)
            self._want_file()
        elif membership.is_standing_by:
            self._output.note("info", "read the network's file; a standby takes over with the journal's network")

    def on_leading(self, now: Nanoseconds, *, is_contested: bool, had_other_leader: bool) -> None:
        """The journal's network is in force. `is_contested` if others may share the journal."""
        membership = self._membership
        self._in_doubt_until_ns, membership.wanted = None, None
        if is_contested:
            membership.leaders_capacities = None
        if self._is_file_in_force():
            self._is_file_due = False
        elif is_contested and had_other_leader and (membership.is_standing_by or not self._is_file_due):
            self._keep_to_journal()
        elif self._is_file_due:
            self._in_doubt_until_ns = membership.be_patient(now) if is_contested and had_other_leader else None
            self._want_file()

    def on_following(self) -> None:
        self._membership.wanted = self.obstacle = None

    def take_due(self, now: Nanoseconds) -> Settings | None:
        """What must be put in force now."""
        membership = self._membership
        settings, wanted = membership.settings, membership.wanted
        if wanted is None or self._is_in_doubt(now):
            return None
        if not wanted.is_quiet_for(settings):
            is_starting = membership.is_newcomer and membership.has_won(now)
            if obstacle := wanted.obstacle(settings, membership.living_others(now), is_starting=is_starting):
                self._wait_for(obstacle)
                return None
        if not wanted.roots:
            membership.announce()  # our last word on where our calls run
        self._is_file_due, membership.wanted, self.obstacle = False, None, None
        if wanted.roots:
            return wanted.applied_to(settings)
        membership.refusal = "none of our --roots is a level-root of the new tree, which other controllers now serve"
        return None

    def report(self, old: Network, engine: Engine, touched: Touched) -> None:
        new = engine.settings.network
        found = differences(old, new)
        if set(old.roots) != set(new.roots):
            found["level_roots"] = shortened(list(new.roots))
        calls = {f"calls_{effect}": _named(calls) for effect, calls in touched.items() if calls}
        over = [" - ".join(load.link) for load in engine.ledger.loads.values() if load.free < 0]
        draining = {"links_over_capacity": shortened(over)} if over else {}
        text = "reloaded the network" + ("" if found else ", and nothing in it has changed")
        self._output.note("info", text, **found, **calls, **draining)

    def _want_file(self) -> None:
        self._membership.wanted, self.obstacle = self._file, None
        if not self._file.is_quiet_for(self._membership.settings):
            self._membership.announce()

    def _is_file_in_force(self) -> bool:
        settings, network = self._membership.settings, self._file.network
        digests = [(each.shape_digest, each.capacity_digest) for each in (network, settings.network)]
        return digests[0] == digests[1] and self._file.roots == settings.roots

    def _is_in_doubt(self, now: Nanoseconds) -> bool:
        if self._in_doubt_until_ns is None:
            return False
        if self._membership.has_heard_leader_with(self._membership.settings.network.capacity_digest):
            self._keep_to_journal()
            return True
        return now < self._in_doubt_until_ns

    def _keep_to_journal(self) -> None:
        self._is_file_due, self._membership.wanted, self._in_doubt_until_ns = False, None, None
        found = differences(self._membership.settings.network, self._file.network)
        text = "taking over with the journal's network, not our file's; SIGHUP reads the file"
        self._output.note("warning", text, **{f"file_has_{kind}": items for kind, items in found.items()})

    def _wait_for(self, obstacle: str) -> None:
        obstacle = f"the new network is not in force yet: {obstacle}"
        if obstacle != self.obstacle and not self._membership.is_newcomer:
            self.obstacle = obstacle
            self._output.note("warning", obstacle)

    def _advise_on_roots(self, settings: Settings) -> None:
        """Each new level-root is proposed to the controller that was its home, so all controllers' advice agrees."""
        old, new = settings.network, self._file.network
        if not self._given_roots or set(old.roots) == set(new.roots):
            return
        ours = [root for root in new.roots if settings.is_home_of(root)]
        advice = "this controller can stay as it is"
        if added := [root for root in ours if root not in self._file.roots]:
            advice = (
                f"restart this controller with --roots {_option(ours)}, or start another with --roots {_option(added)}"
            )
        elif not ours:
            advice = "this controller has none left, and stops when the others have changed"
        elif len(ours) < len(self._given_roots):
            advice = f"give this controller --roots {_option(ours)} at its next start"
        self._output.note("warning", f"the level-roots change to {some(new.roots)}; {advice}")


def _named(calls: Iterable[Call]) -> list[str]:
    return shortened([f"{call.src}/{call.id}" for call in calls])


def _option(roots: Iterable[str]) -> str:
    """As `--roots` reads them."""
    return ",".join('"' + root.replace('"', '""') + '"' if {",", '"'}.intersection(root) else root for root in roots)
