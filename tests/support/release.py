"""The first release, taken from git, to run beside today's code."""

import os
import subprocess
from pathlib import Path

import pytest

from tests.support.bytecode import compile_product
from tests.support.checkout import CHECKOUT

RELEASE = "61e3ac0"

_PACKAGE_FOLDERS = (".", "protocol", "controller", "agents", "testbed")


def unpack_release(folder, commit=RELEASE):
    """Returns the variables under which Python imports the release, or None where git does not have it."""
    archive = subprocess.run(["git", "archive", commit], cwd=CHECKOUT, capture_output=True)
    if archive.returncode:
        return None
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return importing_from(folder)


def importing_from(folder):
    return {"PYTHONPATH": os.pathsep.join(str(Path(folder, name)) for name in _PACKAGE_FOLDERS)}


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    """Give it as `env` to a child process, which is then the release's."""
    folder = tmp_path_factory.mktemp("release")
    environment = unpack_release(folder) or pytest.skip(f"this clone lacks the commit {RELEASE}")
    compile_product(folder)
    return environment


@pytest.fixture
def version_under_test(request):
    """With CALLSCHED_TEST_RELEASE set, child processes are the release's: a test of a mended fault must then fail."""
    return request.getfixturevalue("release") if os.environ.get("CALLSCHED_TEST_RELEASE") else {}
