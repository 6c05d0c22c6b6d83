"""The whole Facebook hour, simulated, verified and drawn. The figures expected were counted apart from callsched."""

import json
import tempfile
from pathlib import Path

from benchmarks.harness import CALLSCHED, MEGABYTE, Missing, Result, real_input, run_child


def run() -> list[Result]:
    with tempfile.TemporaryDirectory() as folder:
        return _facebook_hour(Path(folder))


def _facebook_hour(folder: Path) -> list[Result]:
    log, schedule, page = real_input("logs/FB2010-1Hr-150-0.txt"), folder / "hour.csv", folder / "hour.html"
    simulation = run_child([*CALLSCHED, "simulate", log, "--out", schedule, "--json"])
    summary = json.loads(simulation.output)
    run_child([*CALLSCHED, "verify", schedule, "--log", log, "--exact"])
    run_child([*CALLSCHED, "report", schedule, "--network", "star:1G", "--out", page])
    return [
        _exactly("Facebook hour: calls", summary["calls"], 701_486, ""),
        _exactly("Facebook hour: makespan under ls", round(summary["makespan"], 3), 6255.253, "s"),
        _exactly("Facebook hour: largest link load", round(summary["busiest_links"][0]["load"], 3), 5437.648, "s"),
        _exactly("Facebook hour: mean wait", round(summary["mean_wait"], 1), 324.3, "s"),
        _exactly("Facebook hour: most calls waiting", summary["peak_waiting"], 136_113, ""),
        Result("Facebook hour: peak memory", [simulation.peak_bytes / 2**30], "GiB", at_most=1),
        Result("Facebook hour: simulated time over real time", [summary["makespan"] / simulation.seconds]),
        Result("Facebook hour: the report", [page.stat().st_size / MEGABYTE], "MB", at_most=10),
        Result("Facebook hour: links in the report, once Chromium has drawn it", [_links_drawn(page)], "", at_least=1),
    ]


def _links_drawn(report: Path) -> int:
    import pytest

    from tests.support.browser import chromium, visit

    try:
        with chromium() as browser, visit(browser, report.as_uri()) as page:
            page.wait_for_selector("body[data-drawn]")
            return page.locator("option").count()
    except pytest.skip.Exception as reason:
        raise Missing(str(reason)) from None


def _exactly(measure: str, found: float, expected: float, unit: str) -> Result:
    return Result(measure, [found], unit, at_most=expected, at_least=expected)
