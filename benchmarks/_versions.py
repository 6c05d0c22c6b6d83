"""Today's code and the first release, taken from git, to run side by side in child processes."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping

from benchmarks.harness import Missing, Result
from tests.support.checkout import CHECKOUT
from tests.support.release import RELEASE, importing_from, unpack_release

Variables = Mapping[str, str]

_PRINT_RESULTS = """
import dataclasses, json, sys
from benchmarks.harness import results_of
print(json.dumps([dataclasses.asdict(result) for result in results_of(sys.argv[1])]))
"""


@contextlib.contextmanager
def both_versions(commit: str = RELEASE) -> Iterator[dict[str, Variables]]:
    """For "today" and "release", the variables under which Python imports that version."""
    with tempfile.TemporaryDirectory() as folder:
        if (release := unpack_release(folder, commit)) is None:
            raise Missing(f"this clone lacks the commit {commit}")
        yield {"today": importing_from(CHECKOUT), "release": release}


def released_results(benchmark: str) -> dict[str, Result]:
    """What the release's own benchmark of this name measures, here and now."""
    with both_versions() as versions:
        command = [sys.executable, "-c", _PRINT_RESULTS, benchmark]
        output = subprocess.check_output(command, env={**os.environ, **versions["release"], "PYTHONSAFEPATH": "1"})
    return {fields["measure"]: Result(**fields) for fields in json.loads(output)}
