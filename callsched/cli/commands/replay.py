from typing import Annotated

import typer

from callsched.cli.app import app
from callsched.cli.broker_options import BrokerOptions
from callsched.cli.inputs import LogInput, NetworkOptions, StartOption
from callsched.cli.options import JsonOption, grouped
from callsched.cli.results import RatesOutOption, ScheduleOutOption, rates_written, results
from callsched.cli.testbed_options import ControllerOptions, SpeedOption, conclude, unless_interrupted


@app.command()
@grouped
def replay(
    network: NetworkOptions,
    log: LogInput,
    start: StartOption,
    mqtt: BrokerOptions,
    settings: ControllerOptions,
    speed: SpeedOption = 1,
    controllers: Annotated[
        str,
        typer.Option(metavar="K|per-root", help="How many controllers to start; 0 uses those running under --prefix."),
    ] = "1",
    out: ScheduleOutOption = None,
    as_json: JsonOption = False,
    rates: RatesOutOption = None,
) -> None:
    """Play a log through real agents, a broker and controllers.

    Without --broker, the embedded one is started. Exit 1 if a call was lost or a link overbooked.

    --lease counts real seconds, 600 by default; --max-wait and --half-life count the log's. All agents share one
    connection. Arrivals are held back while 4,000 calls, or those of 200 sources, are unanswered. A call that expires
    while it waits, or finds the waiting list full, asks again. A lost call stands in the schedule for as long as it
    ran.

    --json adds speed, kept_up, lost and feasible to the summary of simulate. --rates has the rates that the agents
    believed.

    \b
    Example:
      callsched replay flows.csv --network campus.toml --speed 10 --out schedule.csv
    """
    from callsched.cli.notes import Notes
    from callsched_testbed.replay import replay as play
    from callsched_testbed.replay.progress import show_progress

    note = Notes()
    inputs = [log.log, network.network]
    with results(out, as_json, inputs, rates) as deliver, rates_written(rates, out, inputs) as on_rate:
        address, topics = mqtt.address(), mqtt.topics()
        calls = log.read(network)
        plan = settings.plan(calls.network, controllers, note, least=0)
        if plan.assignments:
            calls.network = start.on(calls.network, log)
            start.explain(calls.network, calls.calls)
        elif start.start is not None:
            note("--start does not change controllers that are running already")
        broker = None if plan.assignments and mqtt.broker is None else address
        played = unless_interrupted(play(calls, plan, broker, topics, speed=speed, display=show_progress, note=note))
        deliver(played.schedule, played.summary)
        if on_rate is not None:
            for change in played.rates:
                on_rate(change)
    conclude(played)
