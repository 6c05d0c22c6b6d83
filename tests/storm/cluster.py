"""Run the demos, a spare and short storms on three RabbitMQ nodes, with controllers and holders on different ones.

It takes the first `rabbitmq-server` on the PATH, or Debian's, and needs no root. A spare on another node than its
leader must take over a plain client's call. In the storms a node is killed and restarted, and no journal is lost.
"""

import argparse
import random
import re
import shutil
import sys
import tempfile
from pathlib import Path

from tests.storm.cluster_cases import CASES, Site
from tests.storm.command import duration, run_interruptibly
from tests.storm.layouts import LAYOUTS
from tests.storm.plan import draw_cluster_plan
from tests.storm.report import describe, totals
from tests.storm.storm import Interrupted, Storm
from tests.support.rabbitmq import find_rabbitmq, rabbitmq_cluster


def parse_arguments():
    parser = argparse.ArgumentParser(prog="python -m tests.storm.cluster", description=__doc__)
    parser.add_argument("--seconds", type=duration, default=20, help="of faults, in each storm")
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    parser.add_argument(
        "--layout", choices=LAYOUTS, action="append", help="may be repeated; by default per-root and standby"
    )
    return parser.parse_args()


def passes(case, nodes, interrupt):
    title, folder = case.__name__.replace("_", " "), Path(tempfile.mkdtemp(prefix="cluster-case-"))
    try:
        with Site(folder, interrupt) as site:
            case(nodes, site)
        for log in folder.glob("*.log"):
            assert b"Traceback" not in log.read_bytes(), f"{log.name} has a traceback"
    except AssertionError as error:
        if not interrupt.is_set():
            print(f"{title}: FAILED\n  {error}\n  logs: {folder}", flush=True)
            return False
    except Interrupted:
        pass
    shutil.rmtree(folder)
    if interrupt.is_set():
        raise Interrupted
    print(f"{title}: passed", flush=True)
    return True


def main(interrupt):
    arguments = parse_arguments()
    if not find_rabbitmq():
        sys.exit("RabbitMQ is missing: apt install rabbitmq-server")
    print("starting three nodes", flush=True)
    with rabbitmq_cluster() as nodes:
        print(re.search(r"RabbitMQ \S+ on Erlang \S+", nodes[0].output())[0], flush=True)
        verdicts = [passes(case, nodes, interrupt) for case in CASES]
        results = []
        for name in arguments.layout or ["per-root", "standby"]:
            plan = draw_cluster_plan(arguments.seed, LAYOUTS[name], arguments.seconds, [node.name for node in nodes])
            results.append(Storm(LAYOUTS[name], arguments.seed, interrupt, cluster=nodes).run(plan))
            print(describe(results[-1]), flush=True)
            if results[-1].logs:
                for node in nodes:
                    shutil.copy(node.log_file, results[-1].logs)
    print(totals(results))
    return 0 if all(verdicts) and not any(result.violations for result in results) else 1


if __name__ == "__main__":
    run_interruptibly(main)
