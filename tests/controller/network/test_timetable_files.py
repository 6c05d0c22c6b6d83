"""Directions, closed links and timetables, as files state them."""

import pytest

from callsched_controller.network.files import load_network, native, network_toml
from callsched_controller.network.timetables import ENTRIES_PER_LINK, EVERY_DAY, Entry, Line
from callsched_protocol.amounts import UNIT
from callsched_protocol.errors import InputError
from tests.controller.network.test_networks import gml, links, toml

M, HOUR = 10**6 * UNIT, 3600
ZONE = 'timezone = "Europe/Berlin"\n'
LINK = '[[links]]\na = "office"\nb = "core"\ncapacity = "40M"\n'
UP, DOWN = ("office", "core"), ("core", "office")
DAY = ['days = "Mon-Fri"', 'from = "08:00"', 'to = "18:00"', 'capacity = "5M"']
NIGHT = ["from = 23:30:00", "to = 00:30:00", "capacity = 0", "reverse_capacity = 0"]
DAY_INLINE, NIGHT_INLINE = (f"{{ {', '.join(keys)} }}" for keys in (DAY, NIGHT))
FORMS = {
    "inline": ZONE
    + 'links = [\n{ a = "lab", b = "core", capacity = "1G", timetable = [{ capacity = "2G" }] },\n'
    + '{ a = "office", b = "core", capacity = "40M", reverse_capacity = "200M", timetable = [\n'
    + f"{DAY_INLINE},\n{NIGHT_INLINE},\n] }},\n]\n",
    "mixed": f'{ZONE}[[links]]\na = "lab"\nb = "core"\ncapacity = "1G"\ntimetable = {{ capacity = "2G" }}\n'
    + f'{LINK}reverse_capacity = "200M"\ntimetable = [\n{DAY_INLINE},\n{NIGHT_INLINE},\n]\n',
    "headers": f'{ZONE}[[links]]\na = "lab"\nb = "core"\ncapacity = "1G"\n[[links.timetable]]\ncapacity = "2G"\n'
    + f'{LINK}reverse_capacity = "200M"\n'
    + "".join("\n".join(["[[links.timetable]]", *keys, ""]) for keys in (DAY, NIGHT)),
}


def timed(*entries, zone=ZONE):
    """The first entry is on line 7."""
    return f"{zone}{LINK}timetable = [\n" + "".join(f"{{ {entry} }},\n" for entry in entries) + "]\n"


def entry_of(tree):
    return tree.lines[UP].timetable[0]


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_a_timetable_reads_alike_and_is_written_back(load, notes, form):
    tree = load(FORMS[form])
    day, night = Entry((0, 1, 2, 3, 4), 8 * HOUR, 18 * HOUR, 5 * M), Entry(EVERY_DAY, 84600, 1800, 0, 0)
    assert tree.lines[UP] == Line(200 * M, (day, night))
    assert [tree.weeks[UP].at(hour * HOUR) for hour in (0, 7, 8)] == [0, 40 * M, 5 * M]
    assert [tree.weeks[DOWN].at(hour * HOUR) for hour in (0, 7, 8)] == [0, 200 * M, 200 * M]
    assert tree.capacity(("core", "lab")) == 2000 * M
    again = load(network_toml(tree))
    assert (again.written, again.lines, again.calendar) == (tree.written, tree.lines, tree.calendar)
    assert (again.shape_digest, again.capacity_digest) == (tree.shape_digest, tree.capacity_digest)
    assert notes == []


@pytest.mark.parametrize(("form", "line"), [("inline", 6), ("mixed", 14), ("headers", 18)])
def test_a_bad_entry_is_refused_by_its_own_line(load, form, line):
    with pytest.raises(InputError, match=f"line {line}: link 2, timetable entry 2, from: '25:30:00'"):
        load(FORMS[form].replace("23:30", "25:30"))


def test_the_account_names_timetables_and_their_zone(load):
    said = []
    load(FORMS["inline"], account=said.append)
    assert said[0].endswith("links of 0 to 2G; 2 timetables in the time of Europe/Berlin")


@pytest.mark.parametrize(
    ("written", "days"),
    [
        ('"Sat"', (5,)),
        ('"Mon,Wed"', (0, 2)),
        ('"Fri-Mon"', (0, 4, 5, 6)),
        ('"MONDAY \u2013 wednesday, Sun."', (0, 1, 2, 6)),
        ('"Tues to Thurs"', (1, 2, 3)),
        ('["sun", "Mo-Tu", "Sundays"]', (0, 1, 6)),
    ],
)
def test_days(load, written, days):
    tree = load(timed(f'days = {written}, capacity = "1M"'))
    assert entry_of(tree) == entry_of(load(network_toml(tree))) == Entry(days, 0, 0, M)


