"""How a call can fail."""

from callsched_protocol.errors import CallschedError


class CallError(CallschedError):
    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason = reason
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.reason}: {self.detail}"


class CallRejected(CallError):
    """The call was refused. `reason` is `invalid`, `unknown_node`, `too_large`, `conflict` or `queue_full`."""


class CallLost(CallError):
    """The call ended against its holder's will.

    `reason` is `teardown` (the other end's), `cancelled` or `expired`;
    or `rate`, if `on_rate` failed or was too late.
    """
