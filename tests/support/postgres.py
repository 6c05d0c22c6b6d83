"""A PostgreSQL server of the test's own, on loopback."""

import contextlib
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest


class Postgres:
    def __init__(self, folder, programs):
        self._folder, self._programs = folder, programs
        self._user = {"user": "postgres"} if os.geteuid() == 0 else {}  # it refuses to run as root
        if self._user:
            shutil.chown(folder, "postgres")
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        (folder / "password").write_text("s3cret-word")
        self.url = f"postgresql://callsched:s3cret-word@127.0.0.1:{self.port}/postgres"
        self._run("initdb", "--no-sync", "--username=callsched", "--pwfile=password", "--auth=scram-sha-256")

    def start(self):
        options = f"-p {self.port} -c listen_addresses=127.0.0.1 -c unix_socket_directories=''"
        self._run("pg_ctl", "start", "--wait", "--log=log", "--options", options)

    def crash(self, check=True):
        self._run("pg_ctl", "stop", "--wait", "--mode=immediate", check=check)

    def _run(self, program, *arguments, check=True):
        command = [self._programs / program, "-D", self._folder / "data", *arguments]
        subprocess.run(command, cwd=self._folder, check=check, capture_output=True, **self._user)


def find_postgres():
    """The folder of its programs. Debian keeps them off the PATH."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    return found and Path(found).resolve().parent


@contextlib.contextmanager
def private_postgres():
    programs = find_postgres() or pytest.skip("PostgreSQL is missing: apt install postgresql")
    with tempfile.TemporaryDirectory(prefix="callsched-postgres-") as folder:
        server = Postgres(Path(folder), programs)
        try:
            server.start()
            yield server
        finally:
            server.crash(check=False)
