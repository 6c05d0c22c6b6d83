"""Timetables against a naive twin, which asks the local clock minute by minute."""

import random
from datetime import UTC, datetime
from functools import cache
from itertools import takewhile
from zoneinfo import ZoneInfo

import pytest

from callsched_controller.network.calendar import Calendar, Dial
from callsched_controller.network.outlook import best_room, lowest_between, next_room, steps_after
from callsched_controller.network.shapes import Tree
from callsched_controller.network.timetables import EVERY_DAY, Entry, Line
from callsched_protocol.times import SECOND

ZONES = ("Europe/Berlin", "America/New_York", "Australia/Lord_Howe")
NEW_YEAR = int(datetime(2025, 1, 1, tzinfo=UTC).timestamp())
DAY, WEEK, YEAR = 1440, 7 * 1440, 365 * 1440  # in minutes, as all times of the twin are
SAT, SUN = 5, 6
LINKS = {("a", "b"): 50, ("c", "b"): 60, ("c", "d"): 55}
PATHS = ("ab", "ba", "ad", "da")


def entry(days, start, end, *capacities):
    return Entry(days, *(int(time[:2]) * 3600 + int(time[3:]) * 60 for time in (start, end)), *capacities)


# All three zones shift between 01:00 and 03:00 on a Sunday.
AWKWARD = {
    ("a", "b"): Line(
        70,
        (
            entry((SUN,), "02:10", "02:20", 90, 1),
            entry((SUN,), "01:40", "01:50", 2),
            entry((SUN,), "02:15", "03:00", None, 3),
            entry((SAT, SUN), "23:00", "01:45", 0, 80),
            entry((0, 1, 2, 3, 4), "08:00", "18:00", 5, 20),
        ),
    ),
    ("c", "b"): Line(
        None,
        (
            entry((SUN,), "02:00", "02:30", 95),
            entry(EVERY_DAY, "17:00", "01:30", 10),
            entry((SUN,), "03:00", "03:00", 40),
        ),
    ),
}


@cache
def clock(zone):
    """The minute of the week that it shows, at each minute of a year and three weeks."""
    zone = ZoneInfo(zone)
    times = (datetime.fromtimestamp(NEW_YEAR + 60 * minute, zone) for minute in range(YEAR + 3 * WEEK))
    return [time.weekday() * DAY + time.hour * 60 + time.minute for time in times]


def covers(entry, day, second):
    if entry.start < entry.end:
        return day in entry.days and entry.start <= second < entry.end
    return (day in entry.days and second >= entry.start) or ((day - 1) % 7 in entry.days and second < entry.end)


def naive_capacity(lines, way, shown):
    link = way if way in LINKS else way[::-1]
    line = lines.get(link, Line())
    first = next((entry for entry in line.timetable if covers(entry, shown // DAY, shown % DAY * 60)), None)
    stated = [first and first.capacity, LINKS[link]]
    if way != link:
        stated = [first and first.reverse_capacity, line.reverse_capacity, *stated]
    return next(capacity for capacity in stated if capacity is not None)


def check(zone, lines, minutes, dice, *, duplex=False, dial=Dial()):  # noqa: B008
    def ns(minute):
        return dial.from_unix((NEW_YEAR + 60 * minute) * SECOND)

    tree = Tree(LINKS, duplex=duplex, lines=lines, calendar=Calendar(ZoneInfo(zone))).with_dial(dial)
    ways, shown = list(tree.ways()), clock(zone)
    week = [{way: naive_capacity(lines, way, minute) for way in ways} for minute in range(WEEK)]

    def capacities(view):
        return {way: view.capacity(way) for way in ways}

    steps = [minute for minute in minutes[1:] if week[shown[minute]] != week[shown[minute - 1]]]
    found = takewhile(lambda step_ns: step_ns <= ns(minutes[-1]), steps_after(tree, ns(minutes[0])))
    assert list(found) == list(map(ns, steps))
    for step in steps:
        assert capacities(tree.at(ns(step) - 1)) == week[shown[step - 1]]
        assert capacities(tree.at(ns(step))) == week[shown[step]]

    shifts = [minute for minute in minutes[1:] if (shown[minute] - shown[minute - 1]) % WEEK != 1]
    assert shifts
    near_shifts = [shift + by for shift in shifts for by in (-DAY, -61, -31, -1, 0, 29, 59)]
    starts = [*near_shifts, *dice.sample(minutes, 4), *dice.sample(steps, min(len(steps), 4))]
    for start in starts:
        assert capacities(tree.at(ns(start))) == week[shown[start]]
        for length in 0, 1, 45, dice.randrange(DAY):
            passed = shown[start : start + length + 1]
            lowest = {way: min(week[minute][way] for minute in passed) for way in ways}
            assert capacities(lowest_between(tree, ns(start), ns(start + length))) == lowest
    lowest = {way: min(now[way] for now in week) for way in ways}
    assert capacities(lowest_between(tree, ns(starts[0]), 10**30)) == lowest

    for path in (tree.path(*ends) for ends in PATHS):
        room = [min(map(now.get, path)) for now in week]
        ever_open = [way for way in path if any(now[way] for now in week)]
        best = max(min(map(now.get, ever_open)) for now in week) if ever_open else None
        assert best_room(tree, path) == best
        for bandwidth in {*room, max(room) + 1} - {0}:
            fits = bandwidth <= max(room)
            for start in starts:
                later = (ns(minute) for minute in range(start, len(shown)) if room[shown[minute]] >= bandwidth)
                assert next_room(tree, path, bandwidth, ns(start)) == (next(later) if fits else None)


@pytest.mark.parametrize("zone", ZONES)
def test_a_year(zone):
    check(zone, AWKWARD, range(YEAR), random.Random(zone))


def random_line(dice):
    def time():
        return 60 * dice.choice([0, dice.randrange(DAY), dice.randrange(60, 190, 10)])

    def capacity():
        return dice.choice([0, 10, 50, 100])

    def random_entry():
        days = tuple(sorted({dice.choice([SUN, dice.randrange(7)]) for _ in range(dice.randint(1, 4))}))
        both = dice.choice([(capacity(), None)] * 4 + [(None, capacity()), (capacity(), capacity())])
        return Entry(days, time(), time(), *both)

    return Line(dice.choice([None, None, capacity()]), tuple(random_entry() for _ in range(dice.randrange(5))))


@pytest.mark.parametrize("seed", range(8))
def test_random_timetables_around_a_shift_of_the_clock(seed):
    dice = random.Random(seed)
    zone, lines = dice.choice(ZONES), {link: random_line(dice) for link in LINKS}
    shown = clock(zone)
    days = [day for day in range(0, YEAR, DAY) if (shown[day + DAY] - shown[day]) % WEEK != DAY]
    day = dice.choice(days)
    dial = dice.choice([Dial(), Dial(NEW_YEAR * SECOND, 12345, 7)])
    check(zone, lines, range(day - WEEK, day + WEEK), dice, duplex=dice.random() < 0.3, dial=dial)
