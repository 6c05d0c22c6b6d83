"""How records become calls, whatever format they came in."""

import math
from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache, partial

from callsched_controller.network import Network, Star, Tree
from callsched_protocol.amounts import (
    SURELY_NO_RATE,
    UNIT,
    Amount,
    Share,
    exact_text,
    parse_bandwidth,
    readable,
    seems_to_lack_unit,
)
from callsched_protocol.errors import InputError, quoted
from callsched_protocol.times import SECOND, Nanoseconds, seconds_text
from callsched_testbed.logs.durations import LONGEST, MINUTE, parse_duration
from callsched_testbed.logs.log import LoggedCall, time_to_move
from callsched_testbed.logs.numbers import Numbers
from callsched_testbed.logs.paths import has_steps, most_room, why_never_open
from callsched_testbed.logs.placement import Placement
from callsched_testbed.logs.reading import Ambiguous, BadRecord, Reading, Record
from callsched_testbed.logs.start import SURELY_A_DATE

CALLS = 20_000_000
GIGABIT = 10**9 * UNIT
TO_ITSELF = "from a node to itself"
NO_BYTES = "no bytes"

_SURELY_A_RATE = 1000 * UNIT
_SURELY_NO_DATE = 10**7 * SECOND


class Calls:
    """Collects the calls of one log."""

    def __init__(self, reading: Reading, network: Network | None) -> None:
        self.calls: list[LoggedCall] = []
        self._reading = reading
        self._is_network_given = network is not None
        self._unsized = unsized(network)
        self._is_capacity_open = network is None or self._unsized is not None
        self._ids: defaultdict[str, set[str]] | None = None  # by source; our own numbers need no checking
        self._line_without_date = 0
        self._doubt = ""
        self._use(network or Star(UNIT))
        options = reading.options
        self._must_fit = options.must_fit or self._is_network_given
        try:
            self._bandwidth = None if options.bandwidth is None else parse_bandwidth(options.bandwidth)
        except InputError as error:
            raise InputError(f"--bandwidth: {error}") from None
        try:
            self._ceiling = None if options.ceiling is None else parse_bandwidth(options.ceiling)
        except InputError as error:
            raise InputError(f"--ceiling: {error}") from None
        try:
            self._transfer_ns = parse_duration(str(options.transfer_time), Numbers("point"), SECOND)
            if not 0 < self._transfer_ns < LONGEST:
                raise InputError(f"{quoted(options.transfer_time)} is out of range; it must be above zero")
        except InputError as error:
            raise InputError(f"--transfer-time: {error}") from None

    def collect(self, records: Iterable[Record]) -> None:
        limit = math.inf if self._reading.options.limit is None else self._reading.options.limit
        for record in records if limit else ():
            if not self.calls and self._is_capacity_open:
                self._choose_capacity(record)
            try:
                self._add(record)
            except BadRecord as error:
                self._reading.bad(error)
            if len(self.calls) >= limit:
                del self.calls[int(limit) :]
                break
            if len(self.calls) > CALLS:
                raise InputError(f"{self._reading.text.name} has over {CALLS:,} calls; take its start with --limit")
        if self._unsized is not None and self._least == GIGABIT:
            remark = (
                "it counts bytes, and the network states no capacity, so every link gets 1G; --capacity sets another"
            )
            self._reading.note_once("1G", remark)
        if self._line_without_date and any(call.arrival_ns > SURELY_A_DATE for call in self.calls):
            remark = f"line {self._line_without_date} states no date, so its call arrives in 1970, long before the rest"
            self._reading.note_once("1970", remark)
        if self._doubt:
            self._reading.note_once("unit", self._doubt)

    def _choose_capacity(self, record: Record) -> None:
        is_share = isinstance(record.bandwidth, Share) or (record.bandwidth or GIGABIT) <= UNIT
        capacity = GIGABIT if (record.bytes, record.bytes_back) != (None, None) and not is_share else UNIT
        if capacity != self._least:
            self._use(Star(capacity) if self._unsized is None else self._unsized.with_capacity(capacity))

    def _use(self, network: Network) -> None:
        self.network = network
        self._nodes = Placement(network, scatter=self._reading.options.scatter)
        self._least = min(network.capacities)
        self._least_open = min(filter(None, network.capacities), default=_SURELY_A_RATE)
        self._is_uniform = len(network.capacities) == 1
        self._most_room = lru_cache(maxsize=2**16)(partial(most_room, network))
        # A bandwidth up to this is looked at for a forgotten unit.
        self._doubtful = SURELY_NO_RATE if seems_to_lack_unit(UNIT, max(network.capacities)) else 0

    def _add(self, record: Record) -> None:
        _, src, dst, bandwidth, sent, sent_back, arrival, start, end, duration, _, _, ceiling, _ = record
        if src is None or dst is None:
            raise missing("src" if src is None else "dst")
        if arrival is None:
            arrival = start
        if end is not None:
            duration = _span(record)
        if arrival is None:
            arrival = _implied_arrival(end, duration)
        if arrival < _SURELY_NO_DATE and not self._line_without_date:
            self._line_without_date = self._reading.line
        counts_bytes = bandwidth is None and (sent is not None or sent_back is not None)
        if counts_bytes and not sent and not sent_back:
            return self._reading.skip(NO_BYTES)
        if src != dst:
            src, dst = self._nodes.ends(src, dst)
        if src == dst:
            return self._reading.skip(TO_ITSELF)
        if counts_bytes:
            for here, there, count in (src, dst, sent), (dst, src, sent_back):
                if count:
                    rate, lasting = _transfer(count, duration or self._transfer_ns, self._for_bytes(here, there))
                    self._append(record, here, there, rate, lasting, arrival)
            return None
        bandwidth = bandwidth or self._bandwidth
        if bandwidth is None:
            raise self._no_bandwidth()
        if ceiling is not None:
            check_ceiling(ceiling, bandwidth)
        share = None
        if isinstance(bandwidth, Share):
            share, bandwidth = bandwidth, self._fitted(bandwidth, src, dst)
        else:
            if bandwidth > self._least:
                self._fitted(bandwidth, src, dst)
            if bandwidth <= self._doubtful:
                self._check_unit(bandwidth, src, dst)
        if duration is None:
            if sent is None:
                raise missing("duration")
            if not sent:
                return self._reading.skip(NO_BYTES)
            duration = _time_to_move(sent, bandwidth)
        else:
            sent = None
        self._append(record, src, dst, bandwidth, duration, arrival)
        if share is not None and has_steps(self.network, src, dst):
            call = self.calls[-1] = self.calls[-1].asking_for(share, sent)
            call.ceiling = ceiling or self._ceiling  # not raised to a floor that is not yet known
        return None

    def _room(self, src: str, dst: str) -> Amount:
        if room := self._least if self._is_uniform else self._most_room(src, dst):
            return room
        raise BadRecord(f"the call can never start: {why_never_open(self.network, src, dst)}", kind="closed link")

    def _check_unit(self, bandwidth: Amount, src: str, dst: str) -> None:
        if seems_to_lack_unit(bandwidth, room := self._room(src, dst)):
            self._doubtful = 0
            self._doubt = (
                f"line {self._reading.line} asks for {readable(bandwidth)} bit/s on a path of {readable(room)}; "
                "if a unit is missing, write it as in 200M, or in the heading as in `bandwidth (Mbit/s)`"
            )

    def _for_bytes(self, src: str, dst: str) -> Amount:
        if self._least_open < _SURELY_A_RATE:
            if self._is_capacity_open:
                remedy = "--capacity, such as 1G" if self._is_network_given else "--network, such as star:1G"
                raise Ambiguous(f"this record counts bytes, but those before it do not; give {remedy}")
            least = readable(self._least_open)
            remark = f"it counts bytes, and a link has only {least} bit/s; give capacities such as 1G"
            self._reading.note_once("narrow", remark)
        return self._room(src, dst)

    def _no_bandwidth(self) -> BadRecord:
        if self._reading.columns.keys() & {"bandwidth", "bytes"} or self.calls:
            return BadRecord("the bandwidth is missing; --bandwidth gives one to such records", "bandwidth")
        return Ambiguous(
            "the log states neither bandwidth nor bytes; give every call one, as in --bandwidth 64k, "
            "or name a column, as in --column bytes=HEADING"
        )

    def _fitted(self, bandwidth: Amount | Share, src: str, dst: str) -> Amount:
        capacity = self._room(src, dst)
        amount = _share_of(bandwidth, capacity) if isinstance(bandwidth, Share) else bandwidth
        if isinstance(bandwidth, Share) and not self._must_fit:
            self._reading.note_once("share", f"with no --network, shares are of a capacity of {readable(capacity)}")
        if amount <= capacity or not self._must_fit:
            return amount
        shown = exact_text if readable(amount) == readable(capacity) else readable
        if has_steps(self.network, src, dst):
            cause = f"it asks for {shown(amount)}, and at no time of the week has its path more than {shown(capacity)}"
            raise BadRecord(f"the call can never fit: {cause}", "bandwidth", "too large")
        a, b = self.network.narrowest(src, dst)
        hint = "; the network states none, so give --capacity" if self._unsized else ""
        hint = (
            hint if self._is_network_given else f"; the default network is star:{readable(capacity)}, so give --network"
        )
        raise BadRecord(
            f"the call can never fit: it asks for {shown(amount)}, and the link between {quoted(a)} and {quoted(b)} "
            f"has a capacity of {shown(capacity)}{hint}",
            "bandwidth",
            "too large",
        )

    def _append(
        self, record: Record, src: str, dst: str, bandwidth: Amount, duration: Nanoseconds, arrival: Nanoseconds
    ) -> None:
        call_id = record.id
        if call_id is None:
            call_id = str(len(self.calls) + 1)
        elif self._ids is None:
            self._ids = defaultdict(set)
            for call in self.calls:
                self._ids[call.src].add(call.id)
        if self._ids is not None:
            taken = self._ids[src]
            if call_id in taken:
                cause = f"the id {quoted(call_id)} is repeated for {quoted(src)}; `--column id=` numbers the calls anew"
                raise BadRecord(cause, "id", "repeated id")
            taken.add(call_id)
        ceiling = record.ceiling or self._ceiling
        if ceiling is not None and not isinstance(ceiling, Share):
            ceiling = max(ceiling, bandwidth)
        self.calls.append(
            LoggedCall(call_id, src, dst, bandwidth, duration, arrival, record.priority or 0, ceiling, record.group)
        )


