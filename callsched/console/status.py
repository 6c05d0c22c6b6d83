"""`status` and `cancel`: an operator's side of the conversation with the controllers."""

import asyncio
import contextlib
import json
import shutil
import sys
from collections.abc import AsyncIterator, Callable, Iterator
from dataclasses import dataclass

from callsched.console.tables import group_lines, status_lines
from callsched_agents.census import why_silent
from callsched_agents.uplink import Uplink
from callsched_protocol.errors import InputError, Unavailable, quoted
from callsched_protocol.names import check_group, check_id, check_name
from callsched_protocol.operators.inquiry import Inquiry
from callsched_protocol.operators.messages import LONGEST_LIST, CancelAnswer
from callsched_protocol.operators.view import View

_ROWS_OF_TEXT = 20
_LINES_AROUND_LISTS = 13
_ROWS_WATCHED_AS_JSON = 100
_GROUPS_ASKED_FOR = 500
_LINKS_ASKED_FOR = 100  # more than are printed, so that the links which calls wait for are among them


@dataclass(frozen=True)
class StatusOptions:
    as_json: bool
    watch: bool
    interval: float
    limit: int | None
    node: str | None
    timeout: float
    by_group: bool = False

    def __post_init__(self) -> None:
        if (self.limit or 0) > LONGEST_LIST:
            raise InputError(f"--limit is at most {LONGEST_LIST:,}; --node narrows the lists")

    @property
    def rows(self) -> int:
        if self.limit is not None:
            return self.limit
        if self.fills_screen:
            lists = 1 if self.by_group else 3
            return max((shutil.get_terminal_size().lines - _LINES_AROUND_LISTS) // lists, 1)
        return _ROWS_OF_TEXT if not self.as_json else _ROWS_WATCHED_AS_JSON if self.watch else LONGEST_LIST

    @property
    def fills_screen(self) -> bool:
        return self.watch and not self.as_json and sys.stdout.isatty()


async def show_status(uplink: Uplink, options: StatusOptions) -> None:
    node = None if options.node is None else check_name(options.node)
    links = options.rows if options.as_json else max(options.rows, _LINKS_ASKED_FOR)
    # A group may be among the busiest of all, and not among those of each controller.
    groups = options.rows if options.as_json else max(options.rows, _GROUPS_ASKED_FOR) if options.by_group else 0
    async with asking(uplink, node) as inquiry:
        with _screen(options) as show:
            while True:
                view = await inquiry.status(calls=options.rows, links=links, groups=groups, timeout=options.timeout)
                if not view.reports and not options.watch:
                    raise Unavailable(why_unanswered(uplink, node))
                show(_lines(uplink, view, options))
                if not options.watch:
                    return
                await asyncio.sleep(view.pause(options.interval))


async def cancel_call(uplink: Uplink, src: str, call_id: str, *, force: bool, timeout: float) -> CancelAnswer:
    """Prints what happened."""
    call = f"call {quoted(check_id(call_id))} from {quoted(check_name(src))}"
    async with asking(uplink) as inquiry:
        answer = await inquiry.cancel(src, call_id, force=force, timeout=timeout)
        if answer is None:
            raise Unavailable(why_silent(uplink))
    print_lines([_outcome(answer, call)])
    return answer


async def cancel_group(uplink: Uplink, group: str, *, force: bool, timeout: float) -> None:
    """Prints what happened."""
    whose = f"of the group {quoted(check_group(group))}"
    async with asking(uplink) as inquiry:
        answers, gaps = await inquiry.cancel_group(group, force=force, timeout=timeout)
        if not answers and not gaps:
            raise Unavailable(why_silent(uplink))
    count, closing = sum(each.cancelled for each in answers), sum(each.closing for each in answers)
    rest = f"; the links of {closing:,} are freed once their sources have stopped, or at once with --force"
    print_lines([f"cancelled {count:,} call{'s' * (count != 1)} {whose}{rest if closing else ''}"])
    if gaps:
        raise Unavailable(f"calls {whose} may be left: {'; '.join(gaps)}")


def _outcome(answer: CancelAnswer, call: str) -> str:
    match answer.result:
        case "elsewhere":
            raise Unavailable(f"no controller answers for the root {quoted(answer.home)}, which would have the {call}")
        case "unknown":
            raise InputError(f"there is no {call}; `callsched status` lists the calls")
        case "ended":
            return f"the {call} had ended already"
        case "closing":
            return f"cancelled the {call}; its links are freed once its source has stopped, or at once with --force"
        case "cancelled":
            return f"cancelled the {call}"


@contextlib.asynccontextmanager
async def asking(uplink: Uplink, node: str | None = None) -> AsyncIterator[Inquiry]:
    async with Inquiry(uplink.connection, uplink.topics, lambda: uplink.controllers, node) as inquiry, uplink:
        yield inquiry


def why_unanswered(uplink: Uplink, node: str | None) -> str:
    if not uplink.has_controller:
        return why_silent(uplink)
    if node is None:
        return f"{why_silent(uplink)}. Under a node's login, give its name with --node"
    is_old = any(other.state == "up" and other.protocol == 1 for other in uplink.controllers.values())
    return f"{why_silent(uplink)} or the node {quoted(node)}" + ". Version 0.1 answers only operators" * is_old


def _lines(uplink: Uplink, view: View, options: StatusOptions) -> list[str]:
    status = view.as_json()
    if not view.reports:
        status["warnings"] = [why_unanswered(uplink, options.node)]
    elif options.by_group and len(view.up_to_date) < len(view.reports):
        status["warnings"].append("a controller is too old to know groups, and its calls are in none")
    if options.as_json:
        return [json.dumps(status, indent=None if options.watch else 2)]
    lines = (
        (group_lines if options.by_group else status_lines)(status, options.rows)
        if view.reports
        else status["warnings"]
    )
    return [*lines, ""] if options.watch else lines


@contextlib.contextmanager
def _screen(options: StatusOptions) -> Iterator[Callable[[list[str]], None]]:
    """On a terminal each picture replaces the last. Anywhere else they follow each other."""
    if not options.fills_screen:
        yield print_lines
        return
    from rich.live import Live
    from rich.text import Text

    with Live(auto_refresh=False, screen=True) as live:
        yield lambda lines: live.update(Text(_encodable(lines), overflow="fold"), refresh=True)


def print_lines(lines: list[str]) -> None:
    print(_encodable(lines), flush=True)


def _encodable(lines: list[str]) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return "\n".join(lines).encode(encoding, "backslashreplace").decode(encoding)
