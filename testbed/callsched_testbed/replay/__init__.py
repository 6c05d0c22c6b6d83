"""Playing a log through real agents, a broker and controllers."""

from callsched_testbed.replay.session import Replay, replay

__all__ = ["Replay", "replay"]
