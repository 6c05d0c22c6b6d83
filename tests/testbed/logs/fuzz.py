"""Fuzz one reader, starting from one of the samples or cases. It needs `pip install atheris`.

python -m tests.testbed.logs.fuzz zeek.log -max_total_time=120
"""

import io
import shutil
import sys
import tempfile
from contextlib import suppress

import atheris

from tests.support.checkout import CASES, SAMPLES

with atheris.instrument_imports(include=["callsched_controller", "callsched_protocol", "callsched_testbed"]):
    from callsched_controller.network.files import graphml, load_network, network_toml  # noqa: F401
    from callsched_protocol.errors import InputError
    from callsched_testbed.logs import LogOptions, read_log, write_log
    from callsched_testbed.logs.formats import asterisk, coflow, nfdump, vpc, zeek  # noqa: F401
    from callsched_testbed.logs.schedules import read_schedule


def unheard(remark):
    pass


def feed(data):
    sys.stdin = io.TextIOWrapper(io.BytesIO(data))


def try_network(data):
    feed(data)
    try:
        tree = load_network("-", spanning_tree=len(data) % 2 == 0, note=unheard)
    except InputError:
        return
    feed(network_toml(tree).encode())
    assert load_network("-", note=unheard).links() == tree.links()


def try_log(data):
    with suppress(InputError):
        feed(data)
        read_schedule("-", note=unheard)
    feed(data)
    options = LogOptions(skip_bad=len(data) % 2 == 0, bandwidth="0.5", must_fit=False)
    try:
        calls = read_log("-", None, options, note=unheard).calls
    except InputError:
        return
    write_log(calls, written := io.StringIO())
    feed(written.getvalue().encode())
    assert read_log("-", None, LogOptions(must_fit=False), note=unheard).calls == calls


if __name__ == "__main__":
    program, sample, *flags = sys.argv
    corpus = tempfile.mkdtemp()
    shutil.copy((SAMPLES if (SAMPLES / sample).exists() else CASES) / sample, corpus)
    target = try_network if sample.startswith(("network", "topology", "link-label")) else try_log
    atheris.Setup([program, corpus, "-timeout=10", *flags], target)
    atheris.Fuzz()
