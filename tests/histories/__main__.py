"""Many histories, on every core: python -m tests.histories calm_history|stormy_history FIRST_SEED END_SEED"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from tests.histories import history

if __name__ == "__main__":
    seeds = range(int(sys.argv[2]), int(sys.argv[3]))
    with ProcessPoolExecutor() as pool:
        shares = [seeds[start : start + 50] for start in range(0, len(seeds), 50)]
        fates = sum(pool.map(partial(history.play, getattr(history, sys.argv[1])), shares), Counter())
    print(f"{len(seeds)} histories with no violation; calls by their fate: {dict(fates)}")
