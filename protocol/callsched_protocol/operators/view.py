"""The controllers' reports as one picture, which `status` prints and the dashboard draws."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import chain
from math import inf
from typing import Any

from callsched_protocol.amounts import Amount, readable, to_number
from callsched_protocol.errors import quoted
from callsched_protocol.operators import wording
from callsched_protocol.operators.groups import groups_as_json
from callsched_protocol.operators.messages import CallReport, Holdups, LinkReport, Report, StatusRequest
from callsched_protocol.presence import Presence
from callsched_protocol.waits import names_a_link

# Whoever watches waits this many times as long as a report took, so that watching costs a few percent at most.
_PAUSE_PER_COST = 50
_LONGEST_PAUSE_SECONDS = 60
_NAMES_IN_A_WARNING = 5


class View:
    def __init__(self, request: StatusRequest, controllers: Mapping[str, Presence], reports: Sequence[Report]) -> None:
        self.request = request
        self.reports = {report.controller: report for report in reports}
        self.controllers = dict(sorted(controllers.items()))
        self.duplex = any(report.duplex for report in reports)
        self.time = max((report.time for report in reports), default=0)
        self._links = {(link.a, link.b): link for report in reports for link in report.links}
        self._holdups = {name: report.holdups or Holdups() for name, report in sorted(self.reports.items())}

        answered = {root for name, other in controllers.items() if name in self.reports for root in other.roots}
        # A controller that died together with the broker is still announced as up, though another has its roots.
        every_root = {root for report in reports for root in chain(report.roots or (), report.other_roots or ())}
        is_covered = bool(every_root) and every_root <= answered
        self.silent = [
            name
            for name, other in self.controllers.items()
            if other.state == "up" and name not in self.reports and not is_covered
            if not (other.roots and answered >= set(other.roots))
        ]
        claimed = answered.union(*(controllers[name].roots for name in self.silent))
        unserved = [set(report.unserved_roots) for report in reports] or [set()]
        # Where we cannot tell whose roots have answered, only what every report calls unserved is so.
        are_roots_known = all(name in controllers and controllers[name].roots for name in self.reports)
        self.unserved_roots = sorted((set.union if are_roots_known else set.intersection)(*unserved) - claimed)
        self.silent_roots = sorted(every_root - claimed - set(self.unserved_roots)) if are_roots_known else []

    @property
    def is_partial(self) -> bool:
        return bool(self.silent or self.silent_roots or self.unserved_roots or not self.reports)

    @property
    def up_to_date(self) -> list[str]:
        """Those that have answered, but for any of version 0.1, whose reports name no roots."""
        return [name for name, report in sorted(self.reports.items()) if report.roots is not None]

    def gaps(self, command: str, answered: Collection[str]) -> list[str]:
        """Whose calls a command has not reached, in words, if this view is the census that went with it."""
        # Version 0.1 does not answer a node at all, but its presence gives it away.
        old = [name for name, report in self.reports.items() if report.roots is None]
        old += [name for name in self.silent if (said := self.controllers[name]).roots and said.protocol == 1]
        silent = [name for name in (*self.silent, *self.up_to_date) if name not in answered and name not in old]
        troubles = (
            (f"the controller {{}} is too old to know `{command}`", old),
            ("no answer from the controller {}", silent),
            ("no answer for the root {}", self.silent_roots),
            ("no controller serves the root {}", self.unserved_roots),
        )
        return [text.format(_some(names)) for text, names in troubles if names]

    def pause(self, least_seconds: float) -> float:
        """How long to wait before asking again."""
        cost = max((report.cost for report in self.reports.values()), default=0)
        return max(least_seconds, min(_PAUSE_PER_COST * cost, _LONGEST_PAUSE_SECONDS))

    def as_json(self) -> dict[str, Any]:
        """`callsched status --help` describes the fields."""
        request, reports = self.request, self.reports.values()
        active = sorted(chain(*(report.active for report in reports)), key=lambda call: call.start or 0)
        waiting = sorted(chain(*(report.waiting for report in reports)), key=lambda call: int(call.order))
        ended = sorted(chain(*(report.ended for report in reports)), key=lambda call: -(call.end or 0))
        active, waiting = active[: request.calls], waiting[: request.calls]
        links = self._sorted_links(waiting)[: request.links]
        counts = {
            "admitted": sum(report.active_count for report in reports),
            "queued": sum(report.waiting_count for report in reports),
            "links": sum(report.link_count for report in reports),
        }
        listed = {"admitted": len(active), "queued": len(waiting), "links": len(links)}
        if_asked = {"ended": [_call(call) for call in ended[: request.ended]]} if request.ended else {}
        if_asked |= groups_as_json(reports, request.groups) if request.groups else {}
        return {
            "time": self.time,
            "policy": next((report.policy for report in reports), None),
            "duplex": self.duplex,
            "partial": self.is_partial,
            "warnings": self.warnings(),
            "controllers": [self._controller(name) for name in self._worth_listing()],
            "unserved_roots": self.unserved_roots,
            "closed_links": sum(each.closed_count for each in self._holdups.values()),
            "counts": counts,
            "omitted": {name: count - listed[name] for name, count in counts.items()},
            "links": [_link(link, self.duplex) for link in links],
            "calls": [*map(self._active, active), *(self._waiting(*each) for each in enumerate(waiting, 1))],
        } | if_asked

    def warnings(self) -> list[str]:
        reports = self.reports.items()
        troubles = (
            ("partial view: no answer from the controller {}; its calls and links are missing", self.silent),
            ("partial view: no answer for the root {}; its calls and links are missing", self.silent_roots),
            ("partial view: no controller serves the root {}; its calls and links are missing", self.unserved_roots),
            (
                "the controller {} is learning which calls are active, and admits none meanwhile",
                [name for name, report in reports if report.recovering and not self._holdups[name].pause],
            ),
            (
                "the controller {} is overloaded, and refuses new calls",
                [name for name, report in reports if report.overloaded],
            ),
        )
        changes = dict.fromkeys(each.awaited_change for each in self._holdups.values() if each.awaited_change)
        holdups = [self._pause(), *list(changes)[:_NAMES_IN_A_WARNING], wording.closed_links([*self._holdups.values()])]
        return [*(text.format(_some(names)) for text, names in troubles if names), *filter(None, holdups)]

    def _pause(self) -> str | None:
        """Of several, the one that ends last speaks for all."""
        paused = {name: each for name, each in self._holdups.items() if each.pause}
        if not paused:
            return None
        last = max(paused.values(), key=lambda each: each.pause_until or inf)
        return f"admissions pause at {_some(list(paused))}: {last.pause}"

    def _sorted_links(self, waiting: Iterable[CallReport]) -> list[LinkReport]:
        blocking = {link for call in waiting for link in call.blocked_on}

        def rank(link: LinkReport) -> tuple[object, ...]:
            is_blocking, fullness = (link.a, link.b) in blocking, fullness_of(link.used, link.capacity)
            return not is_blocking, -fullness, bool(link.capacity), link.next_step is None, link.a, link.b

        return sorted(self._links.values(), key=rank)

    def _worth_listing(self) -> list[str]:
        """The broker keeps a dead controller's last word for ever. It matters while its roots lack a controller."""
        lacking = {*self.unserved_roots, *self.silent_roots}
        return [
            name
            for name, other in self.controllers.items()
            if name in self.reports or name in self.silent or other.state == "standby" or lacking & set(other.roots)
        ]

    def _controller(self, name: str) -> dict[str, Any]:
        presence, report = self.controllers[name], self.reports.get(name)
        holdups = self._holdups.get(name, Holdups())
        return {
            "name": name,
            "state": presence.state,
            "roots": presence.roots,
            "answered": report is not None,
            "admitted": report and report.active_count,
            "queued": report and report.waiting_count,
            "pause": holdups.pause and {"why": holdups.pause, "until": holdups.pause_until},
            "awaited_change": holdups.awaited_change,
        }

    def _active(self, call: CallReport) -> dict[str, Any]:
        return _call(call) | {
            "state": "admitted",
            "rate": to_number(call.bandwidth + call.loan),
            "blocked_on": [],
            "age": self._since(call.start or call.arrival),
            "closing": call.reason is not None,
        }

    def _waiting(self, position: int, call: CallReport) -> dict[str, Any]:
        # Of one node's calls, each controller knows the place in its own list alone.
        place = position if self.request.node is None else call.place if len(self.reports) == 1 else None
        full = [] if names_a_link(call.detail, call.blocked_on) else call.blocked_on
        causes = [self._lack(call, link) for link in full[:2]]
        if len(full) > 2:
            causes.append("more links are full too")
        return _call(call) | {
            "state": "queued",
            "rate": 0,
            "blocked_on": [list(link) for link in call.blocked_on],
            "age": self._since(call.arrival),
            "place": place,
            "missing": [_number(self._missing(call, link)) for link in call.blocked_on],
            "detail": call.detail,
            "until": call.until,
            "why": "; ".join(filter(None, [call.detail, *causes])) or "its links are being reserved",
        }

    def _missing(self, call: CallReport, ends: tuple[str, str]) -> Amount | None:
        link = self._links.get(ends)
        return None if link is None else max(call.bandwidth + link.used - link.capacity, 0)

    def _lack(self, call: CallReport, ends: tuple[str, str]) -> str:
        link, missing = self._links.get(ends), self._missing(call, ends)
        name = wording.link_name(*ends, self.duplex or bool(link and link.duplex))
        if link is None or not missing:
            return f"{name} has no room for it"
        holders = [f"{holder.src}/{holder.id} ({readable(holder.bandwidth)})" for holder in link.holders[:2]]
        others = f" and {link.calls - len(holders):,} more" if link.calls > len(holders) else ""
        if link.calls and not holders:  # a node is not told whose they are
            holders, others = [f"{link.calls:,} other call{'s' * (link.calls > 1)}"], ""
        return f"{name} lacks {readable(missing)}" + (f", held by {', '.join(holders)}{others}" if holders else "")

    def _since(self, time: float) -> float:
        return round(max(self.time - time, 0), 3)


