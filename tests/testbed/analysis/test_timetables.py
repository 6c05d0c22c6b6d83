from dataclasses import replace
from datetime import datetime
from fractions import Fraction
from itertools import permutations
from zoneinfo import ZoneInfo

import pytest

from callsched_controller.network import Tree
from callsched_controller.network.calendar import Calendar
from callsched_controller.network.timetables import EVERY_DAY, Entry, Line
from callsched_controller.scheduling.policies import POLICIES
from callsched_protocol.amounts import UNIT, Share
from callsched_protocol.errors import InputError
from callsched_testbed.analysis.bounds import bounds_of
from callsched_testbed.analysis.optimum import find_optimum
from callsched_testbed.analysis.optimum.problem import exact_starts
from callsched_testbed.analysis.printing import summary_lines
from callsched_testbed.analysis.simulation import schedule_from, simulate
from callsched_testbed.analysis.summary import makespan_of
from callsched_testbed.analysis.verification import verify
from callsched_testbed.generators.trees import chain
from callsched_testbed.logs.durations import HOUR
from callsched_testbed.logs.log import Log, LoggedCall, RateChange
from tests.support.daily_logs import daily
from tests.support.reference import HourByHour

HALF, WHOLE = Share(Fraction(1, 2)), Share(Fraction(1))


def office(by_day=2, zone="UTC"):
    """10 at night, and less from 08:00 to 18:00."""
    line = Line(None, (Entry(EVERY_DAY, 8 * 3600, 18 * 3600, by_day * UNIT),))
    return Tree({("a", "b"): 10 * UNIT}, lines={("a", "b"): line}, calendar=Calendar(ZoneInfo(zone)))


def log_of(network, *calls):
    """Each is a bandwidth, hours of duration, the hour of arrival, and perhaps a ceiling."""
    logged = []
    for number, (asked, duration, arrival, *ceiling) in enumerate(calls, 1):
        bandwidth = asked.of(10 * UNIT) if isinstance(asked, Share) else asked * UNIT
        call = LoggedCall(str(number), "a", "b", bandwidth, duration * HOUR, arrival * HOUR, 0, *ceiling)
        logged.append(call.asking_for(asked) if isinstance(asked, Share) else call)
    return Log(logged, network)


def starting(log, *hours):
    return schedule_from(log, [int(hour * HOUR) for hour in hours])


@pytest.mark.parametrize("policy", [name for name, policy in POLICIES.items() if not policy.by_service])
@pytest.mark.parametrize("max_wait", [None, 0, 2])
def test_a_simulation_admits_what_a_naive_scheduler_does(policy, max_wait):
    for seed in range(80):
        drawn = daily(seed)
        naive = HourByHour(drawn.links, drawn.duplex_links, drawn.capacity, policy, max_wait).play(drawn.calls)
        schedule = simulate(drawn.log(), policy, max_wait and max_wait * 3600).schedule
        assert [(call.start_ns / HOUR, call.bandwidth) for call in schedule] == naive, seed


@pytest.mark.parametrize("ceilings", [(), (WHOLE, None, HALF, 4 * UNIT)])
def test_every_simulation_verifies_and_none_beats_the_lower_bound(ceilings):
    for seed in range(120):
        log, rates = daily(seed).log(ceilings), []
        run = simulate(log, list(POLICIES)[seed % len(POLICIES)], on_rate=rates.append)
        assert verify(run.schedule, log.network, log, exact=True, rates=rates) == [], seed
        assert verify(run.schedule, log.network, log, exact=True) == [], seed
        assert run.summary.lower_bound_ns <= run.summary.makespan_ns, seed


def test_the_calls_in_any_order_make_a_feasible_schedule_that_is_no_shorter_than_the_bound():
    for seed in range(60):
        log = daily(seed, most_calls=4, most_nodes=3).log()
        for order in permutations(range(len(log.calls))):
            schedule = schedule_from(log, exact_starts(log, order))
            assert verify(schedule, log.network, log, exact=True) == [], seed
            assert bounds_of(log).makespan_ns <= makespan_of(schedule), seed


@pytest.mark.parametrize(
    ("calls", "hours"),
    [
        ([(5, 1, 9)], 10),  # waits for the evening
        ([(10, 5, 7)], 5),  # drains through the morning
        ([(2, 1, 8)] * 15, 11),  # ten by day, and five at once at 18:00
        ([(WHOLE, 1, 9)], 1),
    ],
)
def test_the_lower_bound_knows_the_hours(calls, hours):
    summary = simulate(log_of(office(), *calls)).summary
    assert summary.lower_bound_ns == summary.makespan_ns == hours * HOUR
    assert (summary.guarantee.ratio, summary.guarantee.reason) == (None, "links in use have a timetable")


