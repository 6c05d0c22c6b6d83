"""Bandwidth admission control for star and tree networks.

The names here are the public API. Each is imported when it is first used, so that an agent loads no solver or web
server, and the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from callsched_agents.agent import Agent as Agent
    from callsched_agents.blocking import BlockingAgent as BlockingAgent
    from callsched_agents.blocking import BlockingCall as BlockingCall
    from callsched_agents.call import Call as Call
    from callsched_agents.errors import CallLost as CallLost
    from callsched_agents.errors import CallRejected as CallRejected
    from callsched_controller.network.files import load_network as load_network
    from callsched_protocol.broker import Broker as Broker
    from callsched_protocol.errors import CallschedError as CallschedError
    from callsched_protocol.errors import InputError as InputError
    from callsched_protocol.errors import Unavailable as Unavailable
    from callsched_protocol.events import Event as Event
    from callsched_testbed.analysis.simulation import simulate as simulate
    from callsched_testbed.analysis.verification import verify as verify
    from callsched_testbed.logs import LogOptions as LogOptions
    from callsched_testbed.logs import read_log as read_log
    from callsched_testbed.logs.rates import read_rates as read_rates
    from callsched_testbed.logs.schedules import read_schedule as read_schedule
    from callsched_testbed.logs.schedules import write_schedule as write_schedule

_MODULES = {
    "Agent": "callsched_agents.agent",
    "BlockingAgent": "callsched_agents.blocking",
    "BlockingCall": "callsched_agents.blocking",
    "Broker": "callsched_protocol.broker",
    "Call": "callsched_agents.call",
    "CallLost": "callsched_agents.errors",
    "CallRejected": "callsched_agents.errors",
    "CallschedError": "callsched_protocol.errors",
    "Event": "callsched_protocol.events",
    "InputError": "callsched_protocol.errors",
    "LogOptions": "callsched_testbed.logs",
    "Unavailable": "callsched_protocol.errors",
    "load_network": "callsched_controller.network.files",
    "read_log": "callsched_testbed.logs",
    "read_rates": "callsched_testbed.logs.rates",
    "read_schedule": "callsched_testbed.logs.schedules",
    "simulate": "callsched_testbed.analysis.simulation",
    "verify": "callsched_testbed.analysis.verification",
    "write_schedule": "callsched_testbed.logs.schedules",
}

if not TYPE_CHECKING:  # a type checker would take any misspelt name for good
    __all__ = list(_MODULES)

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module 'callsched' has no attribute {name!r}")
        return getattr(importlib.import_module(_MODULES[name]), name)

    def __dir__() -> list[str]:
        return __all__
