"""A live picture of a small tree during a replay: how full each link is, what is lent, and which calls wait for it."""

import asyncio
from collections import defaultdict
from collections.abc import Iterator

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from callsched_controller.network import Link, Tree
from callsched_protocol.amounts import Amount, Share, readable
from callsched_protocol.names import printable
from callsched_protocol.times import SECOND
from callsched_testbed.logs.log import LoggedCall
from callsched_testbed.logs.writing import amount_cell
from callsched_testbed.replay.player import Player, Turn
from callsched_testbed.replay.progress import FRAME_SECONDS, print_lines, state_text

_COLOURS = ("cyan", "green", "magenta", "blue", "yellow", "bright_red")  # a call keeps its own on every link
_WIDTH_BESIDE_BARS = 50
_LINES_BESIDE_LISTS = 6
_BORROWERS_LISTED = 2


async def show_picture(player: Player) -> None:
    """On standard error. Where that is no terminal, a line a second."""
    console = Console(stderr=True)
    if not console.is_terminal or console.is_dumb_terminal:
        await print_lines(player, every_seconds=1)
    with Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as live:
        while True:
            live.update(picture(player, console), refresh=True)
            await asyncio.sleep(FRAME_SECONDS)


def picture(player: Player, console: Console) -> Group:
    now_ns = player.clock.now()
    tree = player.log.network.at(now_ns)
    assert isinstance(tree, Tree)
    holders: defaultdict[Link, list[Turn]] = defaultdict(list)
    for turn in player.active.values():
        for link in tree.path(turn.call.src, turn.call.dst):
            holders[link].append(turn)
    free = {link: tree.capacity(link) - sum(turn.call.bandwidth for turn in holders[link]) for link in tree.ways()}
    lacking = {turn: _lacked(turn.call.admitted_at(tree, now_ns), tree, free) for turn in player.waiting.values()}

    is_plain = console.options.ascii_only
    width = min(max(console.width - _WIDTH_BESIDE_BARS, 10), 50)
    links = Table.grid(padding=(0, 2))
    links.add_row(Text(printable(tree.centre), "bold"))
    for branch, name, link in _branches(tree, tree.centre, "", is_plain):
        capacity, waiting = tree.capacity(link), sum(link in short for short in lacking.values())
        used = capacity - free[link] + sum(turn.loan for turn in holders[link])
        links.add_row(
            Text.assemble((branch, "dim"), printable(name), no_wrap=True),
            _bar(holders[link], capacity, width, is_plain),
            Text(f"{readable(used):>5} of {readable(capacity):4}", no_wrap=True),
            Text(f"{waiting:2} waiting" if waiting else " " * 10, "yellow", no_wrap=True),
        )
    room = max(console.height - len(free) - 1 - _LINES_BESIDE_LISTS, 0)
    elastic = [turn for turn in player.active.values() if turn.transfer][: min(room, _BORROWERS_LISTED)]
    borrowers = [_borrower_line(turn, is_plain) for turn in elastic]
    waiting_list = _waiting_list(player, lacking, min(room - len(borrowers), 8))
    return Group("", Text(state_text(player), "bold"), "", links, "", *borrowers, waiting_list)


def _lacked(call: LoggedCall, tree: Tree, free: dict[Link, Amount]) -> list[Link]:
    """A share of a closed path is nothing, and waits all the same."""
    return [link for link in tree.path(call.src, call.dst) if max(call.bandwidth, 1) > free[link]]


def _branches(tree: Tree, node: str, trunk: str, is_plain: bool) -> Iterator[tuple[str, str, Link]]:
    """A duplex link has two rows: into its lower node, and out of it."""
    fork, stem, last = ("|- ", "|  ", "`- ") if is_plain else ("├─ ", "│  ", "└─ ")
    children = [child for child in tree.neighbours[node] if tree.parent.get(child) == node]
    for child in children:
        is_last = child == children[-1]
        branch, below = trunk + (last if is_last else fork), trunk + ("   " if is_last else stem)
        if tree.is_duplex((node, child)):
            yield from ((branch, f"{child} in", (node, child)), (below, f"{child} out", (child, node)))
        else:
            yield branch, child, (node, child)
        yield from _branches(tree, child, below, is_plain)


def _bar(holders: list[Turn], capacity: Amount, width: int, is_plain: bool) -> Text:
    full, lent, empty = _marks(is_plain)
    bar, used = Text(no_wrap=True), 0
    floors = [(turn, turn.call.bandwidth, full) for turn in holders]
    for turn, amount, mark in floors + [(turn, turn.loan, lent) for turn in holders]:
        used += amount
        bar.append(mark * (min(used * width // max(capacity, 1), width) - len(bar)), _colour(turn))
    return bar.append(empty * (width - len(bar)), "dim")


def _marks(is_plain: bool) -> tuple[str, str, str]:
    """For what is booked, lent and free."""
    return ("#", "+", ".") if is_plain else ("▆", "░", "·")


def _colour(turn: Turn) -> str:
    return _COLOURS[turn.position % len(_COLOURS)]


def _borrower_line(turn: Turn, is_plain: bool) -> Text:
    call = turn.call
    loan = f"borrows {readable(turn.loan)} more {_marks(is_plain)[1] * 3}" if turn.loan else "keeps to its floor"
    line = f"{call.id:10}  {call.src + ' to ' + call.dst:20}  {readable(call.bandwidth):>5}  {loan}"
    return Text(printable(line), _colour(turn), no_wrap=True)


def _waiting_list(player: Player, lacking: dict[Turn, list[Link]], lines: int) -> Table:
    table = Table.grid(padding=(0, 2))
    for turn in list(lacking)[:lines]:
        call = turn.call
        cause = f"for {' - '.join(lacking[turn][0])}" if lacking[turn] else "for its turn"
        waited = f"waits {(player.clock.now() - call.arrival_ns) / SECOND:.1f} s {cause}"
        asked = amount_cell(call.asked) if isinstance(call.asked, Share) else readable(call.bandwidth)
        cells = (f"{call.id:10}", f"{call.src + ' to ' + call.dst:20}", f"{asked:>5}", waited)
        table.add_row(*(Text(printable(cell), no_wrap=True) for cell in cells))
    return table
