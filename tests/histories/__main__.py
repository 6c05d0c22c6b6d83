"""Many histories, on every core: python -m tests.histories NAME FIRST END, with a name of `HISTORIES`."""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from tests.histories.changes import changing_fair_history, changing_history
from tests.histories.history import (
    calm_elastic_history,
    calm_history,
    fair_history,
    play,
    stormy_elastic_history,
    stormy_history,
)
from tests.histories.takeovers import takeover_elastic_history, takeover_history

_FIXED = (calm_history, stormy_history, takeover_history)
_ELASTIC = (calm_elastic_history, stormy_elastic_history, takeover_elastic_history)
HISTORIES = {
    history.__name__: history for history in (*_FIXED, *_ELASTIC, changing_history, fair_history, changing_fair_history)
}

if __name__ == "__main__":
    seeds = range(int(sys.argv[2]), int(sys.argv[3]))
    with ProcessPoolExecutor() as pool:
        shares = [seeds[start : start + 50] for start in range(0, len(seeds), 50)]
        counts = sum(pool.map(partial(play, HISTORIES[sys.argv[1]]), shares), Counter())
    print(f"{len(seeds)} histories with no violation")
    for what, count in sorted(counts.items()):
        print(f"{count:10,} {what}")
