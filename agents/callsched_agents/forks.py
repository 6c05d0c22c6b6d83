"""An agent belongs to the process that entered it. A forked child gets a copy, which must do nothing."""

import os


class Process:
    """Quicker to ask than `os.getpid`, and never the same again."""

    is_ours = True

    def require_ours(self) -> None:
        if not self.is_ours:
            raise RuntimeError(
                "this agent and its calls belong to the parent process: a forked child must make an agent of its own"
            )


_current = Process()


def this_process() -> Process:
    return _current


def _on_fork() -> None:
    global _current
    _current.is_ours, _current = False, Process()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_on_fork)
