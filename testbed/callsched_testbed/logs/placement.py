"""Which node of the network a name in a log stands for."""

import hashlib
import ipaddress
from contextlib import suppress

from callsched_controller.network import Network, Tree
from callsched_protocol.errors import quoted
from callsched_protocol.saved_text import tidy
from callsched_protocol.spelling import suggestion
from callsched_testbed.logs.reading import BadRecord

_SUGGESTIONS = 10  # each costs a pass over all nodes, and --skip-bad shows only the first few


class Placement(dict[str, str]):
    """Name -> node, worked out on first use. Addresses are only compared, never looked up or contacted."""

    def __init__(self, network: Network, *, scatter: bool) -> None:
        super().__init__()
        self._network = network
        tree = network if isinstance(network, Tree) else None
        self._takes_every_name = tree is None
        neighbours = tree.neighbours if tree else {}
        self._nodes = {tidy(node): node for node in neighbours}
        self._leaves = sorted(node for node in neighbours if len(neighbours[node]) == 1) if scatter else []
        self._suggestions_left = _SUGGESTIONS
        # (IP version, host bits) -> the prefix as a number -> node, with the longest prefixes first
        self._prefixes: dict[tuple[int, int], dict[int, str]] = {}
        for node, texts in tree.addresses.items() if tree else ():
            for prefix in (ipaddress.ip_network(text, strict=False) for text in texts):
                host_bits = prefix.max_prefixlen - prefix.prefixlen
                self._prefixes.setdefault((prefix.version, host_bits), {})[int(prefix[0]) >> host_bits] = node
        self._prefixes = dict(sorted(self._prefixes.items()))

    def ends(self, src: str, dst: str) -> tuple[str, str]:
        if self._takes_every_name:
            return src, dst
        try:
            return self[src], self[dst]
        except BadRecord as error:
            error.field = "dst" if src in self else "src"
            raise

    def __missing__(self, name: str) -> str:
        node = (
            name if name in self._network else self._nodes.get(name) or self._by_prefix(name) or self._scattered(name)
        )
        self[name] = node
        return node

    def _by_prefix(self, name: str) -> str | None:
        address = _address(name) if self._prefixes else None
        for (version, host_bits), nodes in self._prefixes.items():
            if address is not None and address.version == version and int(address) >> host_bits in nodes:
                return nodes[int(address) >> host_bits]
        return None

    def _scattered(self, name: str) -> str:
        if self._leaves:
            return self._leaves[int.from_bytes(hashlib.sha256(name.encode()).digest()[:8]) % len(self._leaves)]
        self._suggestions_left -= 1
        if _address(name) is not None:
            hint = "; give it a prefix under `addresses` in the network file, or use --scatter"
        else:
            hint = suggestion(name, self._nodes.values()) if self._suggestions_left >= 0 else ""
        hint = hint or "; --scatter places such names on leaves"
        raise BadRecord(f"{quoted(name)} is not a node of the network{hint}", kind="unknown node")


def did_you_mean(name: str, network: Network) -> str:
    return suggestion(name, network.neighbours) if isinstance(network, Tree) else ""


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    with suppress(ValueError):
        address = ipaddress.ip_address(name)
        return getattr(address, "ipv4_mapped", None) or address
    return None
