"""Kill, freeze, cut off and restart real processes, and check that holders never believed in more than a link has."""

import argparse
import itertools
import math
import random
from concurrent.futures import ThreadPoolExecutor

from tests.storm.command import duration, run_interruptibly
from tests.storm.layouts import LAYOUTS
from tests.storm.plan import draw_plan
from tests.storm.report import describe, totals
from tests.storm.storm import Storm

_LONGEST_STORM_SECONDS = 120


def parse_arguments():
    parser = argparse.ArgumentParser(prog="python -m tests.storm", description=__doc__)
    parser.add_argument("--seconds", type=duration, default=1800, help="of faults, shared among storms of up to 120 s")
    parser.add_argument("--seed", type=int, default=random.randrange(10**6), help="the first storm's")
    parser.add_argument("--layout", choices=LAYOUTS, help="by default each in turn")
    parser.add_argument("--jobs", type=int, default=1, choices=range(1, 65), metavar="N", help="storms at a time")
    parser.add_argument("--forget", action="store_true", help="make controllers forget, so a violation must be found")
    return parser.parse_args()


def main(interrupt):
    arguments = parse_arguments()
    layouts = [LAYOUTS[arguments.layout]] if arguments.layout else list(LAYOUTS.values())
    turns = 1 if arguments.forget else math.ceil(arguments.seconds / _LONGEST_STORM_SECONDS / len(layouts))
    seconds = arguments.seconds / turns / len(layouts)
    print(f"seed {arguments.seed}", flush=True)

    def run(layout, seed):
        storm = Storm(layout, seed, interrupt)
        result = storm.run_forgetting() if arguments.forget else storm.run(draw_plan(seed, layout, seconds))
        length = "--forget" if arguments.forget else f"--seconds {seconds!r}"
        again = f"\n  again: --layout {layout.name} --seed {seed} {length}" if result.violations else ""
        print(describe(result) + again, flush=True)
        return result

    with ThreadPoolExecutor(arguments.jobs) as threads:
        results = list(threads.map(run, layouts * turns, itertools.count(arguments.seed)))
    failed = sum(bool(result.violations) for result in results)
    print(f"{totals(results)}\nseed {arguments.seed}: violations in {failed} of {len(results)} storms")
    return 1 if failed else 0


if __name__ == "__main__":
    run_interruptibly(main)
