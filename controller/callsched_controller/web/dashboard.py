"""What the dashboard shows. It asks all controllers as an operator would, and only while a page is open."""

import asyncio
import json
from collections.abc import Iterable
from typing import Any

from callsched_controller.network import HUB, Link, Network, Tree
from callsched_controller.network.timetables import Line
from callsched_controller.service.controller import Controller
from callsched_controller.web.health import trouble_of
from callsched_protocol.operators.inquiry import Inquiry
from callsched_protocol.operators.view import View
from callsched_protocol.presence import Presence

CALLS_SHOWN = 50
ENDED_SHOWN = 20
GROUPS_SHOWN = 20
LINKS_DRAWN = 300

_GROUPS_ASKED_FOR = 200  # one may be among the busiest of all, and not among those of each controller
_REFRESH_SECONDS = 0.4
_PATIENCE_SECONDS = 3


class Dashboard:
    def __init__(self, controller: Controller) -> None:
        self.inquiry = Inquiry(controller.connection, controller.topics, self._controllers)
        self._controller = controller
        self._asking = asyncio.Lock()
        self._latest = b""
        self._stale_at = 0.0

    async def picture(self) -> bytes:
        """As JSON. All open pages share one."""
        loop = asyncio.get_running_loop()
        async with self._asking:
            if loop.time() >= self._stale_at:
                view = await self.inquiry.status(
                    calls=CALLS_SHOWN,
                    links=2 * LINKS_DRAWN,
                    ended=ENDED_SHOWN,
                    groups=_GROUPS_ASKED_FOR,
                    timeout=_PATIENCE_SECONDS,
                )
                self._latest = json.dumps(self._with_own_knowledge(view)).encode()
                self._stale_at = loop.time() + view.pause(_REFRESH_SECONDS)
        return self._latest

    def _with_own_knowledge(self, view: View) -> dict[str, Any]:
        status, is_answered, own = view.as_json(), bool(view.reports), self._controller.settings.network
        if (network := network_to_draw(own, view, status)) is None:
            network = own
            status["warnings"].append("the picture is of this controller's network, which is not the one in force")
        if not is_answered:
            silence = "no controller answers; check that the broker's ACL lets controllers ask as operators"
            status["warnings"] = [trouble_of(self._controller) or silence]
        status["groups_omitted"] += len(status["groups"][GROUPS_SHOWN:])
        del status["groups"][GROUPS_SHOWN:]
        drawn = links_to_draw(network, [(link["a"], link["b"]) for link in status["links"]])
        duplex = [lower for upper, lower in drawn if network.is_duplex((upper, lower))]
        tree = {"centre": network.centre, "links": drawn, "duplex": duplex, "size": len(network.links()) or None}
        return status | {"answered": is_answered, "prefix": self._controller.topics.prefix, "tree": tree}

    def _controllers(self) -> dict[str, Presence]:
        controller = self._controller
        if not controller.connection.is_connected:
            return {}
        own = Presence("up" if controller.membership.is_up else "standby", sorted(controller.settings.roots))
        return controller.membership.others | {controller.name: own}


def network_to_draw(own: Network, view: View, status: dict[str, Any]) -> Network | None:
    """A standby's own network may not be the one in force. None if the reports do not give all of that either."""
    in_force = {report.network for report in view.reports.values() if report.network}
    if not in_force or own.shape_digest in in_force:
        return own
    if status["partial"] or status["omitted"]["links"]:
        return None
    duplex = {(min(ends := (link["a"], link["b"])), max(ends)): link["duplex"] for link in status["links"]}
    try:
        return Tree(dict.fromkeys(duplex, 1), lines={link: Line(1) for link in duplex if duplex[link]})
    except ValueError:  # an idle open star, or controllers that differ
        return None


def links_to_draw(network: Network, busiest_first: Iterable[Link]) -> list[Link]:
    """Each with its upper end first. Of a large tree: the busiest links, and those that join them to the centre."""
    if not isinstance(network, Tree):
        return list(dict.fromkeys((HUB, b if a == HUB else a) for a, b in busiest_first))[:LINKS_DRAWN]
    if len(network.links()) <= LINKS_DRAWN:
        return list(network.links())
    parents: dict[str, str] = {}
    for link in busiest_first:
        node = max(link, key=network.depth) if all(end in network for end in link) else network.centre
        if network.depth(node) > LINKS_DRAWN:
            continue
        way_up = {}
        while node != network.centre and node not in parents:
            way_up[node] = network.parent[node]
            node = network.parent[node]
        if len(parents) + len(way_up) <= LINKS_DRAWN:
            parents |= way_up
    return [(parent, child) for child, parent in parents.items()]
