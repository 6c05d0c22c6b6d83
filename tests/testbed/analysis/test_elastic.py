import copy
import io
import json
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from callsched_controller.scheduling.policies import POLICIES
from callsched_protocol.amounts import UNIT, parse_bandwidth
from callsched_protocol.times import SECOND
from callsched_testbed.analysis.optimum import find_optimum
from callsched_testbed.analysis.simulation import simulate
from callsched_testbed.analysis.verification import verify
from callsched_testbed.logs.log import Elastic, RateChange
from callsched_testbed.report import write_report
from tests.support.command import callsched
from tests.support.small_logs import STAR, any_logs, call, log_of, seconds
from tests.testbed.analysis.fluid import flow, max_min_rates

CEILINGS = [None, *map(parse_bandwidth, ["100%", "100%", "50%", "0.3", "2/3", "5"])]


@st.composite
def elastic_logs(draw):
    floors = ["0.1", "0.1", "1/7", "1/4", "1/3", "0.51", "1"]
    log = draw(any_logs(most_calls=9, bandwidths=floors, durations=(1, 2, 3, 7, 0)))
    return replace(log, calls=[replace(each, ceiling=draw(st.sampled_from(CEILINGS))) for each in log.calls])


def with_rates(log, *arguments):
    rates = []
    return simulate(log, *arguments, on_rate=rates.append), rates


def backup_and_feed():
    """The backup has 4 to send. It makes way for the feed from 1 s to 3 s."""
    log = log_of(call("a", "b", "1/4", duration=16), call("a", "c", "1/2", duration=2, arrival=1))
    log.calls[0].ceiling = UNIT
    return log


@pytest.mark.parametrize("policy", [name for name, policy in POLICIES.items() if not policy.by_service])
@settings(max_examples=60)
@given(log=elastic_logs(), max_wait=st.sampled_from([None, None, 1]))
def test_a_naive_fluid_has_the_same_rates_and_ends(policy, log, max_wait):
    run, rates = with_rates(log, policy, max_wait)
    ends_ns, history = flow(log, {row.id: row.start_ns for row in run.schedule})
    assert {row.id: row.end_ns for row in run.schedule} == ends_ns
    assert {name: [(each.time_ns, each.rate) for each in rates if each.id == name] for name in history} == history

    fixed = [
        replace(logged, ceiling=None, duration_ns=row.end_ns - row.start_ns)
        for logged, row in zip(log.calls, run.schedule, strict=True)
    ]
    same_teardowns = simulate(replace(log, calls=fixed), policy, max_wait).schedule
    assert [replace(row, elastic=None) for row in run.schedule] == same_teardowns

    assert verify(run.schedule, log.network, log, exact=True, rates=rates) == []
    assert verify(run.schedule, log.network, log, exact=True) == []
    assert run.summary.lower_bound_ns <= run.summary.makespan_ns
    assert all(run.summary.use_of(load) <= 1 for load in run.summary.busiest_links)


