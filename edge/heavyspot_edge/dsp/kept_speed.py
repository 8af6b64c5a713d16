"""A machine's speed, kept in a small file from one run of the agent to the next."""

import json
import logging
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from heavyspot.machine import Machine
from heavyspot.reading import Reading
from heavyspot_edge.dsp.speed import LOAD_SHARE, SEARCH_SHARE, SpeedMemory, varies

log = logging.getLogger(__name__)


def remembering(
    machine: Machine, feed: Callable[[SpeedMemory], Iterator[Reading]], path: Path | None
) -> Iterator[Reading]:
    """Run a feed from the speed in a file. It is written seldom, to spare a flash card."""
    kept_rpm = _read(machine, path) if path else None
    memory = SpeedMemory(kept_rpm, sure=kept_rpm is not None)
    for reading in feed(memory):
        rpm = memory.rpm if memory.sure and not varies(machine) else None
        if path and rpm and not (kept_rpm and abs(rpm / kept_rpm - 1) < LOAD_SHARE / 2):
            kept_rpm = rpm
            try:
                path.write_text(json.dumps({"nominal_rpm": machine.rpm, "rpm": rpm}))
            except OSError as error:
                log.warning("%s: %s; a restart will look for the speed anew", path, error.strerror)
        yield reading


def _read(machine: Machine, path: Path) -> float | None:
    """A file that is missing, torn or from another nominal speed only costs a fresh search."""
    with suppress(OSError, ValueError, TypeError, KeyError):
        kept = json.loads(path.read_bytes())
        if kept["nominal_rpm"] == machine.rpm and abs(kept["rpm"] / machine.rpm - 1) < SEARCH_SHARE:
            return float(kept["rpm"])
    return None
