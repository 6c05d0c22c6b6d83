"""What another controller's announcement means for one with our settings, and what the broker says when we die."""

from callsched_controller.settings import PEER_PROTOCOL, Settings
from callsched_protocol.errors import quoted
from callsched_protocol.presence import PRESENCE, Presence
from callsched_protocol.topics import Topics

NEWER = ", and a newer version of callsched"  # after the policy's name, which a controller of the first release prints

_WILL_BYTES = 65_535
_REMEDY = "use the same, or another --prefix"


def last_will(settings: Settings, topics: Topics, name: str) -> tuple[str, bytes]:
    """With as many of the roots as MQTT has room for."""
    roots = sorted(settings.roots)
    while len(payload := PRESENCE.dump_json(Presence("down", roots))) > _WILL_BYTES:
        roots = roots[: len(roots) // 2]
    return topics.of("controller", name), payload


def overlaps(settings: Settings, other: Presence) -> bool:
    """On another tree, any link may be one of ours."""
    return other.network not in ("", settings.network.shape_digest) or not settings.roots.isdisjoint(other.roots)


def difference(settings: Settings, other: Presence, *, counts_capacities: bool) -> str | None:
    """Why the two cannot run together, and after a semicolon what to do."""
    if (policy := other.policy.removesuffix(NEWER)) != settings.policy.name:
        return f"has the policy {quoted(policy)}, and ours is {quoted(settings.policy.name)}; {_REMEDY}"
    if other.network != settings.network.shape_digest:
        return (
            f"has a different network: its nodes, links or --duplex differ from ours; {_REMEDY}. "
            "To change the tree, give the running controllers the new file and SIGHUP first"
        )
    if other.protocol < PEER_PROTOCOL and not settings.is_central:
        return (
            "is of an older version, which cannot share a tree with this one; to upgrade, stop all controllers and "
            "start the new version with the same journals. Calls go on if that takes under half a lease"
        )
    if counts_capacities and other.capacities != settings.network.capacity_digest:
        return f"has a different network: its capacities differ from ours (SIGHUP makes it read them); {_REMEDY}"
    return None
