"""A Mosquitto and a controller of their own, for the benchmarks of the operator's commands."""

import contextlib
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from benchmarks.harness import CALLSCHED, Missing
from callsched_testbed.local import brokers
from callsched_testbed.local.processes import Child


@contextlib.contextmanager
def serving(
    *options: str, variables: Mapping[str, str] | None = None, broker_settings: Sequence[str] = ()
) -> Iterator[tuple[str, Child]]:
    """Gives the broker's address, and the controller."""
    if brokers.find_mosquitto() is None:
        raise Missing("Mosquitto is missing: apt install mosquitto")
    # In a user namespace there is no other user for Mosquitto to change to.
    stay = ["user root"] if os.geteuid() == 0 else []
    with brokers.mosquitto(*stay, *broker_settings) as broker, tempfile.TemporaryDirectory() as folder:
        command = [*CALLSCHED, "controller", "--broker", broker.url, *options]
        controller = Child("the controller", command, Path(folder) / "log", variables)
        controller.start()
        try:
            controller.wait_for_output('"serving"')
            yield broker.url, controller
        finally:
            controller.stop()