def test_a_call_must_fit_when_it_starts_and_may_then_drain():
    log = log_of(office(), (8, 4, 0), (1, 1, 0))
    assert verify(starting(log, 7, 7.5), log.network, log) == []
    (violation,) = verify(starting(log, 7, 8), log.network, log)
    assert (violation.kind, violation.time_ns) == ("overbooked", 8 * HOUR)
    assert violation.message.endswith("it carries 9, and its capacity is 2 on Thu 08:00 UTC")
    assert verify(starting(log, 7, 8), log.network, log, leeway_ns=1) == []
    assert verify(starting(log, 7, 8), log.network, log, start="2024-01-01 12:00") == []


def test_a_share_is_of_the_capacity_at_its_start():
    log = log_of(office(), (HALF, 1, 7), (HALF, 1, 9))
    early, late = simulate(log).schedule
    assert (early.bandwidth, late.bandwidth) == (5 * UNIT, UNIT)
    (violation,) = verify([replace(early, bandwidth=UNIT), late], log.network, log)
    assert violation.message.endswith("has bandwidth 1, but in the log 5")


def test_loans_move_at_a_step_and_one_that_stays_is_found():
    log, rates = log_of(office(4), (1, 9, 7, HALF)), []
    (call,) = simulate(log, on_rate=rates.append).schedule
    assert [(change.time_ns / HOUR, change.rate / UNIT) for change in rates] == [(7, 5), (8, 2)]
    assert call.end_ns == 10 * HOUR

    def faults(rates, **changes):
        return [
            (each.kind, each.time_ns / HOUR)
            for each in verify([replace(call, **changes)], log.network, log, rates=rates)
        ]

    assert faults(rates[:1]) == [("overbooked", 8), ("rate", 8)]
    assert faults([rates[0], RateChange(8 * HOUR, "a", "1", 3 * UNIT)]) == [("rate", 8)]


def test_with_no_rates_an_amount_that_the_hours_had_no_room_for_is_found():
    log = log_of(office(), (1, 10, 9, WHOLE))
    (call,) = simulate(log).schedule
    assert call.end_ns == 14 * HOUR
    assert [each.kind for each in verify([replace(call, end_ns=13 * HOUR)], log.network, log)] == ["overbooked"]


@pytest.mark.parametrize(
    ("start", "hour"),
    [
        ("2024-07-01 07:00", 9),
        ("2024-07-01T09:00+02:00", 9),
        (datetime(2024, 7, 1, 17, tzinfo=ZoneInfo("Europe/Berlin")), 1),
        (1719817200, 9),
        ("2024-07-01", 0),
    ],
)
def test_start_says_when_time_0_is(start, hour):
    (call,) = simulate(log_of(office(zone="Europe/Berlin"), (5, 1, 0)), start=start).schedule
    assert call.start_ns == hour * HOUR


@pytest.mark.parametrize("start", ["monday", "08:00", "20240701", "2024-02-30", "01/02/2024", "1900-01-01", ""])
def test_a_start_that_is_no_date_is_refused(start):
    with pytest.raises(InputError, match="--start"):
        simulate(log_of(office(), (5, 1, 0)), start=start)


def test_a_call_that_would_wait_for_ever_is_refused():
    by_day, by_night = (Line(None, (Entry(EVERY_DAY, *hours, 0),)) for hours in ((0, 43200), (43200, 0)))
    links = {("a", "m"): UNIT, ("m", "b"): UNIT}
    with pytest.raises(InputError, match="never all open at the same time"):
        simulate(log_of(Tree(links, lines={("a", "m"): by_day, ("m", "b"): by_night}), (HALF, 1, 0)))
    with pytest.raises(InputError, match="between 'm' and 'b' is closed all week"):
        simulate(log_of(Tree(links | {("m", "b"): 0}, lines={("a", "m"): by_day}), (1, 1, 0)))


def test_the_busiest_link_is_the_one_that_is_fullest_in_those_hours():
    lines = {("a", "m"): office().lines["a", "b"], ("m", "b"): Line(4 * UNIT)}
    network = Tree({("a", "m"): 10 * UNIT, ("m", "b"): 4 * UNIT}, lines=lines)
    *_, first, second = summary_lines(simulate(log_of(network, (2, 1, 9))).summary)
    assert "m - a   100% used" in first
    assert "m -> b   50% used" in second


def test_no_ratio_for_trees_is_claimed_where_only_some_links_are_duplex():
    network = Tree(chain(5).written, lines={("n1", "n2"): Line(UNIT)})
    guarantee = simulate(Log([LoggedCall("1", "n0", "n4", UNIT, HOUR)], network), "lls").summary.guarantee
    assert (guarantee.ratio, guarantee.reason) == (None, "only some of the links in use are duplex")


def test_the_optimum_keeps_to_the_timetable_and_says_what_it_leaves_out():
    pytest.importorskip("ortools")
    log, notes = log_of(office(), (6, 2, 7), (6, 2, 7), (HALF, 1, 7)), []
    found = find_optimum(log, 10, note=notes.append)
    assert verify(found.schedule, log.network, log, exact=True) == []
    assert (found.summary.makespan_ns, found.summary.optimal) == (13 * HOUR, False)
    assert "leaves the timetables out" in notes[0]
    assert "leaves the timetables out" in found.why_unproven
