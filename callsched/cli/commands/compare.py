from callsched.cli.app import app
from callsched.cli.inputs import LogInput, NetworkOptions, StartOption
from callsched.cli.options import JsonOption, grouped
from callsched.cli.policy_options import HalfLifeOption, MaxWaitOption
from callsched.cli.results import print_json
from callsched_protocol.limits import DEFAULT_HALF_LIFE_SECONDS


@app.command()
@grouped
def compare(
    network: NetworkOptions,
    log: LogInput,
    start: StartOption,
    max_wait: MaxWaitOption = None,
    half_life: HalfLifeOption = DEFAULT_HALF_LIFE_SECONDS,
    as_json: JsonOption = False,
) -> None:
    """Simulate every policy on a log, side by side.

    \b
    Example:
      callsched generate poisson | callsched compare -
    """
    from callsched_testbed.analysis import simulation
    from callsched_testbed.analysis.printing import comparison_json, comparison_lines, print_lines
    from callsched_testbed.analysis.progress import simulation_progress

    calls = start.read(log, network)
    with simulation_progress(len(calls.calls)) as progress:
        summaries = simulation.compare(calls, max_wait, progress=progress, half_life=half_life)
    if as_json:
        print_json(comparison_json(summaries))
    else:
        print_lines(comparison_lines(summaries))
