"""What a holder believes, a line of JSON at a time. Times are seconds on the machine's monotonic clock.

asked    src, dst, bandwidth
started  epoch: a controller has taken the call on
holds    until: it holds the links now, and will give them up then unless it writes a later time
borrows  rate, until: it may send at this rate now, and until then unless it writes another
ended    fate: written before the teardown is sent
"""

import json
import os
import time

TRUSTED_SHARE = 0.85  # of a lease, as docs/failures.md has it


class Diary:
    def __init__(self, path):
        self._file = os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o644)

    def write(self, what, call, at=None, **more):
        """One system call, so a holder that is killed leaves no line in a buffer."""
        entry = {"what": what, "call": call, "at": time.monotonic() if at is None else at, **more}
        os.write(self._file, f"{json.dumps(entry)}\n".encode())


def read_diaries(folder):
    whole_lines = (line for path in sorted(folder.glob("*.diary")) for line in path.read_text().split("\n")[:-1])
    return [json.loads(line) for line in whole_lines]
