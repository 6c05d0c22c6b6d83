"""The bench's time 0 is midnight UTC, on a Thursday."""

import gc
import weakref

import pytest

from callsched_controller.network import Tree
from callsched_controller.network.calendar import Dial
from callsched_controller.network.timetables import EVERY_DAY, Entry, Line
from callsched_controller.scheduling.orders import LSL
from callsched_protocol.amounts import UNIT
from callsched_protocol.times import SECOND

M = 10**6 * UNIT


def office(*entries, capacity=40 * M, reverse=None):
    """Each entry is from, to, and a capacity in M."""
    timetable = tuple(Entry(EVERY_DAY, start, end, megabits * M) for start, end, megabits in entries)
    links = {("office", "core"): capacity, ("core", "lab"): 100 * M, ("core", "store"): 100 * M}
    return Tree(links, lines={("office", "core"): Line(reverse, timetable)})


@pytest.fixture
def make(make_bench):
    return lambda network, **settings: make_bench(network, **{"lease_ns": 0, **settings})


def types(events, node="office"):
    return [(event["type"], event["id"]) for event in events.get(node, ())]


def test_each_direction_has_its_own_capacity_and_other_links_stay_shared(make):
    bench = make(office(reverse=100 * M))
    assert bench.setup("office", "up", "lab", "41M")["detail"].endswith("'office' -> 'core' has a capacity of 40M")
    assert bench.setup("office", "up", "lab", "40M")["type"] == "admitted"
    assert bench.setup("store", "down", "office", "100M")["type"] == "admitted"
    assert bench.setup("lab", "back", "core", "61M")["blocked_on"] == [["core", "lab"]]


def test_a_call_waits_for_its_hour_and_is_told_until_when(make):
    bench = make(office((0, 3600, 5)))
    event = bench.setup("office", "x", "lab", "20M")
    assert event["detail"] == "the link 'core' - 'office' carries only 5M; it waits until Thu 01:00 UTC"
    assert bench.engine.next_deadline() == 3600 * SECOND
    assert bench.wait(3599.999) == {}
    assert types(bench.wait(0.001)) == [("admitted", "x")]


def test_a_falling_capacity_evicts_nothing_and_those_who_wait_hear_of_it(make):
    bench = make(office((60, 120, 0)))
    bench.setup("office", "held", "lab", "30M")
    bench.setup("office", "next", "lab", "30M")
    (event,) = bench.wait(60)["office"]
    assert (event["id"], event["detail"]) == (
        "next",
        "the link 'core' - 'office' is closed; it waits until Thu 00:02 UTC",
    )
    assert bench.active() == ["held"]
    assert types(bench.teardown("office", "held")) == [("released", "held")]
    assert types(bench.wait(60)) == [("admitted", "next")]


def test_too_large_is_only_what_fits_at_no_time_of_the_week(make):
    lines = {
        ("a", "b"): Line(timetable=(Entry(EVERY_DAY, 0, 60, 9 * M),)),
        ("b", "c"): Line(timetable=(Entry(EVERY_DAY, 60, 120, 9 * M),)),
    }
    bench = make(Tree({("a", "b"): M, ("b", "c"): 2 * M, ("c", "d"): 0}, lines=lines))
    assert "at most 2M at any one time" in bench.setup("a", "x", "c", "3M")["detail"]
    assert "a capacity of at most 9M" in bench.setup("a", "x", "b", "10M")["detail"]
    assert bench.setup("b", "x", "d", "10M")["reason"] == "too_large"
    assert bench.setup("b", "x", "d", "101%")["reason"] == "too_large"
    assert "closed all week" in bench.setup("b", "x", "d", "9M")["detail"]
    assert "closed all week" in bench.setup("c", "x", "d", "1000G")["detail"]


def test_a_share_is_of_the_capacity_at_admission(make):
    bench = make(office((0, 60, 0), (60, 120, 8)))
    assert bench.setup("office", "first", "lab", "100%")["type"] == "queued"
    bench.setup("office", "second", "lab", "100%")
    assert bench.wait(60)["lab"][0]["bandwidth"] == 8e6
    bench.wait(60)
    assert bench.teardown("office", "first")["lab"][1]["bandwidth"] == 40e6


def test_narrowing_a_link_keeps_a_waiting_share_and_rejects_what_can_never_fit(make):
    bench = make(office())
    for call_id, bandwidth in (("held", "40M"), ("share", "100%"), ("large", "30M")):
        bench.setup("office", call_id, "lab", bandwidth)
    assert types(bench.change(office(capacity=20 * M))) == [("rejected", "large")]
    assert bench.teardown("office", "held")["lab"][1]["bandwidth"] == 20e6


@pytest.mark.parametrize("settings", [{"max_wait_ns": SECOND}, {"policy": LSL}], ids=["max-wait", "lsl"])
def test_a_call_that_waits_for_its_hour_holds_nobody_up(make, settings):
    bench = make(office((0, 3600, 5)), **settings)
    bench.setup("office", "large", "lab", "20M")
    bench.wait(60)
    assert bench.setup("office", "small", "lab", "1M")["type"] == "admitted"


