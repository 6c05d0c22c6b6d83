import contextlib
import json
import os
import subprocess
import sys
import textwrap
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest

from callsched_controller.network import Star
from callsched_controller.settings import Settings
from callsched_protocol.amounts import parse_capacity
from callsched_testbed.local.brokers import find_mosquitto
from tests.support.command import CALLSCHED, callsched
from tests.support.live import PATIENCE, eventually
from tests.support.threaded import controller_in_thread

# p - q - r - s - t - u - v: the level-roots are s, then q and u.
CHAIN = "links = [" + ", ".join(f'{{ a = "{a}", b = "{b}" }}' for a, b in zip("pqrstu", "qrstuv", strict=True)) + "]"


@dataclass
class Background:
    process: subprocess.Popen
    out: Path
    err: Path

    def says(self, text):
        eventually(lambda: text in self.err.read_text())

    def lines(self):
        return self.out.read_text().split("\n")[:-1]

    def prints(self, line):
        eventually(lambda: line in self.lines() or self.process.poll() is not None)
        assert line in self.lines(), self.err.read_text()

    def output(self):
        """Of a process that must end well and complain of nothing."""
        assert (self.wait(), self.err.read_text()) == (0, "")
        return self.lines()

    def wait(self):
        return self.process.wait(PATIENCE)

    def stop(self):
        self.process.terminate()
        return self.wait()


class Shell:
    """The command line, pointed at one broker and prefix."""

    def __init__(self, broker, prefix, folder, variables):
        self.broker = broker
        self.folder = folder
        self.env = os.environ | {"CALLSCHED_BROKER": broker.url, "CALLSCHED_PREFIX": prefix} | variables
        self.started = []

    def __call__(self, *arguments, env=None, **options):
        return callsched(*arguments, env=self.env | (env or {}), cwd=self.folder, **options)

    def status(self, *arguments):
        return json.loads(self("status", "--json", *arguments).stdout)

    def python(self, script, *arguments, **options):
        """Start a user's program."""
        return self.start("-P", "-u", "-c", textwrap.dedent(script), *arguments, program=[sys.executable], **options)

    def start(self, *arguments, program=CALLSCHED, env=None, **options):
        out, err = (self.folder / f"{len(self.started)}.{name}" for name in ("out", "err"))
        with out.open("w") as stdout, err.open("w") as stderr:
            process = subprocess.Popen(
                [*program, *map(str, arguments)],
                env=self.env | (env or {}),
                cwd=self.folder,
                start_new_session=True,
                **{"stdin": subprocess.DEVNULL, "stdout": stdout, "stderr": stderr} | options,
            )
        self.started.append(Background(process, out, err))
        return self.started[-1]

    def close(self):
        for each in self.started:
            if each.process.poll() is None:
                for process in [*psutil.Process(each.process.pid).children(recursive=True), each.process]:
                    with contextlib.suppress(psutil.NoSuchProcess):
                        process.kill()
                each.process.wait()
        for each in self.started:
            assert "Traceback" not in each.err.read_text(), each.err.read_text()


@pytest.fixture
def shell_on(prefix, tmp_path, version_under_test):
    with contextlib.ExitStack() as stack:
        yield lambda broker: stack.enter_context(
            contextlib.closing(Shell(broker, prefix, tmp_path, version_under_test))
        )


@pytest.fixture(scope="session")
def any_broker(request):
    return request.getfixturevalue("mosquitto" if find_mosquitto() else "embedded")


@pytest.fixture
def shell(shell_on, any_broker):
    return shell_on(any_broker)


@pytest.fixture
def client(plain_client, any_broker):
    return plain_client(any_broker)


@pytest.fixture
def star(request, any_broker, prefix):
    """A controller of star:1 in a thread, for tests of the other commands: a process takes far longer to start.

    An indirect parameter gives it another capacity.
    """
    settings = Settings(Star(parse_capacity(getattr(request, "param", 1))))
    with controller_in_thread(settings, any_broker.url, prefix) as controller:
        yield controller


@pytest.fixture
def serve(start_controller, any_broker):
    return lambda *arguments, **options: start_controller(any_broker, "--state", "none", *arguments, **options)


@pytest.fixture
def stuck_pipe():
    """The writing end of a full pipe that nobody reads."""
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    with contextlib.suppress(BlockingIOError):
        while True:
            os.write(writing, bytes(4096))
    os.set_blocking(writing, True)
    yield writing
    os.close(reading)
    os.close(writing)


@pytest.fixture
def chain(tmp_path):
    (tmp_path / "chain.toml").write_text(CHAIN)
    return tmp_path / "chain.toml"
