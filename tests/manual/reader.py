"""Follows a page of the manual as a reader would: its `sh` blocks in order, in one folder.

A block whose first line is `# needs: …` says what a test lacks, and is left out. A command that runs until stopped
gets a terminal of its own, and must be the only command of its block or follow only such commands.
"""

import os
import re
import shutil
import sys
from pathlib import Path

import pytest

from tests.support.checkout import CHECKOUT
from tests.support.live import eventually

PAGES = ["README.md", *sorted(f"docs/{page.name}" for page in (CHECKOUT / "docs").glob("*.md"))]
PATH = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
NEEDS = "# needs: "

# What each says when it is ready.
_STAYING = {"broker": "is running", "controller": "serving", "record": "recording", "agent": "", "testbed": "export"}
_STAYS = re.compile(rf"callsched ({'|'.join(_STAYING)})\b(?!.*--compose)")
_PROGRAMS = ("rsync", "mosquitto_pub", "mosquitto_sub")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (CHECKOUT / page).read_text(), re.DOTALL | re.MULTILINE)


def commands(page):
    """The blocks that a test can run."""
    return [block for block in blocks(page, "sh") if not block.startswith(NEEDS)]


class Reader:
    """`shell` names the broker and the prefix. `replace` maps text to what a test uses for it, such as a free port."""

    def __init__(self, shell, replace=()):
        self.shell, self.folder, self.replace = shell, shell.folder, dict(replace)
        self.staying = {}  # by command
        for name in ("examples", "docs"):
            (self.folder / name).symlink_to(CHECKOUT / name)

    def follow(self, page):
        """Returns what each block has printed."""
        return [self.run(block) for block in commands(page)]

    def run(self, block):
        lines = block.replace("\\\n", " ").strip().splitlines()
        while lines and (stays := _STAYS.match(lines[0])):
            self._keep_running(stays[1], lines.pop(0))
        if not lines:
            return ""
        process = self.start("\n".join(lines))
        assert process.wait() == 0, f"{block}\n{process.err.read_text()}"
        return process.out.read_text()

    def start(self, script):
        for program in _PROGRAMS:
            if program in script and shutil.which(program) is None:
                pytest.skip(f"{program} is missing: .ci/run installs it")
        for text, ours in self.replace.items():
            script = script.replace(text, ours)
        return self.shell.start("-e", "-o", "pipefail", "-c", script, program=["bash"], env=PATH)

    def stop(self, command):
        """As with Ctrl-C in its terminal."""
        assert self.staying.pop(command).stop() == 0

    def _keep_running(self, command, line):
        if command in self.staying:
            self.stop(command)
        process = self.staying[command] = self.start(f"exec {line}")

        def is_ready():
            said = process.out.read_text() + process.err.read_text()
            assert process.process.poll() is None, f"{line}\n{said}"
            return _STAYING[command] in said

        eventually(is_ready)
