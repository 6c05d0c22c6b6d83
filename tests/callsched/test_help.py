import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main
from typer.testing import CliRunner

from callsched.cli import load_app

app = load_app()


def leaves(command, words=()):
    members = getattr(command, "commands", {})
    yield from [] if members else [(words, command)]
    for name, member in members.items():
        yield from leaves(member, (*words, name))


COMMANDS = {" ".join(words): each for words, each in leaves(typer.main.get_command(app)) if not each.hidden}


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_whose_options_exist(name):
    _, found, examples = CliRunner().invoke(app, [*name.split(), "--help"]).output.partition("Example")
    assert found
    example = re.search(rf"callsched {name}\b[^\n|']*", examples)
    assert example, examples
    known = {option for parameter in COMMANDS[name].params for option in (*parameter.opts, *parameter.secondary_opts)}
    assert set(re.findall(r"(?<= )--[a-z][a-z-]+(?=[ =]|$)", example[0].partition(" -- ")[0])) <= known


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("sta", "status"), ("run --on-lost c", "continue")],
)
def test_bash_completes_commands_and_values(typed, offered):
    if shutil.which("bash") is None:
        pytest.skip("bash is missing: apt install bash")
    script = f"""
        eval "$(callsched --show-completion; :)"
        COMP_WORDS=(callsched {typed}) COMP_CWORD={len(typed.split())}
        _callsched_completion callsched
        echo "${{COMPREPLY[@]}}"
    """
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    assert subprocess.check_output(["bash", "-c", script], env=os.environ | {"PATH": path}, text=True).split() == [
        offered
    ]
