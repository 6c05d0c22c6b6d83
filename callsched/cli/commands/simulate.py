import sys

from callsched.cli.app import app
from callsched.cli.inputs import LogInput, NetworkOptions, StartOption
from callsched.cli.options import JsonOption, grouped
from callsched.cli.policy_options import HalfLifeOption, MaxWaitOption, PolicyOption
from callsched.cli.results import RatesOutOption, ScheduleOutOption, rates_written, results
from callsched_protocol.limits import DEFAULT_HALF_LIFE_SECONDS
from callsched_protocol.names import printable


@app.command()
@grouped
def simulate(
    network: NetworkOptions,
    log: LogInput,
    start: StartOption,
    policy: PolicyOption = "ls",
    max_wait: MaxWaitOption = None,
    half_life: HalfLifeOption = DEFAULT_HALF_LIFE_SECONDS,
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
    from callsched_testbed.analysis.groups import why_weights_are_idle
    from callsched_testbed.analysis.progress import simulation_progress

    name = policy_named(policy).name
    inputs = [log.log, network.network]
    with results(out, as_json, inputs, rates) as deliver, rates_written(rates, out, inputs) as on_rate:
        calls = start.read(log, network)
        if remark := why_weights_are_idle(calls, policy_named(name)):
            print(printable(remark), file=sys.stderr)
        with simulation_progress(len(calls.calls)) as progress:
            run = simulation.simulate(
                calls, name, max_wait, progress=partial(progress, name), on_rate=on_rate, half_life=half_life
            )
        deliver(run.schedule, run.summary)
