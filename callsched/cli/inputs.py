"""The options of every command that takes a network or a log."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from callsched_protocol.errors import quoted
from callsched_protocol.names import printable

if TYPE_CHECKING:
    from callsched_controller.network import Network
    from callsched_testbed.logs import LogOptions
    from callsched_testbed.logs.log import Log, LoggedCall, RateChange, ScheduledCall


def _option(name: str, metavar: str | None, help: str) -> Any:
    variable = "CALLSCHED_" + name.removeprefix("--").upper().replace("-", "_")
    return typer.Option(name, envvar=variable, metavar=metavar, help=help, show_default=False)


def _note(remark: str) -> None:
    print(printable(remark), file=sys.stderr)


def _name_of(source: str) -> str:
    return "standard input" if str(source) == "-" else str(source)


@dataclass(frozen=True, kw_only=True)
class NetworkOptions:
    network: Annotated[
        str | None,
        _option(
            "--network",
            "FILE|star:CAPACITY",
            "A tree in TOML, GraphML, GML or Slurm's topology.conf or .yaml, or a star. "
            "The default is star:1, and star:1G for a log that counts bytes.",
        ),
    ] = None
    capacity: Annotated[str | None, _option("--capacity", "AMOUNT", "The capacity of links that state none.")] = None
    duplex: Annotated[bool, _option("--duplex", None, "Each direction of a link has its whole capacity.")] = False
    spanning_tree: Annotated[
        bool, _option("--spanning-tree", None, "Keep the widest links of a network that has cycles.")
    ] = False

    def load(self, account: Callable[[str], None] | None = _note, note: Callable[[str], None] = _note) -> "Network":
        from callsched_controller.network.files import load_network

        spec = f"star:{self.capacity or 1}" if self.network is None else self.network
        return load_network(
            spec,
            capacity=self.capacity,
            duplex=self.duplex,
            spanning_tree=self.spanning_tree,
            note=note,
            account=account,
        )

    def arguments(self) -> list[str]:
        """The same options, for the command line of a child process."""
        values = {"--network": self.network, "--capacity": self.capacity}
        flags = {"--duplex": self.duplex, "--spanning-tree": self.spanning_tree}
        given = [word for option, value in values.items() if value is not None for word in (option, value)]
        return given + [flag for flag, is_on in flags.items() if is_on]


@dataclass(frozen=True, kw_only=True)
class StartOption:
    start: Annotated[
        str | None,
        _option(
            "--start",
            "DATE",
            "When time 0 is, for timetables and a report's clock; UTC unless it names a zone. "
            "Without it, times are Unix seconds.",
        ),
    ] = None

    def on(self, network: "Network", flags: "LogFlags") -> "Network":
        from callsched_testbed.logs.start import starting_at

        return starting_at(network, self.start, flags.date_order)

    def explain(self, network: "Network", calls: "Sequence[LoggedCall | ScheduledCall]") -> None:
        from callsched_testbed.logs.start import start_remark

        first_ns = min((call.arrival_ns for call in calls), default=None) if network.has_timetable else None
        if remark := start_remark(network, first_ns, has_start=self.start is not None):
            _note(remark)

    def read(self, log: "LogInput", network: NetworkOptions) -> "Log":
        """Read a log, and put it in its place in the timetable."""
        calls = log.read(network)
        calls.network = self.on(calls.network, log)
        self.explain(calls.network, calls.calls)
        return calls


@dataclass(frozen=True, kw_only=True)
class LogFlags:
    format: Annotated[
        str | None,
        _option("--format", "NAME", "native, nfdump, zeek, vpc, asterisk or coflow. By default the content decides."),
    ] = None
    limit: Annotated[int | None, _option("--limit", "N", "Keep the first N calls of the log.")] = None
    skip_bad: Annotated[bool, _option("--skip-bad", None, "Count bad records and go on.")] = False
    scatter: Annotated[bool, _option("--scatter", None, "Place names that are not nodes on leaves, by a hash.")] = False
    bandwidth: Annotated[
        str | None, _option("--bandwidth", "AMOUNT", "For records that state neither bandwidth nor bytes.")
    ] = None
    ceiling: Annotated[
        str | None, _option("--ceiling", "AMOUNT", "Let calls that have no ceiling borrow up to this, such as 100%.")
    ] = None
    transfer_time: Annotated[
        str, _option("--transfer-time", "TIME", "The time wanted for bytes with no duration; 1 by default.")
    ] = "1"
    column: Annotated[
        list[str] | None,
        _option("--column", "FIELD=HEADING", "Which column holds a field; no heading leaves it out. May be repeated."),
    ] = None
    encoding: Annotated[str | None, _option("--encoding", "NAME", "The log's code page, such as cp1251.")] = None
    decimal: Annotated[str | None, _option("--decimal", "point|comma", "The decimal mark, where 1,250 is unclear.")] = (
        None
    )
    date_order: Annotated[str | None, _option("--date-order", "dmy|mdy", "What 01/02/2024 means.")] = None
    time_unit: Annotated[
        str | None, _option("--time-unit", "UNIT", "Of times that are bare numbers: ms, s, …, or excel for its dates.")
    ] = None
    duration_unit: Annotated[
        str | None, _option("--duration-unit", "UNIT", "Of bare durations, and of the 1 in 1:30: ms, s, min, h, ….")
    ] = None

    def read(self, source: str, network: NetworkOptions, *, must_fit: bool = True) -> "Log":
        """Read a log, and say on standard error what was found in it."""
        from callsched_controller.network import Star
        from callsched_testbed.logs import read_log

        given = None if network.network is None and network.capacity is None else network.load()
        log = read_log(source, given, replace(self._options(), must_fit=must_fit), note=_note)
        if given is None:
            log.network = Star(min(log.network.capacities), duplex=network.duplex)
        found = f"{len(log.calls):,} call{'s' * (len(log.calls) != 1)} in the {log.format} format"
        reasons = ", ".join(f"{count:,} {why}" for why, count in log.skipped.most_common())
        skipped = f"skipped {log.skipped.total():,}: {reasons}" if log.skipped else "none skipped"
        renamed = [f"{field} = {quoted(heading)}" for field, heading in log.headings.items() if heading != field]
        _note(f"{_name_of(source)}: {found}; {skipped}{'; columns: ' * bool(renamed)}{', '.join(renamed)}")
        return log

    def read_schedule(self, source: str, network: "Network | None" = None) -> "list[ScheduledCall]":
        """Read a schedule, with the options that settle how text is read. No row of it is ever skipped."""
        from callsched_testbed.logs.schedules import read_schedule

        calls = read_schedule(source, network, replace(self._options(), skip_bad=False), note=_note)
        _note(f"{_name_of(source)}: {len(calls):,} call{'s' * (len(calls) != 1)}, read as a schedule")
        return calls

    def read_rates(self, source: str | None) -> "list[RateChange] | None":
        from callsched_testbed.logs.rates import read_rates

        if source is None:
            return None
        rates = read_rates(source, replace(self._options(), skip_bad=False), note=_note)
        _note(f"{_name_of(source)}: {len(rates):,} rate{'s' * (len(rates) != 1)}")
        return rates

    def _options(self) -> "LogOptions":
        from callsched_testbed.logs import LogOptions

        return LogOptions(
            format=self.format,
            limit=self.limit,
            skip_bad=self.skip_bad,
            scatter=self.scatter,
            bandwidth=self.bandwidth,
            transfer_time=self.transfer_time,
            encoding=self.encoding,
            decimal=self.decimal,
            date_order=self.date_order,
            time_unit=self.time_unit,
            duration_unit=self.duration_unit,
            columns=tuple(self.column or ()),
            ceiling=self.ceiling,
        )


@dataclass(frozen=True, kw_only=True)
class LogInput(LogFlags):
    log: Annotated[str, typer.Argument(metavar="LOG", help="A log in any known format, or - for standard input.")]

    def read(self, network: NetworkOptions, *, must_fit: bool = True) -> "Log":  # type: ignore[override]
        return super().read(self.log, network, must_fit=must_fit)
