import json
from dataclasses import replace

import pytest
from hypothesis import given, settings

from callsched_controller.network import Tree
from callsched_protocol.amounts import UNIT
from callsched_protocol.errors import InputError
from callsched_testbed.analysis.groups import why_weights_are_idle
from callsched_testbed.analysis.printing import comparison_lines, summary_lines
from callsched_testbed.analysis.simulation import compare, simulate
from tests.support.command import callsched
from tests.support.small_logs import call, log_of, logs, seconds

WEIGHTED = Tree({("a", "b"): UNIT}, weights={"research": 3 * UNIT})


def starts(log, **options):
    return [seconds(row.start_ns) for row in simulate(log, "fair", **options).schedule]


def test_a_group_lasts_from_its_first_arrival_to_its_last_end_and_is_the_source_by_default():
    log = log_of(
        call("a", "b", arrival=3, group="job"),
        call("c", "b", arrival=1, duration=4, group="job"),
        call("d", "e", duration=2),
        call("f", "g", arrival=8, group="d"),
        call("h", "i"),
    )
    summary = simulate(log).summary
    figures = ["groups", "mean_group_time", "p50_group_time", "p99_group_time"]
    assert [summary.as_json()[figure] for figure in figures] == [3, 5, 5, 9]
    assert "group times    mean 5 s, p50 5 s, p99 9 s, of 3 groups" in summary_lines(summary)
    assert simulate(log_of()).summary.as_json()["mean_group_time"] == 0


def test_compare_shows_that_a_small_job_passes_a_large_one():
    summaries = compare(log_of(*[call("a", "b", group="large")] * 9, call("a", "b", group="small")))
    times = {summary.policy.name: seconds(summary.mean_group_time_ns) for summary in summaries}
    assert (times["ls"], times["fair"]) == (9.5, 6)
    _, _, heading, first, *_ = comparison_lines(summaries)
    assert first[: heading.index("mean group time") + len("mean group time")].endswith(" 9.5 s")


def test_weights_split_a_link():
    log = log_of(
        *[call("a", "b", group=group) for group in ("backups", "research") for _ in range(40)], network=WEIGHTED
    )
    assert sum(start < 40 for start in starts(log)[40:]) == 30


def test_service_fades_by_the_half_life():
    log = log_of(
        call("a", "b", duration=10, group="early"),
        call("a", "b", arrival=99, group="late"),
        call("a", "b", arrival=100, group="late"),
        call("a", "b", arrival=100, group="early"),
    )
    assert starts(log)[2:] == [100, 101]
    assert starts(log, half_life=5)[2:] == [101, 100]
    assert len({compare(log, half_life=time)[-1].as_json()["p50_group_time"] for time in (5, 500)}) == 2


@pytest.mark.parametrize("half_life", [0, -1, float("nan"), float("inf")])
def test_a_half_life_out_of_range_is_refused(half_life):
    with pytest.raises(InputError, match="half_life is between"):
        simulate(log_of(), "fair", half_life=half_life)


@pytest.mark.parametrize(("rivals_service", "order"), [(9, [51, 50]), (11, [50, 51])])
def test_a_loan_counts_as_service_up_to_the_end_of_its_call(rivals_service, order):
    """The borrower's floor comes to 1, and with its loan to 10."""
    log = log_of(
        call("a", "b", "0.1", duration=100, ceiling="1", group="borrower"),
        call("c", "d", duration=rivals_service, group="rival"),
        call("a", "b", arrival=50, group="borrower"),
        call("a", "b", arrival=50, group="rival"),
    )
    assert starts(log)[2:] == order


@settings(max_examples=40)
@given(logs(most_calls=9))
def test_ls_makes_the_schedule_of_fair_from_the_calls_in_the_order_of_their_starts(log):
    """This is why the ratios for a list in any order hold."""
    schedule = sorted(simulate(log, "fair").schedule, key=lambda row: row.start_ns)
    assert simulate(replace(log, calls=[row.as_logged() for row in schedule])).schedule == schedule


def test_weights_that_change_nothing_are_pointed_out():
    def remark(group, policy, network=WEIGHTED):
        run = simulate(log_of(call("a", "b", group=group), network=network), policy)
        return why_weights_are_idle(run.log, run.policy)

    assert "only under --policy fair" in remark("research", "ls")
    assert "such as 'research'" in remark("Research", "fair")
    assert remark("research", "fair") is remark("research", "ls", Tree({("a", "b"): UNIT})) is None


def test_the_commands_pass_groups_weights_and_the_half_life_on(tmp_path):
    (tmp_path / "net.toml").write_text('links = [{ a = "a", b = "b" }]\nweights = { x = 3 }\n')
    log = "src,dst,bandwidth,duration,arrival,group\na,b,1,30,0,x\na,b,1,1,99,y\na,b,1,1,100,y\na,b,1,1,100,x\n"
    options = ["-", "--network", tmp_path / "net.toml", "--half-life", "5s"]
    assert "only under --policy fair" in callsched("simulate", *options, input=log).stderr
    done = callsched("simulate", *options, "--policy", "fair", "--out", "-", input=log)
    assert done.stdout.endswith("4,a,b,1,100,100,101,x\n")
    assert json.loads(callsched("compare", *options, "--json", input=log).stdout)["fair"]["p50_group_time"] == 3
