from typing import get_type_hints

import pytest
import typer
import typer.main

from callsched.cli import load_app
from callsched.cli.options import time_option
from tests.support.command import callsched


@pytest.mark.parametrize(
    ("text", "seconds"),
    {
        "90": 90,
        "1e3": 1000,
        "90s": 90,
        "15m": 900,
        "6h": 21600,
        "2d": 172800,
        "1h30m": 5400,
        "1.5h": 5400,
        "250ms": 0.25,
    }.items(),
)
def test_a_length_of_time_may_have_units(text, seconds):
    assert time_option().parser(text) == seconds


@pytest.mark.parametrize("text", ["", "soon", "1h30", "30m1h", "5M", "-1", "-1s", "nan", "inf", "9" * 400 + "d"])
def test_anything_else_is_refused(text):
    with pytest.raises(typer.BadParameter):
        time_option().parser(text)


def test_no_option_takes_bare_seconds_alone():
    commands = list(typer.main.get_command(load_app()).commands.values())
    commands += [member for command in commands for member in getattr(command, "commands", {}).values()]
    hints = [get_type_hints(command.callback) for command in commands if command.callback]
    floats = {name for each in hints for name, hint in each.items() if hint in (float, float | None)}
    metavars = {option.name: option.metavar for command in commands for option in command.params}
    assert {name for name in floats if metavars[name] != "TIME"} == {"speed", "load", "rate", "tail"}


def test_units_reach_a_command_from_its_line_and_its_environment(tmp_path):
    (tmp_path / "log.csv").write_text("src,dst,bandwidth,duration,arrival\na,b,.5,100,0\na,b,1,1,1\na,b,.5,100,70\n")
    simulate = ["simulate", tmp_path / "log.csv", "--json"]
    in_seconds = callsched(*simulate, "--max-wait", 60).stdout
    assert callsched(*simulate, "--max-wait", "1m").stdout == in_seconds
    assert callsched(*simulate, env={"CALLSCHED_MAX_WAIT": "1m"}).stdout == in_seconds
    assert callsched(*simulate, "--max-wait", "2m").stdout != in_seconds
    assert "90s, 15m" in callsched(*simulate, "--max-wait", "1 fortnight", status=2).stderr
