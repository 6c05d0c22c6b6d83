"""Closes in on the shortest makespan from both sides: with feasible schedules, and with proven bounds.

The solver only ever suggests an order. Every schedule is worked out in the log's exact numbers, and it is called
optimal only when it meets the bound.
"""

import importlib.util
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial

from callsched_controller.scheduling.orders import LLS
from callsched_controller.scheduling.policies import POLICIES
from callsched_protocol.errors import InputError
from callsched_testbed.analysis.bounds import Bounds, bounds_of
from callsched_testbed.analysis.optimum.problem import Problem, exact_starts, problem_of
from callsched_testbed.analysis.printing import time_text
from callsched_testbed.analysis.simulation import refuse_endless_waits, schedule_from, simulate
from callsched_testbed.analysis.summary import Summary, makespan_of, summarise
from callsched_testbed.logs.log import Log, ScheduledCall

MOST_CALLS = 2_000
MOST_LINK_USES = 20_000  # the lengths of all paths together
LAST_PYTHON_WITH_SOLVER = (3, 14)  # as in pyproject.toml


@dataclass(frozen=True, slots=True)
class Optimum:
    schedule: list[ScheduledCall] = field(repr=False)  # in the log's order
    summary: Summary
    why_unproven: str | None


def require_solver() -> None:
    if importlib.util.find_spec("ortools") is not None:
        return
    if sys.version_info[:2] <= LAST_PYTHON_WITH_SOLVER:
        raise InputError("the optimum needs OR-Tools, which a plain install leaves out: pip install 'callsched[all]'")
    this, last = (f"{major}.{minor}" for major, minor in (sys.version_info[:2], LAST_PYTHON_WITH_SOLVER))
    raise InputError(
        f"the optimum needs OR-Tools, which had no build for Python {this} when this callsched was made: "
        f"try `pip install ortools`, or else pip install 'callsched[all]' under Python {last} or older"
    )


def find_optimum(
    log: Log,
    time_limit: float = 60,
    *,
    progress: Callable[[str, int], object] | None = None,
    note: Callable[[str], object] | None = None,
) -> Optimum:
    """The shortest schedule that `time_limit` seconds of search can find; never longer than any policy's.

    Every call keeps to its floor, whatever its ceiling.

    Ctrl-C ends the search early. `progress` hears of the policies' simulations, which come first; `note` of the rest.
    """
    require_solver()
    if not time_limit >= 0:
        raise InputError(f"the time limit is a number of seconds from 0 up, not {time_limit}")
    if log.has_ceilings:
        log = replace(log, calls=[replace(call, ceiling=None) for call in log.calls])
        if note:
            note("the optimum takes the floors and ignores the ceilings; `simulate` lends, and may end sooner")
    refuse_endless_waits(log)
    bounds = bounds_of(log)
    if bounds.has_steps and note:
        note(
            "the solver leaves the timetables out, and only suggests an order of the calls; "
            "the schedule and the lower bound follow the timetables, and a gap may remain"
        )
    too_large = _why_too_large(log, bounds)
    if too_large and note:
        note(f"the log is too large for the solver: {too_large}. Only the policies are tried")
    search = _Search(log, bounds, progress)
    why_unproven = f"the log is too large for the solver; this is the schedule of the best policy, {search.best_policy}"
    if not (search.is_proven or too_large):
        with _ctrl_c_as_event() as stop:
            if note:
                note(f"{search.gap()}; searching for up to {time_limit:g} s")
            why_unproven = search.improve(time_limit, stop)
    summary = replace(summarise(search.best, log, bounds=search.bounds), optimal=search.is_proven)
    return Optimum(search.best, summary, None if search.is_proven else why_unproven)


def _why_too_large(log: Log, bounds: Bounds) -> str | None:
    if len(log.calls) > MOST_CALLS:
        return f"it has {len(log.calls):,} calls, and the limit is {MOST_CALLS:,}"
    if (link_uses := sum(load.calls for load in bounds.loads)) > MOST_LINK_USES:
        return f"its paths have {link_uses:,} links in all, and the limit is {MOST_LINK_USES:,}"
    return None


@contextmanager
def _ctrl_c_as_event() -> Iterator[threading.Event]:
    """A program's own handler is left alone."""
    pressed = threading.Event()
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield pressed
        return
    signal.signal(signal.SIGINT, lambda *_: pressed.set())
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


class _Search:
    def __init__(self, log: Log, bounds: Bounds, progress: Callable[[str, int], object] | None) -> None:
        self._log = log
        self.bounds = bounds
        self.best: list[ScheduledCall] = []
        for policy in POLICIES:
            if policy == LLS.name and log.network.is_star:
                continue  # all calls have the same top node, so this is ls again
            schedule = simulate(log, policy, progress=partial(progress, policy) if progress else None).schedule
            if not self.best or makespan_of(schedule) < makespan_of(self.best):
                self.best, self.best_policy = schedule, policy
            if self.is_proven:
                break

    @property
    def is_proven(self) -> bool:
        return makespan_of(self.best) == self.bounds.makespan_ns

    def gap(self) -> str:
        best, bound = time_text(makespan_of(self.best)), time_text(self.bounds.makespan_ns)
        return f"the best policy, {self.best_policy}, takes {best}, and the lower bound is {bound}"

    def improve(self, seconds: float, stop: threading.Event) -> str:
        """Run the solver, and say why it stopped, for the case that a gap is left."""
        deadline = time.monotonic() + seconds
        relaxed = problem_of(self._log, makespan_of(self.best), round_up=False)
        self._solve(relaxed, seconds if relaxed.has_exact_amounts else seconds / 2, stop, proves=True)
        if not (relaxed.has_exact_amounts or self.is_proven or stop.is_set()):
            strict = problem_of(self._log, makespan_of(self.best), round_up=True)
            self._solve(strict, max(0, deadline - time.monotonic()), stop, proves=False)
        if stop.is_set():
            return "the search was interrupted; this is its best schedule so far"
        if self.bounds.has_steps and time.monotonic() < deadline:
            return "the solver leaves the timetables out, so the schedule is not proven to be the shortest"
        rounded = " and ".join(
            ["amounts"] * (not relaxed.has_exact_amounts) + ["times"] * (not relaxed.has_exact_times)
        )
        if rounded and time.monotonic() < deadline:
            return f"the {rounded} had to be rounded for the solver, so the schedule is not proven to be the shortest"
        return f"the time limit of {seconds:g} s ended the search; this is its best schedule"

    def _solve(self, problem: Problem, seconds: float, stop: threading.Event, *, proves: bool) -> None:
        """Keep whatever the solver improves. Its bound holds for the log only if the problem `proves`."""
        from callsched_testbed.analysis.optimum.models import solve

        hint = problem.ticks(call.start_ns for call in self.best)
        least = self.bounds.makespan_ns // problem.tick_ns
        answer = solve(problem, hint, least, makespan_of(self.best) // problem.tick_ns, seconds, stop)
        if answer.starts is not None:
            found = schedule_from(self._log, exact_starts(self._log, answer.starts))
            self.best = min(self.best, found, key=makespan_of)
        if proves:
            self.bounds = replace(self.bounds, makespan_ns=max(self.bounds.makespan_ns, answer.bound * problem.tick_ns))
