"""`record`: a running system's calls as a schedule. Each `released` event holds all that a row needs."""

import asyncio
import contextlib
import io
import json
import os
import re
import secrets
import stat
import sys
import time
from collections import OrderedDict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from callsched.console.columns import BY_HEADER, Columns, rows_of, widened
from callsched_agents.census import inquiry_on, take_census, why_silent
from callsched_agents.uplink import Uplink
from callsched_protocol import limits
from callsched_protocol.amounts import parse_capacity
from callsched_protocol.errors import InputError, quoted
from callsched_protocol.logs import Log
from callsched_protocol.names import check_group, check_id, check_name
from callsched_protocol.times import SECOND, Nanoseconds, from_seconds, seconds_text
from callsched_testbed.logs.durations import LONGEST
from callsched_testbed.logs.log import Elastic, ScheduledCall
from callsched_testbed.logs.output import status_of
from callsched_testbed.logs.schedules import HEADER, ScheduleWriter, read_schedule

log = Log("callsched.record")

CALLS_REMEMBERED = 3 * limits.REMEMBERED_CALLS

_SECONDS = re.compile(r"([0-9]{1,12})(?:\.([0-9]{1,9}))?")
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str)  # a float cannot hold a date to the nanosecond
_WARN_AFTER_SECONDS = 1
_CENSUS_SECONDS = 2


class Recorder:
    """Turns event messages into rows, each call once. It does no I/O."""

    def __init__(self) -> None:
        self.columns = Columns()  # rows have those for a ceiling, or a group, from the first call with one on
        self.written = 0
        self.never_active = 0
        self.unreadable = 0
        self._arrivals: OrderedDict[tuple[str, str], Nanoseconds] = OrderedDict()

    def rows_in(self, payload: bytes) -> str:
        if b'"released"' not in payload or len(payload) > limits.MESSAGE_BYTES:
            return ""
        ended = list(filter(self.is_new, self._ended_in(payload)))
        calls = [call for call in ended if call.end_ns > call.start_ns]
        self.written += len(calls)
        self.never_active += len(ended) - len(calls)
        needed = Columns(any(call.elastic for call in calls), any(call.group for call in calls))
        self.columns = self.columns.joined(needed)
        rows = io.StringIO()
        writer = ScheduleWriter(rows, header=False, elastic=self.columns.elastic, groups=self.columns.groups)
        for call in calls:
            writer.write(call)
        return rows.getvalue()

    def is_new(self, call: ScheduledCall) -> bool:
        """Takes note of the call. If its id has served for another before, it gets a longer one."""
        if self._arrivals.get((call.src, call.id), call.arrival_ns) != call.arrival_ns:
            suffix = f"@{seconds_text(call.arrival_ns)}"
            call.id = call.id[: limits.ID_LENGTH - len(suffix)] + suffix
        if (call.src, call.id) in self._arrivals:
            return False
        self._arrivals[call.src, call.id] = call.arrival_ns
        if len(self._arrivals) > CALLS_REMEMBERED:
            self._arrivals.popitem(last=False)
        return True

    def _ended_in(self, payload: bytes) -> Iterator[ScheduledCall]:
        try:
            events = list(_DECODER.decode(payload.decode()))
        except (ValueError, TypeError, RecursionError):
            events = [None]
        for event in events:
            try:
                if event["type"] == "released":
                    yield _call_of(event)
            except (ValueError, TypeError, KeyError):
                self.unreadable += 1


def _call_of(event: dict[str, Any]) -> ScheduledCall:
    names = check_id(event["id"]), check_name(event["src"]), check_name(event["dst"])
    arrival, start, end = map(_nanoseconds, (event["arrival"], event.get("start", event["end"]), event["end"]))
    call = ScheduledCall(*names, parse_capacity(event.get("exact") or event["bandwidth"]), arrival, start, end)
    if (group := event.get("group")) not in (None, call.src):
        call.group = check_group(group)
    if ceiling := event.get("exact_ceiling") or event.get("ceiling"):
        duration = end - start if event.get("duration") is None else _length_ns(event["duration"])
        call.elastic = Elastic(max(parse_capacity(ceiling), call.bandwidth), duration)
    return call


def _length_ns(seconds: str) -> Nanoseconds:
    """A length may have been through a float, unlike a date."""
    if not 0 <= float(seconds) < LONGEST / SECOND:
        raise ValueError(seconds)
    return _nanoseconds(seconds) if _SECONDS.fullmatch(seconds) else from_seconds(float(seconds))


def _nanoseconds(seconds: str) -> Nanoseconds:
    match = _SECONDS.fullmatch(seconds)
    if match is None:
        raise ValueError(seconds)
    return int(match[1]) * SECOND + int((match[2] or "").ljust(9, "0"))


