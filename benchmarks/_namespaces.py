"""Measuring in network namespaces of our own, so that none of the machine's devices is touched."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

from benchmarks.harness import Missing

Samples: TypeAlias = dict[str, list[float]]

_ISOLATED = ["unshare", "--user", "--map-root-user", "--net"]


def measured_apart(measure: Callable[[], Samples]) -> Samples:
    """Calls a module's function in a process that has no network, and may make one."""
    environment = os.environ | {"PATH": f"{os.environ['PATH']}:/usr/sbin:/sbin"}
    if not all(shutil.which(program, path=environment["PATH"]) for program in ("unshare", "nsenter", "ip", "tc")):
        raise Missing("it needs Linux, and: apt install iproute2 util-linux")
    if subprocess.run([*_ISOLATED, "true"], capture_output=True, check=False).returncode:
        raise Missing("this user may not make network namespaces")
    script = f"import {__name__} as here, {measure.__module__} as there; here.print_samples(there.{measure.__name__})"
    inside = [*_ISOLATED, sys.executable, "-c", script]
    samples: Samples | str = json.loads(subprocess.check_output(inside, env=environment, cwd=Path(__file__).parents[1]))
    if isinstance(samples, str):
        raise Missing(samples)
    return samples


def print_samples(measure: Callable[[], Samples]) -> None:
    try:
        print(json.dumps(measure()))
    except Missing as reason:
        print(json.dumps(str(reason)))


@contextlib.contextmanager
def host(command: Sequence[str]) -> Iterator[int]:
    """The process id of a command in a new namespace. It must print a line when ready, and end with its input."""
    with subprocess.Popen(["unshare", "--net", *command], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        process.stdout.readline()
        yield process.pid
