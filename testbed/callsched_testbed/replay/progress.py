"""Shows on standard error how far a replay is: as a bar on a terminal, and elsewhere as a line now and then."""

import asyncio
import sys

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from callsched_protocol.amounts import readable
from callsched_protocol.times import SECOND
from callsched_testbed.analysis.printing import counted
from callsched_testbed.replay.player import Player

FRAME_SECONDS = 0.125


async def show_progress(player: Player) -> None:
    calls, speed = player.log.calls, player.clock.speed
    ends_ns = (call.arrival_ns + call.shortest_ns(player.log.network) for call in calls)
    span_ns = max(ends_ns, default=player.clock.start_ns) - player.clock.start_ns
    least = _rough_time(span_ns / SECOND / speed)
    print(f"playing {counted(len(calls), 'call')}, which takes at least {least} at --speed {speed:g}", file=sys.stderr)
    console = Console(stderr=True)
    if not console.is_terminal or console.is_dumb_terminal:
        await print_lines(player, every_seconds=10)
    columns = (BarColumn(bar_width=20), TextColumn("{task.description}"))
    with Progress(*columns, console=console, transient=True, auto_refresh=False, redirect_stdout=False) as bar:
        task = bar.add_task("", total=len(calls))
        while True:
            bar.update(task, description=state_text(player), completed=player.ended, refresh=True)
            await asyncio.sleep(2 * FRAME_SECONDS)


async def print_lines(player: Player, every_seconds: float) -> None:
    while True:
        await asyncio.sleep(every_seconds)
        print(state_text(player), file=sys.stderr)


def state_text(player: Player) -> str:
    seconds = (player.clock.now() - player.clock.start_ns) / SECOND
    counts = f"{len(player.active):,} active, {len(player.waiting):,} waiting"
    lent = sum(turn.loan for turn in player.active.values()) if player.rate_changes else 0
    loans = f"; {readable(lent)} lent" if lent else ""
    return f"{seconds:,.1f} s: {counts}, {player.ended:,} of {len(player.log.calls):,} ended{loans}"


def _rough_time(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds // length:,.0f} {unit}"
    return f"{seconds:.3g} s"
