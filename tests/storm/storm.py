"""One storm: set the stage, inflict the plan's faults, heal, and judge."""

import contextlib
import math
import shutil
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

from tests.storm import checker
from tests.storm.diary import read_diaries
from tests.storm.layouts import HOLDERS
from tests.storm.stage import Stage
from tests.storm.tree import CAPACITIES
from tests.storm.workload import CALM_FILE

LEASE = 5
_PATIENCE = 60  # seconds; only a failing storm waits this long
_LEASE_TO_FORGET = 60  # so that beliefs outlast the restart of everything, however busy the machine is


class Interrupted(Exception):
    pass


@dataclass
class Result:
    layout: str
    seed: int
    faults: Counter = field(default_factory=Counter)
    fates: Counter = field(default_factory=Counter)
    borrowers: int = 0  # calls that believed in a loan
    overbookings: list = field(default_factory=list)
    violations: list = field(default_factory=list)  # in words, the overbookings among them
    logs: Path | None = None  # kept if there is a violation


class Storm:
    """Setting `interrupt` ends it early from another thread. `stage_options` are those of `Stage`."""

    def __init__(self, layout, seed, interrupt=None, parent_folder=None, **stage_options):
        self._layout, self._seed, self._stage_options = layout, seed, stage_options
        self._interrupt = interrupt or threading.Event()
        self._parent_folder = parent_folder
        self._result = Result(layout.name, seed)
        self._journal_losses = [(-math.inf, math.inf)] if layout.has_rival_journals else []
        self._inflicted = []

    def run(self, plan):
        with self._staged(LEASE):
            for before, squall in zip([None, *plan], plan, strict=False):
                if before is not None and before.forgetful != squall.forgetful:
                    self._lull()
                self._blow(squall)
            self._heal()
        return self._result

    def run_forgetting(self):
        """The documented exception, on purpose: journals and broker forget at once, and no holder can tell of it."""
        with self._staged(_LEASE_TO_FORGET):
            stage = self._stage
            with contextlib.ExitStack() as freezes:
                self._wait_for("the holders never held enough", lambda: self._freeze_if_busy(freezes))
                with contextlib.ExitStack() as outage:
                    for holder in stage.holders[::2]:  # their successors make the new calls
                        outage.enter_context(self._noted("holder", "kill", holder))
                    for journal in stage.journals:
                        outage.enter_context(self._noted("controller", "lose-journal", journal.controllers[0]))
                    with self._noted("broker", "kill", stage.brokers[0]):
                        pass
                self._holds_within(_PATIENCE, lambda: checker.overbookings(CAPACITIES, self._calls()))
        return self._result

    @contextlib.contextmanager
    def _staged(self, lease):
        folder = Path(tempfile.mkdtemp(prefix=f"storm-{self._layout.name}-{self._seed}-", dir=self._parent_folder))
        self._began = time.monotonic()
        try:
            with Stage(folder, self._layout, self._seed, lease, **self._stage_options) as self._stage:
                self._stage.start()
                self._wait_for("the controllers did not come up", self._stage.is_settled)
                self._wait_for("the first calls did not come about", self._is_under_way)
                self._note("under way")
                try:
                    yield
                except AssertionError as error:
                    self._result.violations.append(str(error))
        except (Interrupted, KeyboardInterrupt):
            shutil.rmtree(folder)
            raise
        except Exception as error:
            error.add_note(f"the storm's logs are in {folder}")
            raise
        self._judge(folder)
        if self._result.violations:
            self._result.logs = folder
        else:
            shutil.rmtree(folder)

    def _is_under_way(self):
        calls = self._calls()
        return {call.src for call in calls} == set(HOLDERS) and any(call.starts for call in calls)

    def _freeze_if_busy(self, freezes):
        """Leaves the holders frozen if they hold a link's worth between them, which is known only once they are."""
        for holder in self._stage.holders:
            freezes.enter_context(self._noted("holder", "freeze", holder))
        now = time.monotonic()
        is_busy = sum(call.bandwidth for call in self._calls() if call.held_from < now < call.held_until) >= 1
        if not is_busy:
            freezes.close()
        return is_busy

    def _blow(self, squall):
        if squall.copies_journals:
            for journal in self._stage.journals:
                journal.copy()
        start = time.monotonic()
        with ThreadPoolExecutor(len(squall.faults)) as threads:
            for outcome in [threads.submit(self._inflict, fault, start) for fault in squall.faults]:
                outcome.result()
        self._pause(start + squall.seconds - time.monotonic())

    def _inflict(self, fault, start):
        self._pause(start + fault.at - time.monotonic())
        actor = self._stage.actors[fault.target]
        spoils_journal = fault.kind.endswith("-journal")
        with contextlib.ExitStack() as stack:
            for each in actor.journal.controllers if spoils_journal else [actor]:
                stack.enter_context(each.turn)
            began = time.monotonic()
            with self._noted(fault.role, fault.kind, actor):
                self._pause(fault.seconds)
            if spoils_journal:
                self._journal_losses.append((began, time.monotonic()))

    @contextlib.contextmanager
    def _noted(self, role, kind, actor):
        self._note(f"{actor.name}: {kind}")
        self._inflicted.append(f"{role} {kind}")
        with getattr(actor, kind.replace("-", "_"))():
            yield
        self._note(f"{actor.name}: {kind} is over")

    def _lull(self):
        """Whichever side has forgotten learns it all again, before the other side may forget."""
        self._note("lull")
        for _ in range(2):  # the first answer may date from before a controller noticed its last fault
            self._wait_for("the controllers did not settle between two squalls", self._stage.is_settled)
            self._pause(LEASE * 0.75)

    def _heal(self):
        stage, healed_at = self._stage, time.monotonic()
        self._note("healed")
        (stage.folder / CALM_FILE).touch()
        self._holds_within(_PATIENCE, lambda: not any(holder.child.is_running for holder in stage.holders))
        served = checker.completed_since(self._calls(), healed_at)
        for holder in stage.holders:
            assert holder.name in served, f"the holder {holder.name} was not served again after healing"
            assert holder.child.process.poll() == 0, holder.child.what_went_wrong()
        self._wait_for("the controllers did not settle after healing", stage.is_settled)
        self._wait_for("the controllers still have calls", lambda: not stage.has_calls())
        self._wait_for("`status` did not come back to zero; see status.log", lambda: _is_empty(stage.status()))

    def _judge(self, folder):
        result, calls = self._result, self._calls()
        result.faults, result.fates = Counter(self._inflicted), Counter(call.fate for call in calls)
        result.borrowers = sum(bool(call.loans) for call in calls)
        result.overbookings = checker.overbookings(CAPACITIES, calls)
        for each in result.overbookings:
            result.violations.append(
                f"{' - '.join(each.link)} carried {float(each.load):.6g} of {CAPACITIES[each.link]}"
                f" from {each.since - self._began:.2f} s to {each.until - self._began:.2f} s: {', '.join(each.calls)}"
            )
        for call in checker.started_twice(calls, self._journal_losses):
            result.violations.append(f"{call.name} started again at {call.starts[-1][0] - self._began:.2f} s")
        for log in sorted(folder.glob("*.log")):
            if b"Traceback" in log.read_bytes():
                result.violations.append(f"{log.name} has a traceback")

    def _calls(self):
        return checker.calls_in(read_diaries(self._stage.folder))

    def _note(self, text):
        """With both clocks: diaries have the monotonic one, and controllers' logs the wall clock."""
        now, wall = time.monotonic(), time.strftime("%H:%M:%S", time.gmtime())
        with (self._stage.folder / "faults.log").open("a") as log:
            log.write(f"{now - self._began:7.2f} s  {now:.2f}  {wall}  {text}\n")

    def _wait_for(self, complaint, condition):
        assert self._holds_within(_PATIENCE, condition), complaint

    def _holds_within(self, seconds, condition):
        deadline = time.monotonic() + seconds
        while not condition():
            if time.monotonic() > deadline:
                return False
            self._pause(0.2)
        return True

    def _pause(self, seconds):
        if self._interrupt.wait(max(seconds, 0)):
            raise Interrupted


def _is_empty(status):
    if status is None or status["partial"]:
        return False
    return not (status["counts"]["admitted"] or status["counts"]["queued"] or any(x["used"] for x in status["links"]))
