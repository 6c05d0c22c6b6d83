import io
import json
from itertools import combinations

import pytest
from hypothesis import given

from callsched_controller.network import Tree
from callsched_controller.network.timetables import EVERY_DAY, Entry, Line
from callsched_protocol.amounts import UNIT
from callsched_protocol.times import SECOND
from callsched_testbed.analysis.bounds import bounds_of
from callsched_testbed.analysis.simulation import schedule_from, simulate
from callsched_testbed.report import write_report
from callsched_testbed.report.charts import SLICES, calls_by_link, chart_data
from callsched_testbed.report.stacking import stack
from tests.support.small_logs import STAR, any_logs, call, log_of, seconds


@given(any_logs(most_calls=25))
def test_boxes_stay_within_the_link_never_overlap_and_add_up_to_each_call(log):
    schedule = simulate(log).schedule
    for link, calls in calls_by_link(schedule, log.network, bounds_of(log).loads).items():
        boxes = stack(calls, log.network.capacity(link), most_boxes=1000)
        assert all(0 <= box.bottom < box.top <= log.network.capacity(link) for box in boxes)
        for each in calls:
            assert sum(box.top - box.bottom for box in boxes if box.call is each) == each.bandwidth
        for one, other in combinations(boxes, 2):
            meet = max(one.call.start_ns, other.call.start_ns) < min(one.call.end_ns, other.call.end_ns)
            assert not (meet and max(one.bottom, other.bottom) < min(one.top, other.top))


def test_with_too_little_room_the_largest_calls_are_drawn():
    schedule = simulate(log_of(*(call("a", "b", duration=duration) for duration in (1, 5, 2, 4)))).schedule
    assert [box.call.id for box in stack(schedule, UNIT, most_boxes=2)] == ["2", "4"]


@given(any_logs(most_calls=25))
def test_the_charts_add_up_to_the_loads_and_the_waits(log):
    run, loads = simulate(log), bounds_of(log).loads
    data = chart_data(run.schedule, log.network, calls_by_link(run.schedule, log.network, loads))

    def has_area(means, time_ns):
        return sum(means) / SLICES == pytest.approx(seconds(time_ns) / data["seconds"], abs=0.001)

    assert all(has_area(link["use"], load.load_ns) for link, load in zip(data["links"], loads, strict=True))
    assert has_area(data["waiting"], run.summary.mean_wait_ns * len(log.calls))
    assert sum(calls for _, calls in data["waits"]) == len(log.calls)
    assert data["waits"][-1][0] >= seconds(run.summary.max_wait_ns)


@pytest.mark.parametrize(
    ("log", "starts_ns", "says"),
    [
        (log_of(call("a", "b", duration=0)), [0], "No call had to wait"),
        (log_of(call("a", "b", arrival=5)), [0], "before it arrives"),
        (log_of(call("a", "b", arrival=1_700_000_000)), [1_700_000_001 * 10**9], "2023-11-14 22:13:20 UTC"),
    ],
)
def test_odd_schedules_get_a_page(log, starts_ns, says):
    out = io.StringIO()
    write_report(schedule_from(log, starts_ns), STAR, out, "odd")
    assert says in out.getvalue()[:10_000]


@pytest.mark.parametrize(
    ("arrival", "start_ns", "origin"),
    [(5, None, None), (5, 1_700_000_000 * SECOND, 1_700_000_005), (1_600_000_000.5, 86400 * SECOND, 1_600_000_000.5)],
)
def test_without_a_timetable_times_get_a_clock_if_they_are_dates_or_have_a_start(arrival, start_ns, origin):
    out = io.StringIO()
    write_report(simulate(log_of(call("a", "b", arrival=arrival))).schedule, STAR, out, "dated", start_ns=start_ns)
    clock = json.loads(out.getvalue().partition('id="data">')[2].partition("</script>")[0]).get("clock")
    assert clock == (origin and {"zone": "UTC", "origin": origin, "offsets": [[int(origin), 0]]})


def test_a_link_has_its_capacity_over_time_and_may_be_closed():
    quarter_by_day = Line(None, (Entry(EVERY_DAY, 8 * 3600, 18 * 3600, UNIT),))
    network = Tree({("a", "b"): 4 * UNIT, ("b", "c"): 0}, lines={("a", "b"): quarter_by_day})
    log = log_of(call("a", "c", "2", duration=20 * 3600), network=network)
    schedule, out = schedule_from(log, [0]), io.StringIO()
    timed, closed = chart_data(schedule, network, calls_by_link(schedule, network, bounds_of(log).loads))["links"]
    assert (timed["capacity"], timed["steps"]) == ("1 to 4", [[0, 1, "4"], [8 * 3600, 0.25, "1"], [18 * 3600, 1, "4"]])
    assert (timed["use"][SLICES // 2], timed["room"][SLICES // 2]) == (0.5, 0.25)
    assert (closed["capacity"], set(closed["room"])) == ("0", {0})
    assert [violation.link for violation in write_report(schedule, network, out, "closed")] == [("b", "c")]
    assert "at Thu 1970-01-01 00:00:00 UTC" in out.getvalue()


def test_a_call_that_fitted_is_drawn_below_the_capacity_in_force():
    log = log_of(call("a", "b", "1"), call("a", "b", "1", duration=9), call("a", "b", "2"))
    *_, last = schedule = schedule_from(log, [0, 1, 2 * SECOND])
    boxes = stack(schedule, 8 * UNIT, 100, lambda _: 3 * UNIT)
    assert [(box.bottom / UNIT, box.top / UNIT) for box in boxes if box.call is last] == [(0, 1), (2, 3)]
