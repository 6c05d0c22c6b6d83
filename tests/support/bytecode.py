"""The tests start Python hundreds of times, and under PYTHONDONTWRITEBYTECODE each would compile all it imports."""

import compileall
from pathlib import Path

_FOLDERS = ("callsched", "protocol", "controller", "agents", "testbed")


def compile_product(checkout):
    """What is up to date is left alone, and what does not compile is left for its import to report."""
    for name in _FOLDERS:
        compileall.compile_dir(Path(checkout, name), quiet=2)
