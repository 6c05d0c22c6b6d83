import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from callsched_protocol.operators.messages import OPERATOR_REQUEST
from tests.support.checkout import CHECKOUT

PATH = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (CHECKOUT / "docs" / page).read_text(), re.DOTALL | re.MULTILINE)


def test_the_documented_requests_are_valid():
    requests = map(OPERATOR_REQUEST.validate_json, blocks("operating.md", "json")[0].splitlines())
    assert [request.type for request in requests] == ["status", "resend", "cancel"]


@pytest.mark.parametrize(("src", "status"), [("lab", 1), ("office", 0)])
def test_shaping_touches_nothing_for_an_unlisted_destination_or_an_incoming_call(tmp_path, src, status):
    """benchmarks/shaped_link.py runs the rest of the script, in network namespaces."""
    terms = {"CALLSCHED_HOOK_NODE": "lab", "CALLSCHED_CALL_SRC": src, "CALLSCHED_CALL_DST": '.*" || 1 { "'}
    command = [CHECKOUT / "examples" / "shape.sh", "no-such-device", CHECKOUT / "examples" / "shape-sites.txt"]
    done = subprocess.run(command, env=os.environ | terms | {"SHAPE_STATE": str(tmp_path)}, capture_output=True)
    assert (done.returncode, b"is not in" in done.stderr) == (status, bool(status))
    assert list(tmp_path.iterdir()) == []
