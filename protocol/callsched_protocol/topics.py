"""The MQTT topics. docs/protocol.md says who writes and who reads each."""

import re
from functools import lru_cache
from typing import Literal, TypeAlias
from urllib.parse import quote, unquote

from callsched_protocol.errors import InputError, quoted

DEFAULT_PREFIX = "callsched"

Kind: TypeAlias = Literal[
    "request", "event", "reply", "sync", "controller", "served", "root", "peers", "probe", "operator", "answer"
]

# Brokers drop a client whose topic holds a control character or a Unicode noncharacter.
_NONCHARACTERS = "\ufdd0-\ufdef" + "".join(f"{chr(end - 1)}{chr(end)}" for end in range(0xFFFF, 0x110000, 0x10000))
_UNSAFE = re.compile(f"[%/+#\x00-\x1f\x7f-\x9f{_NONCHARACTERS}]")
_PREFIX_LENGTH = 256


@lru_cache(maxsize=4096)
def encode_name(name: str) -> str:
    return _UNSAFE.sub(lambda match: quote(match[0], safe=""), name)


@lru_cache(maxsize=4096)
def decode_name(level: str) -> str | None:
    """None if no name is spelt that way: otherwise the user `%41` could speak for the node `A`."""
    name = unquote(level)
    return name if encode_name(name).lower() == level.lower() else None


class Topics:
    def __init__(self, prefix: str = DEFAULT_PREFIX) -> None:
        levels = prefix.split("/")
        is_plain = all(level and encode_name(level) == level for level in levels) and prefix.isprintable()
        if not is_plain or prefix.startswith("$") or len(prefix) > _PREFIX_LENGTH:
            raise InputError(
                f"{quoted(prefix)} cannot be a topic prefix: it must have 1 to {_PREFIX_LENGTH} characters, "
                "no +, #, % or empty level, and no $ in front"
            )
        self.prefix = prefix
        self._base = f"{prefix}/v1/"

    def of(self, kind: Kind, name: str) -> str:
        return f"{self._base}{kind}/{encode_name(name)}"

    def every(self, kind: Kind) -> str:
        return f"{self._base}{kind}/+"

    def split(self, topic: str) -> tuple[str, str | None]:
        """A topic's kind, and the name in it."""
        kind, _, level = topic.removeprefix(self._base).partition("/")
        return kind, decode_name(level)