def unsized(network: Network | None) -> Tree | None:
    """The network, if its file states no capacity at all."""
    return network if isinstance(network, Tree) and not (network.has_stated_capacity or network.lines) else None


def check_ceiling(ceiling: Amount | Share, floor: Amount | Share) -> None:
    if isinstance(ceiling, Share) or isinstance(floor, Share) or ceiling >= floor:
        return
    shown = exact_text if readable(ceiling) == readable(floor) else readable
    raise BadRecord(
        f"the ceiling of {shown(ceiling)} is below the bandwidth of {shown(floor)}, which is the call's floor; "
        "raise it, or leave it empty",
        "ceiling",
    )


def missing(field: str) -> BadRecord:
    return BadRecord(f"the {field} is missing", field)


def _span(record: Record) -> Nanoseconds | None:
    """The duration of a record that has an end."""
    begin = record.arrival if record.start is None else record.start
    if begin is None or record.end is None:
        return record.duration
    span = record.end - begin
    if span < 0:
        raise BadRecord(f"the end lies {seconds_text(-span)} s before the start", "end")
    if record.duration is None:
        return span
    if record.ceiling is not None:  # the duration is the time at the floor
        return record.duration
    # Times are often written more coarsely than durations. From arrival to end, a wait may be included too.
    slack = MINUTE if begin % MINUTE == record.end % MINUTE == 0 else SECOND
    if record.duration > span + slack or (record.start is not None and record.duration < span - slack):
        raise BadRecord(
            f"the duration is {seconds_text(record.duration)} s, but the end lies {seconds_text(span)} s after the "
            "start; give --duration-unit, or leave one out with `--column duration=` or `--column end=`",
            "duration",
        )
    return record.duration


