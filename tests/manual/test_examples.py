import os
import subprocess

import pytest

from tests.support.checkout import CHECKOUT


@pytest.mark.parametrize(("src", "status"), [("lab", 1), ("office", 0)])
def test_shaping_touches_nothing_for_an_unlisted_destination_or_an_incoming_call(tmp_path, src, status):
    """benchmarks/shaped_link.py runs the rest of the script, in network namespaces."""
    terms = {"CALLSCHED_HOOK_NODE": "lab", "CALLSCHED_CALL_SRC": src, "CALLSCHED_CALL_DST": '.*" || 1 { "'}
    command = [CHECKOUT / "examples" / "shape.sh", "no-such-device", CHECKOUT / "examples" / "shape-sites.txt"]
    done = subprocess.run(command, env=os.environ | terms | {"SHAPE_STATE": str(tmp_path)}, capture_output=True)
    assert (done.returncode, b"is not in" in done.stderr) == (status, bool(status))
    assert list(tmp_path.iterdir()) == []