@pytest.mark.parametrize(
    ("written", "seconds"),
    [
        *[(time, 8 * HOUR) for time in ('"08:00"', '" 8:00"', '"8 AM"', '"8.00"', "08:00:00", "08:00", "8:00")],
        *[(time, 0) for time in ('"24:00"', "24:00:00", '"12:00 a.m."')],
        ('"8:00\u202fpm"', 20 * HOUR),
        ('"12:30pm"', 12 * HOUR + 1800),
        ('"00:01:05"', 65),
    ],
)
def test_times(load, written, seconds):
    tree = load(timed(f'from = "01:00", to = {written}, capacity = "1M"'))
    assert entry_of(tree).end == entry_of(load(network_toml(tree))).end == seconds


def test_a_time_inside_a_name_stays_as_it_is(load):
    assert "to = 8:00, x" in load(timed("capacity = 0").replace("office", "to = 8:00, x"))


@pytest.mark.parametrize(
    ("written", "name", "remark"),
    [
        ("europe/BERLIN", "Europe/Berlin", None),
        ("America/New York ", "America/New_York", None),
        ("utc", "UTC", None),
        ("CET", "CET", None),
        ("EST", "EST", "no summer time; for a clock that has, name a place such as America/New_York"),
        ("Etc/GMT+1", "Etc/GMT+1", "1 h behind UTC"),
    ],
)
def test_zones(load, notes, written, name, remark):
    assert str(load(timed("capacity = 0", zone=f'timezone = "{written}"\n')).calendar.zone) == name
    assert [remark in note for note in notes] == [True] * bool(remark)