def fullness_of(used: float, capacity: float) -> float:
    """Above 1 for a link that drains, and endless for a closed one that does."""
    return used / capacity if capacity else inf if used else 0


def _some(names: Sequence[str]) -> str:
    rest = len(names) - _NAMES_IN_A_WARNING
    return ", ".join(map(quoted, names[:_NAMES_IN_A_WARNING])) + (f" and {rest:,} more" if rest > 0 else "")


def _number(amount: Amount | None) -> int | float | None:
    return None if amount is None else to_number(amount)


def _call(call: CallReport) -> dict[str, Any]:
    if_any: dict[str, Any] = {"arrival": call.arrival, "start": call.start, "end": call.end, "reason": call.reason}
    if_any |= {"ceiling": _number(call.ceiling), "group": call.group or call.src, "outcome": call.outcome}
    terms = {"id": call.id, "src": call.src, "dst": call.dst, "bandwidth": to_number(call.bandwidth)}
    return terms | {"priority": call.priority} | {name: value for name, value in if_any.items() if value is not None}


def _link(link: LinkReport, are_all_duplex: bool) -> dict[str, Any]:
    step = link.next_step
    return {
        "a": link.a,
        "b": link.b,
        "capacity": to_number(link.capacity),
        "used": to_number(link.used),
        "lent": to_number(link.lent),
        "calls": link.calls,
        "holders": [{"src": each.src, "id": each.id, "bandwidth": to_number(each.bandwidth)} for each in link.holders],
        "duplex": link.duplex or are_all_duplex,
        "closed": not link.capacity,
        "draining": link.used > link.capacity,
        "next_step": step and {"time": step.time, "local": step.local, "capacity": to_number(step.capacity)},
        "note": wording.link_note(link),
    }
