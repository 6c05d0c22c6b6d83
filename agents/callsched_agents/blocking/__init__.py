"""The agent for code without asyncio. It runs an `Agent` in a thread of its own, which renews the leases.

The program's threads may be interrupted at any line. So they share no lock with the agent's thread: they hand it work
with `call_soon_threadsafe`, and wait on a `SimpleQueue`, neither of which can be left half done.
"""

from callsched_agents.blocking.agent import BlockingAgent
from callsched_agents.blocking.call import BlockingCall

__all__ = ["BlockingAgent", "BlockingCall"]