def test_max_wait_does_not_count_the_wait_for_an_hour(make):
    bench = make(office((0, 3600, 5)), max_wait_ns=10 * SECOND)
    bench.setup("office", "held", "lab", "5M")
    bench.setup("office", "large", "lab", "40M")
    bench.wait(3600)
    bench.wait(9)
    assert bench.setup("office", "small", "lab", "1M")["type"] == "admitted"
    bench.wait(1)
    assert "--max-wait" in bench.setup("office", "late", "lab", "1M")["detail"]


def test_a_restart_across_a_step_goes_by_the_new_capacities(make):
    bench = make(office((0, 60, 0), (120, 180, 0)))
    bench.setup("office", "x", "lab", "50%")
    bench.now = 130 * SECOND
    assert "admitted" not in dict(types(bench.restart()))
    bench.now = 200 * SECOND
    assert bench.restart()["lab"][0]["bandwidth"] == 20e6


def test_the_timetable_follows_a_wall_clock_that_jumps_and_leases_do_not(make):
    bench = make(office((0, 3600, 0)), lease_ns=10 * SECOND)
    bench.setup("office", "x", "lab", "1M")
    bench.engine.hours.set_dial(Dial(7200 * SECOND))
    assert types(bench.wait(1)) == [("admitted", "x")]
    bench.engine.hours.set_dial(Dial())
    assert bench.setup("office", "y", "lab", "1M")["type"] == "queued"
    assert (bench.wait(8), bench.active()) == ({}, ["x"])


def test_a_call_in_use_is_learnt_though_its_link_has_closed(make):
    bench = make(office((0, 3600, 0)))
    bench.restart(recovery_ns=60 * SECOND)
    assert bench.setup("office", "x", "lab", "40M", active=True)["type"] == "admitted"
    assert bench.setup("office", "y", "lab", "1M", active=True)["type"] == "queued"


def test_an_elastic_call_slows_down_before_a_step_and_speeds_up_after_the_next(make):
    bench = make(office((60, 120, 5)))
    bench.setup("office", "x", "lab", "1M", ceiling="100%")
    loans, seen = {}, {}
    for second in range(1, 125):
        bench.wait(1)
        bench.send("office", {"type": "borrow", "id": "x", "serial": second, **seen})
        loan = bench.replies[-1]["loans"][-1]
        loans[second], seen = int(loan["loan"]) / 1e6, {"epoch": loan["epoch"], "seen": loan["version"]}
    assert [loans[second] for second in (54, 55, 119, 120)] == [39, 4, 4, 39]


def test_a_recovery_says_how_long_it_lasts_and_when_it_is_over(make):
    bench = make(office())
    bench.setup("office", "held", "lab", "40M")
    bench.setup("office", "x", "lab", "40M")
    bench.restart(recovery_ns=600 * SECOND)
    bench.wait(100)
    assert bench.setup("office", "x", "lab", "40M")["detail"].endswith("admits none until Thu 00:10 UTC, in 500 s")
    (event,) = bench.wait(500)["office"]
    assert (event["id"], event["blocked_on"], event.get("detail")) == ("x", [["core", "office"]], None)


def test_a_forgotten_unit_and_a_misspelt_node_get_a_hint(make, star):
    bench = make(office())
    assert bench.setup("lab", "x", "store", 20)["warning"].endswith("on a path of 100M; did you mean 20M?")
    assert "warning" not in bench.setup("lab", "y", "store", "64k") | star.setup("a", "x", "b", 0.5)
    assert bench.setup("lab", "z", "stoer", "1M")["detail"].endswith("did you mean 'store'?")


@pytest.mark.parametrize("restart_at", [1800, 3605])
def test_a_restart_does_not_make_the_wait_for_an_hour_count(make, restart_at):
    bench = make(office((0, 3600, 5)), max_wait_ns=10 * SECOND)
    bench.setup("office", "held", "lab", "5M")
    bench.setup("office", "large", "lab", "40M")
    for second in (1800, 3600, 3605, 3609):
        bench.wait(second - bench.now // SECOND)
        if second == restart_at:
            bench.restart()
    assert bench.setup("office", "small", "lab", "1M")["type"] == "admitted"
    bench.wait(1)
    assert "--max-wait" in bench.setup("office", "late", "lab", "1M")["detail"]


def test_a_step_tells_only_the_calls_over_its_link(make):
    closed = {(node, "core"): Line(timetable=(Entry(EVERY_DAY, 0, end, 0),)) for node, end in (("a", 60), ("b", 3600))}
    bench = make(Tree(dict.fromkeys([*closed, ("c", "core")], M), lines=closed))
    for node in "ab":
        bench.setup(node, "x", "c", "1M")
    assert sorted(bench.wait(60)) == ["a", "c"]
    assert bench.restart() == {}


@pytest.mark.parametrize("restarts", [False, True])
def test_under_lsl_a_call_whose_hour_has_come_waits_for_the_next_round(make, restarts):
    bench = make(office((0, 10, 0)), policy=LSL)
    bench.setup("office", "deferred", "core", "1M")
    bench.setup("lab", "running", "store", "1M")
    bench.wait(10)
    if restarts:
        bench.restart()
    assert bench.active() == ["running"]


def test_no_earlier_network_is_kept(make):
    bench = make(office((0, 3600, 0)))
    bench.setup("office", "x", "lab", "1M")
    earlier = weakref.ref(bench.engine.ledger.network)
    bench.change(office((0, 7200, 0)))
    gc.collect()
    assert earlier() is None