@pytest.mark.parametrize(
    ("written", "remedy"),
    [
        ('"Europe/Berln"', "did you mean 'Europe/Berlin'"),
        ('"Berlin"', "did you mean 'Europe/Berlin'"),
        ('"PST"', "America/Los_Angeles"),
        ('"UTC+1"', 'summer time.*"Etc/GMT-1"'),
        ('"+05:30"', 'name a place such as "Europe/Berlin"$'),
        ('"Europe/../UTC"', "not a time zone"),
        ('"/usr/share/zoneinfo/UTC"', "not a time zone"),
        ('"localtime"', "not a time zone"),
        ('"Europe"', "not a time zone"),
        ('""', "IANA"),
        ("1", "IANA"),
    ],
)
def test_an_unknown_zone_is_refused_with_what_would_do(load, written, remedy):
    with pytest.raises(InputError, match=f"line 1: timezone: .*{remedy}"):
        load(timed("capacity = 0", zone=f"timezone = {written}\n"))


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('days = "Mon-Fir"', "days: 'fir' is not a day; did you mean 'Fri'"),
        ('days = "weekdays"', 'write "Mon-Fri"'),
        ("days = [1, 2]", "the days are Mon, Tue"),
        ("days = []", "no day is named"),
        ('days = "Mon-"', "no plain range"),
        ('from = "22:00", to = "25:00"', 'to: .*write "01:00"'),
        ('from = "24:00", to = "06:00"', 'from: .*write "00:00"'),
        ('from = "8:60", to = "9:00"', "no clock shows '8:60'"),
        ('from = "13:00 pm", to = "9:00"', "no clock shows"),
        ("from = 8, to = 18", 'not a time of day; write it like "08:00"'),
        ("from = 8.30, to = 18.00", "not a time of day"),
        ("from = 2024-01-31T08:00:00, to = 18:00:00", "not a time of day"),
        ("from = 8:00 pm, to = 9:00 pm", "times go in quotes"),
        ('from = "08:00"', "has from but no to"),
        ('days = "Sat"', "has no capacity or reverse_capacity"),
        ('capacity = "50%"', "is a share"),
        ('day = "Sat"', "did you mean 'days'"),
        ('timezone = "UTC"', "top of the file"),
        ('days = "Sat",\ncapacity = 0', "on one line"),
    ],
)
def test_a_bad_entry_is_refused_with_what_would_do(load, entry, message):
    with pytest.raises(InputError, match=f"line 7: .*{message}"):
        load(timed(entry))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (timed("capacity = 0", zone=""), "line 1: a timetable needs a time zone"),
        (timed(*["capacity = 0"] * (ENTRIES_PER_LINK + 1)), "line 2: link 1 has 101 .*limit is 100"),
        (ZONE + LINK + 'timetable = "Mon"', "line 2: link 1: timetable must be a list"),
        (ZONE + LINK + 'days = "Mon"', "belongs in an entry"),
        (ZONE + LINK + "[[timetable]]\ncapacity = 0", "line 6: .*belongs to a link"),
        (timed("capacity = 0") + LINK, "line 9: this is a second link"),
        (LINK + '[[links]]\na = "core"\nb = "office"\nreverse_capacity = 0', "line 5: this is a second link"),
        (timed('capacity = "5M"').replace('capacity = "40M"', ""), "line 2: .*--capacity"),
    ],
    ids=lambda value: repr(value[-25:]),
)
def test_a_bad_link_is_refused(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


def test_the_entries_of_a_network_are_limited(load, monkeypatch):
    monkeypatch.setattr(native, "ENTRIES", 2)
    with pytest.raises(InputError, match="line 4: a network has at most 2 timetable entries"):
        load(FORMS["inline"])


@pytest.mark.parametrize(
    ("content", "remark"),
    [
        (toml(("a", "b", '"1G"'), ("b", "c", 20)), "capacity of the link between 'b' and 'c' is 20 bit/s, beside 1G"),
        ("capacity = 20\n" + toml(("a", "b", '"1G"'), "bc"), "links that state none is 20 bit/s"),
        ('capacity = "1G"\n' + toml(("a", "b", 20), "bc"), "line 2: the capacity of the link"),
        (LINK + "reverse_capacity = 200", "line 1: the reverse_capacity of the link"),
        (timed('days = "Sat", capacity = 5', "capacity = 6"), "line 7: the capacity in the timetable"),
        (timed('days = "Sat", capacity = 5', "capacity = 6"), "(and 1 more like it)"),
        (timed('reverse_capacity = "1M"'), "line 2: the link between 'office' and 'core' is duplex at all hours"),
        (
            timed(
                'days = "Sun", capacity = 0',
                'days = "Mon", capacity = 0',
                'days = "Sun", from = "23:00", to = "01:00", capacity = "1M"',
            ),
            "line 9: entry 3 of the timetable between 'office' and 'core' never counts",
        ),
        (gml(("a", "b", 0)), "capacity 0, which means closed"),
    ],
    ids=lambda value: repr(value[-25:]),
)
def test_an_oversight_draws_one_note(load, notes, content, remark):
    load(content)
    assert [remark in note for note in notes] == [True]


def test_what_is_meant_draws_no_note(load, notes):
    load(toml(("a", "b", 1), ("b", "c", 2000)))
    load(timed('days = "Sat", capacity = 0', 'reverse_capacity = "1M"'), duplex=True)
    assert notes == []


def test_a_closed_link_does_not_take_the_default(load):
    for content in toml(("a", "b", 0), "bc"), gml(("a", "b", 0), "bc"):
        assert links(load(content, capacity="5")) == {"a b": "0", "b c": "5"}
    assert links(load("capacity = 0\n" + toml("ab", ("b", "c", 2)))) == {"a b": "0", "b c": "2"}
    assert load(toml(("a", "b", 0))).has_stated_capacity
    assert load(LINK + "reverse_capacity = 0").capacity(DOWN) == 0
    with pytest.raises(InputError, match="--capacity: '0' is not above zero"):
        load_network("star:1", capacity="0")


def test_a_link_named_both_ways_adds_up_with_a_note(load, notes):
    tree = load(toml(("a", "b", 20), ("b", "a", 100)))
    assert (links(tree), tree.has_directions) == ({"a b": "120"}, False)
    assert "reverse_capacity" in notes[0]


def test_opposite_edges_have_their_own_capacities_only_if_duplex(load):
    content = gml(("b", "a", 2), ("a", "b", 3), ("a", "b", 4), ("c", "b", 5), directed=1)
    ways = [tuple(way) for way in ("ab", "ba", "bc", "cb")]
    for duplex, capacities in (False, [2, 2, 5, 5]), (True, [7, 2, 5, 5]):
        tree = load(content, duplex=duplex)
        assert (tree.has_directions, [tree.capacity(way) // UNIT for way in ways]) == (duplex, capacities)


def test_a_spanning_tree_keeps_directions_and_timetables(load):
    ring = '[[links]]\na = "lab"\nb = "office"\ncapacity = "9G"\nreverse_capacity = "1M"\n'
    tree, kept = load(FORMS["mixed"]), load(FORMS["mixed"] + ring, spanning_tree=True)
    assert (kept.written, kept.lines, kept.calendar) == (tree.written, tree.lines, tree.calendar)
