import sys
from typing import Annotated

from callsched.cli.app import app
from callsched.cli.inputs import LogInput, NetworkOptions, StartOption
from callsched.cli.options import JsonOption, grouped, time_option
from callsched.cli.results import ScheduleOutOption, results


@app.command()
@grouped
def optimum(
    network: NetworkOptions,
    log: LogInput,
    start: StartOption,
    time_limit: Annotated[
        float,
        time_option(
            envvar="CALLSCHED_TIME_LIMIT",
            help="How long the solver may search. Ctrl-C ends the search early, and keeps its best schedule.",
        ),
    ] = 60,
    out: ScheduleOutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the shortest schedule of a log, knowing every duration in advance.

    It takes the floors of elastic calls, and lends nothing. Needs OR-Tools: pip install 'callsched[all]'

    The solver gets rounded numbers if bandwidths are finer than 1/3,603,600 of a link (down to 1/3,600 if times are
    very fine), or the makespan is over 2^46 of the log's finest time steps. Schedule and bound still hold, but a gap
    may remain. The simulations that come first do not count against --time-limit.

    \b
    Example:
      callsched generate lemma8 --length 4 | callsched optimum - --time-limit 10
    """
    from callsched_testbed.analysis.optimum import find_optimum, require_solver
    from callsched_testbed.analysis.progress import simulation_progress

    require_solver()
    with results(out, as_json, inputs=[log.log, network.network]) as deliver:
        calls = start.read(log, network)
        with simulation_progress(len(calls.calls)) as progress:
            found = find_optimum(calls, time_limit, progress=progress, note=lambda text: print(text, file=sys.stderr))
        deliver(found.schedule, found.summary)
    if found.why_unproven:
        print(found.why_unproven, file=sys.stderr)
