"""Whether the rates that holders use are max-min fair, judged by the definition and not by working them out."""

from collections import Counter, defaultdict
from functools import partial

from callsched_controller.engine.calls import WAITING
from callsched_protocol.amounts import UNIT, parse_bandwidth
from callsched_protocol.times import SECOND

_ROUNDING = UNIT // 10**30


def come_to_rest(world, transfers):
    """Keep every call going until the loans are fair. Returns how many are then lent anything."""
    world.holds_calls_open = True
    assert world.poll(lambda: not _unfairness(world, transfers), 40 * SECOND), _unfairness(world, transfers)
    world.holds_calls_open = False
    return Counter(
        {"loans at rest": sum(transfer.is_sending and getattr(transfer, "loan", 0) > 0 for transfer in transfers)}
    )


def _reserved(world):
    """Under `lsl` a call keeps the floors that it has been granted while it waits for the rest of its path."""
    reserved = Counter()
    if world.settings.policy.by_levels:
        waiting = {(call.src, call.id) for call in world.live_calls() if call.state is WAITING}
        for leg in (leg for engine in world.engines() for leg in engine.peers.grants()):
            for load in leg.route.loads if (leg.src, leg.id) in waiting else ():
                reserved[load.account] += leg.bandwidth
    return reserved


def _unfairness(world, transfers):
    network, users, reserved = world.network, defaultdict(list), _reserved(world)
    borrowers = {
        transfer: network.path(transfer.agent.node, transfer.dst)
        for transfer in transfers
        if transfer.is_sending and getattr(transfer, "borrowing", None)
    }
    for transfer, path in borrowers.items():
        for link in path:
            users[link].append(transfer)

    def is_full(link):
        return world.in_use[link] + reserved[link] >= network.capacity(link) - _ROUNDING

    def yields_to(transfer, other):
        """Under `fair`. What is due between groups depends on their other links too, and is tested apart."""
        own, theirs = transfer.holding, other.holding
        if own.priority != theirs.priority:
            return theirs.priority > own.priority or other.loan <= _ROUNDING
        return (own.group or transfer.node) != (theirs.group or other.node) or other.loan <= transfer.loan + _ROUNDING

    def is_bottleneck(link, transfer):
        """It is full, and nobody on it has anything that this call has more right to."""
        own = transfer.holding.priority
        if world.settings.policy.by_service:
            return is_full(link) and all(map(partial(yields_to, transfer), users[link]))
        most = [transfer.loan if other.holding.priority == own else 0 for other in users[link]]
        has_right = (
            other.holding.priority > own or other.loan <= fair + _ROUNDING
            for other, fair in zip(users[link], most, strict=True)
        )
        return is_full(link) and all(has_right)

    for transfer, path in borrowers.items():
        asked = parse_bandwidth(transfer.borrowing.ceiling)
        spare = (
            network.ceiling(transfer.agent.node, transfer.dst, transfer.bandwidth, asked)
            - transfer.bandwidth
            - transfer.loan
        )
        if spare < 0 or (spare and not any(is_bottleneck(link, transfer) for link in path)):
            return f"the loan of {transfer.holding.id}, {transfer.loan / UNIT}, is not max-min fair"
    return None
