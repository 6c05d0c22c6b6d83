import contextlib

import pytest

from callsched import Agent


@pytest.fixture
def tree(tmp_path):
    """Two sites of two nodes each. The level-roots are core, east and west."""
    links = [("core", "east"), ("core", "west"), ("east", "e1"), ("east", "e2"), ("west", "w1"), ("west", "w2")]
    path = tmp_path / "tree.toml"
    path.write_text("links = [\n" + "".join(f'  {{ a = "{a}", b = "{b}" }},\n' for a, b in links) + "]\n")
    return path


@pytest.fixture
async def agent_of(prefix):
    """`await agent_of("lab", broker)` gives an open Agent, which is closed after the test."""
    async with contextlib.AsyncExitStack() as stack:
        yield lambda node, broker: stack.enter_async_context(Agent(node, getattr(broker, "url", broker), prefix=prefix))
