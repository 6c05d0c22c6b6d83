"""The examples that `callsched demo` plays."""

from callsched_controller.network.files import load_network
from callsched_protocol.amounts import parse_bandwidth, parse_capacity
from callsched_protocol.times import SECOND
from callsched_testbed.analysis.printing import counted
from callsched_testbed.local.plan import Plan
from callsched_testbed.local.shipped import shipped
from callsched_testbed.logs import read_log
from callsched_testbed.logs.log import Log, LoggedCall

_ELASTIC_CALLS = {
    "office": [
        LoggedCall("mirror", "database", "render", parse_capacity("50M"), 70 * SECOND, 0, 0, parse_bandwidth("100%"))
    ]
}


def example_log(name: str) -> Log:
    log = read_log(shipped(f"examples/{name}.csv"), load_network(str(shipped(f"examples/{name}.toml"))))
    log.calls += _ELASTIC_CALLS.get(name, [])
    return log


def introduction(log: Log, plan: Plan) -> list[str]:
    who = "the controller admits" if len(plan.assignments) == 1 else f"{len(plan.assignments)} controllers admit"
    return [
        f"Agents ask over MQTT for {counted(len(log.calls), 'call')}, and {who} each one as soon as",
        "every link on its path has room. Only its agent knows how long a call will last.",
        *(
            f"{call.id} has a ceiling: it borrows what the others leave, and makes way when they come."
            for call in log.calls
            if call.ceiling is not None
        ),
    ]
