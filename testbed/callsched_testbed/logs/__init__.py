"""Logs of calls, in every format that callsched knows.

A module in `formats` turns a file into records, mostly by naming its columns and leaving the rest to `tables` or
`objects`. `collecting` turns records into calls.
"""

from collections.abc import Callable
from pathlib import Path

from callsched_controller.network import Network
from callsched_testbed.logs.collecting import Calls
from callsched_testbed.logs.formats import format_of
from callsched_testbed.logs.log import Log
from callsched_testbed.logs.opening import open_reading
from callsched_testbed.logs.options import LogOptions
from callsched_testbed.logs.reading import log_note
from callsched_testbed.logs.writing import write_log

__all__ = ["LogOptions", "read_log", "write_log"]


def read_log(
    source: str | Path,
    network: Network | None = None,
    options: LogOptions = LogOptions(),  # noqa: B008 - frozen
    *,
    note: Callable[[str], None] = log_note,
) -> Log:
    """Read a file, or standard input for `-`. With no network it is star:1, or star:1G if the log counts bytes.

    A network whose file states no capacity gets links of 1G for such a log too; the result has that network.

    `note` hears of what had to be inferred, and of the first records that `skip_bad` drops.
    """
    with open_reading(source, options, note) as reading:
        calls = Calls(reading, network)
        name, form = format_of(reading)
        calls.collect(reading.until_cut(form.records(reading)))
        if not calls.calls:
            reading.check_not_all_was_bad()
        return Log(calls.calls, calls.network, name, reading.skipped, reading.headings)
