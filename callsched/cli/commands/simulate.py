from callsched.cli.app import app
from callsched.cli.inputs import LogInput, NetworkOptions, StartOption
from callsched.cli.options import JsonOption, grouped
from callsched.cli.policy_options import MaxWaitOption, PolicyOption
from callsched.cli.results import RatesOutOption, ScheduleOutOption, rates_written, results


@app.command()
@grouped
def simulate(
    network: NetworkOptions,
    log: LogInput,
    start: StartOption,
    policy: PolicyOption = "ls",
    max_wait: MaxWaitOption = None,
    out: ScheduleOutOption = None,
    as_json: JsonOption = False,
    rates: RatesOutOption = None,
) -> None:
    """Schedule a log on a virtual clock, as a controller would.

    \b
    Example:
      callsched simulate flows.csv --network campus.toml --policy dbls --out schedule.csv
    """
    from functools import partial

    from callsched_controller.scheduling.policies import policy_named
    from callsched_testbed.analysis import simulation
    from callsched_testbed.analysis.progress import simulation_progress

    name = policy_named(policy).name
    inputs = [log.log, network.network]
    with results(out, as_json, inputs, rates) as deliver, rates_written(rates, out, inputs) as on_rate:
        calls = start.read(log, network)
        with simulation_progress(len(calls.calls)) as progress:
            run = simulation.simulate(calls, name, max_wait, progress=partial(progress, name), on_rate=on_rate)
        deliver(run.schedule, run.summary)