class Recording:
    """The file. It grows by whole rows, so it can be read at any time."""

    def __init__(self, path: Path | None, *, appends: bool) -> None:
        self._path = None if path is None or str(path) in ("-", "/dev/stdout") else path
        self._file: io.FileIO | None = None
        self.columns = Columns()  # those of its latest header
        with self._as_input_error():
            status = None if self._path is None else status_of(self._path)
        self._has_rows = status is not None and stat.S_ISREG(status.st_mode) and status.st_size > 0
        if self._has_rows and not appends:
            raise InputError(f"{self} exists; add to it with --append, or choose another --out")

    def __str__(self) -> str:
        return "standard output" if self._path is None else quoted(self._path, 300)

    def earlier_calls(self) -> list[ScheduledCall]:
        if self._path is None or not self._has_rows:
            return []
        with self._as_input_error(), self._path.open("rb") as file:
            heading = file.readline(200).decode("utf-8-sig", "replace").strip().encode() + b"\n"
            if heading in BY_HEADER:
                self.columns = BY_HEADER[[heading, *filter(BY_HEADER.__contains__, rows_of(file))][-1]]
        if heading not in BY_HEADER:
            raise InputError(
                f"{self} is no recording, or has been saved in another form: to be added to, it must be UTF-8 and "
                f"begin with {HEADER.strip()}"
            )
        return read_schedule(self._path)

    def open(self) -> None:
        with self._as_input_error():
            if self._path is None:
                self._file = io.FileIO(sys.stdout.fileno(), "w", closefd=False)
            else:
                self._file = io.FileIO(self._path, "a+" if self._has_rows else "a")
                self._lock(self._file)
            if self._has_rows:
                self._file.seek(-1, os.SEEK_END)
                self.write("" if self._file.read(1) == b"\n" else "\n")
            else:
                self.write(HEADER)

    def write(self, rows: str) -> None:
        assert self._file is not None
        data, done = rows.encode(), 0
        with self._as_input_error():
            try:
                while done < len(data):
                    done += os.write(self._file.fileno(), data[done:])
            except OSError:
                with contextlib.suppress(OSError):
                    self._file.truncate(self._file.tell() - done)
                raise

    def widen(self, columns: Columns) -> None:
        """What cannot be written anew, such as a pipe, gets a second header."""
        self.columns = columns
        if self._path is not None and os.path.isfile(self._path):
            with contextlib.suppress(OSError):
                self._replace_widened(self._path.resolve())
                return
        self.write(columns.header)

    def _replace_widened(self, path: Path) -> None:
        draft = path.with_name(f".{path.name[:40]}.{secrets.token_hex(4)}.tmp")
        with contextlib.ExitStack() as undo:
            file = undo.enter_context(io.FileIO(draft, "x"))
            undo.callback(draft.unlink)
            self._lock(file)
            draft.chmod(stat.S_IMODE(path.stat().st_mode))
            with path.open("rb") as narrow, draft.open("ab") as wide:
                wide.writelines(widened(rows_of(narrow), self.columns))
            os.fsync(file.fileno())
            file.seek(0, os.SEEK_END)
            draft.replace(path)
            undo.pop_all()
        self.close()
        self._file = file

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def _lock(self, file: io.FileIO) -> None:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"another `callsched record` is writing {self}") from None

    @contextlib.contextmanager
    def _as_input_error(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            raise
        except OSError as error:
            raise InputError(f"cannot write {self}: {error.strerror}") from None


async def record(uplink: Uplink, recording: Recording) -> None:
    """Runs until cancelled, or until the file cannot be written."""
    recorder = Recorder()
    for call in recording.earlier_calls()[-CALLS_REMEMBERED:]:
        recorder.is_new(call)
    recorder.columns = recording.columns
    failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    topics_heard: set[str] = set()  # the first two

    def on_events(topic: str, payload: bytes, is_retained: bool) -> None:
        if len(topics_heard) < 2:
            topics_heard.add(topic)
        try:
            if not is_retained and not failure.done() and (rows := recorder.rows_in(payload)):
                if recorder.columns != recording.columns:
                    recording.widen(recorder.columns)
                recording.write(rows)
        except (InputError, BrokenPipeError) as error:
            failure.set_exception(error)

    with contextlib.closing(recording):
        async with uplink:
            recording.open()
            await uplink.connection.subscribe([uplink.topics.every("event")], on_events)
            uplink.connection.watchers.append(gaps := _Gaps(uplink).on_connection)
            log.info("recording to %s: each call as it ends, from now on", recording)
            try:
                await asyncio.wait([failure], timeout=_WARN_AFTER_SECONDS)
                if not failure.done() and len(topics_heard) < 2:
                    await _warn_if_unheard(uplink, topics_heard)
                await failure
            except asyncio.CancelledError:
                log.info("%s", _account(recorder))
                raise
            finally:
                uplink.connection.watchers.remove(gaps)
                uplink.connection.unsubscribe([uplink.topics.every("event")], on_events)


async def _warn_if_unheard(uplink: Uplink, topics_heard: set[str]) -> None:
    """A broker denies in silence. A node's login reads that node's events alone, and gets no answer as an operator."""
    with contextlib.suppress(InputError):  # a user who may only read events can still record
        async with inquiry_on(uplink) as inquiry:
            if (await take_census(inquiry, _CENSUS_SECONDS)).reports:
                return
    if len(topics_heard) < 2:
        risk = (
            ". Under a node's login, only that node's calls are recorded" if uplink.connection.broker.username else ""
        )
        log.warning("%s%s", why_silent(uplink), risk)


class _Gaps:
    def __init__(self, uplink: Uplink) -> None:
        self._connection = uplink.connection
        self._lost_at = ""

    def on_connection(self) -> None:
        now = time.strftime("%Y-%m-%d %H:%M:%S")
        if self._connection.is_connected:
            log.warning("the broker was away from %s to %s; calls that ended then may be missing", self._lost_at, now)
        self._lost_at = now


def _account(recorder: Recorder) -> str:
    left_out = (
        (recorder.never_active, "that never became active"),
        (recorder.unreadable, "whose event lacks its times or cannot be read"),
    )
    omissions = "".join(f"; left out {count:,} {why}" for count, why in left_out if count)
    calls = f"{recorder.written:,} call{'' if recorder.written == 1 else 's'}"
    return f"recorded {calls}{omissions}; calls that have not ended yet are not in the file"
