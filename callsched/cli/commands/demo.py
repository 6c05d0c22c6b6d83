from enum import StrEnum
from typing import Annotated

import typer

from callsched.cli.app import app
from callsched.cli.options import JsonOption
from callsched.cli.policy_options import PolicyOption
from callsched.cli.results import ScheduleOutOption, results
from callsched.cli.testbed_options import ControllerOptions, HttpOption, SpeedOption, conclude, unless_interrupted


class Example(StrEnum):
    OFFICE = "office"
    SITES = "sites"


@app.command()
def demo(
    example: Annotated[
        Example, typer.Argument(help="A star with one controller, or a tree with one for each level-root.")
    ] = Example.OFFICE,
    policy: PolicyOption = "ls",
    speed: SpeedOption = 1,
    http: HttpOption = None,
    out: ScheduleOutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Watch calls fill a network's links, for about 15 seconds.

    It starts a broker, controllers and agents of its own, and needs nothing else installed.

    On the star, the elastic call `mirror` grows from 50M to 600M, and makes way as others come. Where standard error is
    no terminal, the picture is a line of counts each second.

    \b
    Example:
      callsched demo sites --speed 0.25 --http 8080
    """
    from callsched.cli.notes import Notes
    from callsched_protocol.topics import Topics
    from callsched_testbed.replay import replay
    from callsched_testbed.replay.demo import example_log, introduction
    from callsched_testbed.replay.picture import show_picture

    note, log = Notes(), example_log(example)
    plan = ControllerOptions(policy=policy, http=http).plan(log.network, "per-root", note)
    with results(out, as_json, inputs=[]) as deliver:
        for line in introduction(log, plan):
            note(line)
        played = unless_interrupted(replay(log, plan, None, Topics(), speed=speed, display=show_picture, note=note))
        deliver(played.schedule, played.summary)
    conclude(played)
