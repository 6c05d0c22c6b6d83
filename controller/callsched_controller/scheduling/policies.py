"""The policies that can be chosen by name."""

from callsched_controller.scheduling import fair, orders
from callsched_controller.scheduling.policy import Policy
from callsched_protocol.errors import InputError, quoted

POLICIES = {policy.name: policy for policy in (orders.LS, orders.DBLS, orders.LLS, orders.LSL, fair.FAIR)}


def policy_named(name: str) -> Policy:
    if name not in POLICIES:
        raise InputError(f"there is no policy {quoted(name)}; choose one of {', '.join(POLICIES)}")
    return POLICIES[name]