def _implied_arrival(end: Nanoseconds | None, duration: Nanoseconds | None) -> Nanoseconds:
    if end is None:
        return 0
    if duration is None:
        raise missing("start")
    if duration > end:
        raise BadRecord("the duration is longer than the time up to the end", "duration")
    return end - duration


@lru_cache(maxsize=4096)
def _share_of(share: Share, capacity: Amount) -> Amount:
    return share.of(capacity)


def _transfer(count: int | Fraction, wanted: Nanoseconds, capacity: Amount) -> tuple[Amount, Nanoseconds]:
    """The bandwidth and duration that move so many bytes in the time wanted, or as soon as the path allows."""
    rate = _bits_per_second(-(-8 * count.numerator * SECOND // (wanted * count.denominator)))
    return (rate, wanted) if rate <= capacity else (capacity, max(wanted, _time_to_move(count, capacity)))


@lru_cache(maxsize=4096)
def _bits_per_second(count: int) -> Amount:
    """An amount is a large object, and equal calls can share one."""
    return count * UNIT


def _time_to_move(count: int | Fraction, bandwidth: Amount) -> Nanoseconds:
    duration = time_to_move(count, bandwidth)
    if duration >= LONGEST:
        raise BadRecord(f"at {readable(bandwidth)} bit/s, these bytes would take thousands of years", "bytes")
    return duration
