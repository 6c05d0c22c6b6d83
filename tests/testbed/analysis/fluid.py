"""Elastic calls as a fluid, worked out anew at every moment in exact fractions. It shares no code with the loans."""

import math
from fractions import Fraction


def max_min_rates(network, calls, by_weight=False):
    """Call by call, what all get when loans grow alike, or else groups by weight; the highest priority first."""
    paths = {call.id: network.path(call.src, call.dst) for call in calls}
    rates = {call.id: Fraction(call.bandwidth) for call in calls}

    def room(link):
        return network.capacity(link) - sum(rate for name, rate in rates.items() if link in paths[name])

    def headroom(call):
        asked = call.ceiling or call.bandwidth
        if not isinstance(asked, int):
            asked = asked.fraction * min(map(network.capacity, paths[call.id]))
        return asked - rates[call.id]

    for priority in sorted({call.priority for call in calls}, reverse=True):
        growing = [call for call in calls if call.priority == priority]
        while growing := [call for call in growing if headroom(call) > 0 and all(map(room, paths[call.id]))]:
            groups = [call.group or call.src for call in growing]
            paces = {
                call.id: Fraction(network.weight(group), groups.count(group)) if by_weight else 1
                for call, group in zip(growing, groups, strict=True)
            }
            links = {link for name in paces for link in paths[name]}
            step = min(
                *(headroom(call) / paces[call.id] for call in growing),
                *(room(link) / sum(pace for name, pace in paces.items() if link in paths[name]) for link in links),
            )
            for name, pace in paces.items():
                rates[name] += step * pace
    return rates


def flow(log, starts_ns):
    """Each call's end, and its (time, rate) at its start and at each change. Ids are unique."""
    left = {call.id: call.bandwidth * call.duration_ns for call in log.calls}
    ends_ns, history = {}, {call.id: [] for call in log.calls}
    now = min(starts_ns.values())
    while True:
        for call in log.calls:
            if starts_ns[call.id] <= now and left[call.id] <= 0 and call.id not in ends_ns:
                ends_ns[call.id] = now
                history[call.id] = history[call.id] or [(now, call.bandwidth)]
        if len(ends_ns) == len(log.calls):
            return ends_ns, history
        active = [call for call in log.calls if starts_ns[call.id] <= now and call.id not in ends_ns]
        rates = max_min_rates(log.network, active)
        step = min(
            [start - now for start in starts_ns.values() if start > now]
            + [math.ceil(left[name] / rate) for name, rate in rates.items()]
        )
        for name, rate in rates.items():
            if not history[name] or history[name][-1][1] != rate:
                history[name].append((now, rate))
            left[name] -= rate * step
        now += step
