"""How two groups of weights 3 and 1 split a link under `fair`, live, by the sizes of their calls.

Both groups always have calls of 0.1 s waiting for the one link. docs/policies.md has the results.
"""

import asyncio
import tempfile
from pathlib import Path

from benchmarks._operating import serving
from benchmarks.harness import Result
from callsched import Agent
from tests.support.teams import NETWORK, share_of_research

HOLD_SECONDS = 0.1
# Each group's bandwidth, and how many calls it keeps asking for.
CASES = {
    "one size, 8 calls against 1,000": (("25%", 8), ("25%", 1000)),
    "one size, 1,000 calls against 8": (("25%", 1000), ("25%", 8)),
    "60% against 10%": (("60%", 4), ("10%", 20)),
    "10% against 60%": (("10%", 20), ("60%", 4)),
    "100% against 10%": (("100%", 4), ("10%", 20)),
}


def run() -> list[Result]:
    results = []
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "network.toml")).write_text(NETWORK)
        for name, terms in CASES.items():
            is_even = terms[0][0] == terms[1][0]
            for guard in ([], ["--max-wait", "0.5"], ["--max-wait", "2"]):
                with serving("--network", str(file), "--policy", "fair", "--state", "none", *guard) as (url, _):
                    share = asyncio.run(_share(url, dict(zip(("research", "backups"), terms, strict=True))))
                bounds = (0.825, 0.675) if is_even and not guard else ()
                results.append(Result(" ".join([f"share of weight 3: {name}", *guard]), [share], "", *bounds))
    return results


async def _share(url: str, terms: dict[str, tuple[str, int]]) -> float:
    async with Agent("research", url) as research, Agent("backups", url) as backups:
        agents = {"research": research, "backups": backups}
        return await share_of_research(agents, terms, seconds=15, hold_seconds=HOLD_SECONDS)
