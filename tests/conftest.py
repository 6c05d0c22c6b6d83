import importlib.util
import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from callsched_testbed.analysis.optimum.search import LAST_PYTHON_WITH_SOLVER
from tests.support.bytecode import compile_product
from tests.support.checkout import CHECKOUT

pytest_plugins = [f"tests.support.{name}" for name in ("files", "live", "postgres", "release", "shell")]

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


_NO_SOLVER_BUILD = "OR-Tools has no build for this Python"


def pytest_configure(config):
    if not hasattr(config, "workerinput"):  # once, before the workers start
        compile_product(CHECKOUT)


def pytest_runtest_setup(item):
    if item.get_closest_marker("solver") and importlib.util.find_spec("ortools") is None:
        has_build = sys.version_info[:2] <= LAST_PYTHON_WITH_SOLVER
        pytest.skip("OR-Tools is missing: pip install 'callsched[all]'" if has_build else _NO_SOLVER_BUILD)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    return _failed_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _failed_if_skipped_in_ci((yield))


def _failed_if_skipped_in_ci(report):
    if report.skipped and os.environ.get("CI") and _NO_SOLVER_BUILD not in report.longrepr[2]:
        report.outcome = "failed"
        report.longrepr = f"a skipped test fails in CI: {report.longrepr[2]}"
    return report


@pytest.fixture(scope="session")
def data():
    """The folder of real inputs, which are not part of the project."""
    folder = Path(os.environ.get("CALLSCHED_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the real inputs are missing: set CALLSCHED_TEST_DATA to their folder")
    return folder.resolve()
