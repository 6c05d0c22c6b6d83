"""What loans cost the calls that have no ceiling: today's code beside the last commit that knew none.

Each figure is the median of 45 short turns. Calls per second are 1.00 of that commit's for one caller, and 0.99 for
1,000.
"""

import subprocess

from benchmarks._versions import both_versions
from benchmarks.beside_release import call_results
from benchmarks.harness import Result
from tests.support.checkout import CHECKOUT

_FIRST_FILE = "protocol/callsched_protocol/loans.py"


def run() -> list[Result]:
    adding = ["git", "log", "--diff-filter=A", "--format=%H", "--max-count=1", "--", _FIRST_FILE]
    with both_versions(subprocess.check_output(adding, cwd=CHECKOUT, text=True).strip() + "~") as versions:
        return call_results(versions, "that before loans", starts=3)