@settings(max_examples=60)
@given(log=elastic_logs(), data=st.data())
def test_under_fair_a_naive_fluid_has_the_same_rates_at_every_moment(log, data):
    """But for rounding, since weights lead off the grid of amounts. That may move an end, so ends are verified."""
    log.network = copy.copy(log.network)
    log.network.weights = {"x": 3 * UNIT, "y": UNIT // 2}
    for each in log.calls:
        each.group = data.draw(st.sampled_from(["x", "y", "z", None]))
    run, rates = with_rates(log, "fair")
    for now in {time_ns for row in run.schedule for time_ns in (row.start_ns, row.end_ns)}:
        active = [each for each, row in zip(log.calls, run.schedule, strict=True) if row.start_ns <= now < row.end_ns]
        told = {change.id: change.rate for change in rates if change.time_ns <= now}
        for name, rate in max_min_rates(log.network, active, by_weight=True).items():
            assert abs(told[name] - rate) < UNIT // 10**9
    assert verify(run.schedule, log.network, log, exact=True, rates=rates) == []


def test_a_call_grows_and_makes_way():
    run, rates = with_rates(backup_and_feed())
    told = [(seconds(time_ns), name, rate / UNIT) for time_ns, _, name, rate in rates]
    assert told == [(0, "1", 1), (1, "1", 0.5), (1, "2", 0.5), (3, "1", 1)]
    summary = run.summary.as_json()
    assert (summary["makespan"], summary["lower_bound"], summary["proven_ratio"]) == (5, 5, None)


def test_the_bound_is_not_rounded_up_and_no_ratio_is_claimed_when_calls_borrow():
    log = log_of(*[call("a", "b", "0.6", duration=10)] * 2)
    log.calls[0].ceiling = log.calls[1].ceiling = parse_bandwidth("0.8")
    summary = simulate(log).summary
    assert summary.makespan_ns == summary.lower_bound_ns == 15 * SECOND
    assert summary.guarantee.ratio is None
    assert "at the floors" in summary.guarantee.reason


def test_the_optimum_says_that_it_takes_the_floors():
    pytest.importorskip("ortools")
    notes, log = [], backup_and_feed()
    found = find_optimum(log, note=notes.append)
    assert (found.summary.makespan_ns, found.summary.optimal) == (16 * SECOND, True)
    assert "takes the floors" in notes[0]
    assert verify(found.schedule, log.network, log, exact=True) == []


@pytest.mark.parametrize(
    ("place", "change", "kind", "says"),
    [
        (1, RateChange(SECOND + 1, "a", "1", UNIT // 2), "overbooked", "overbooked at 1 s"),
        (3, RateChange(3 * SECOND - 1, "a", "1", UNIT), "overbooked", "when call '1' of 'a' borrows"),
        (3, RateChange(3 * SECOND + 1, "a", "1", UNIT), "short", "sends 15.999999998 s of its floor"),
        (1, RateChange(SECOND, "a", "1", UNIT // 5), "rate", "below its floor"),
        (0, RateChange(0, "a", "1", 2 * UNIT), "rate", "above its ceiling"),
        (2, RateChange(SECOND, "a", "2", UNIT), "rate", "and no ceiling"),
        (2, RateChange(0, "a", "2", UNIT // 2), "rate", "is active from 1 s to 3 s"),
        (2, RateChange(SECOND, "b", "2", UNIT // 2), "rate", "not in the schedule"),
    ],
)
def test_one_wrong_rate_is_found(place, change, kind, says):
    run, rates = with_rates(backup_and_feed())
    rates[place] = change
    first = verify(run.schedule, STAR, rates=rates)[0]
    assert first.kind == kind
    assert says in first.message


@pytest.mark.parametrize(
    ("damage", "says"),
    [
        ({"end_ns": 5 * SECOND - 1}, "cannot have carried"),
        ({"elastic": Elastic(UNIT // 2, 16 * SECOND)}, "even at its ceiling"),
        ({"elastic": Elastic(UNIT, 15 * SECOND)}, "sends 15 s of its floor, but in the log 16 s"),
        ({"elastic": None}, "lasts 5 s, but in the log 16 s"),
    ],
)
def test_an_amount_that_was_not_sent_is_found_without_rates(damage, says):
    log = backup_and_feed()
    backup, feed = simulate(log).schedule
    (violation,) = verify([replace(backup, **damage), feed], STAR, log)
    assert says in violation.message


def test_a_schedule_may_not_raise_a_ceiling_of_its_log():
    log = backup_and_feed()
    schedule = simulate(log).schedule
    log.calls[0].ceiling = UNIT // 2
    assert [str(each) for each in verify(schedule, STAR, log)] == [
        "call '1' of 'a' has a ceiling of 1, but in the log 0.5"
    ]


def test_the_report_draws_loans_only_when_it_has_the_rates():
    def page_and_link(rates):
        out = io.StringIO()
        assert write_report(run.schedule, STAR, out, "night", rates) == []
        page, _, rest = out.getvalue().partition('id="data">')
        return page, json.loads(rest.partition("</script>")[0])["links"][0]

    run, rates = with_rates(backup_and_feed())
    page, link = page_and_link(rates)
    assert "100% of the makespan" in page
    assert (link["calls"], link["loans"], set(link["use"])) == (2, 3, {1})
    page, link = page_and_link(None)
    assert "only the floors" in page
    assert (link["loans"], set(link["use"])) == (0, {0.25, 0.75})


def test_the_commands_pass_ceilings_and_rates_on(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text("id,src,dst,bandwidth,duration,ceiling\n=x,a,b,1/4,16,\ny,a,c,1/2,2,50%\n")
    done = callsched("simulate", "log.csv", "--ceiling", "100%", "--out", "out.csv", "--rates", "-")
    assert done.stdout == "time,src,id,rate\n0,a,'=x,0.5\n0,a,y,0.5\n2,a,'=x,1\n"
    assert (tmp_path / "out.csv").read_text().splitlines()[1] == "'=x,a,b,0.25,0,0,5,1,16"
    callsched("verify", "out.csv", "--log", "log.csv", "--exact", "--rates", "-", input=done.stdout)
    late = done.stdout.replace("2,a", "3,a")
    assert "sends 14 s of its floor" in callsched("verify", "out.csv", "--rates", "-", input=late, status=1).stdout
    assert "same file" in callsched("simulate", "log.csv", "--out", "x", "--rates", "./x", status=2).stderr
