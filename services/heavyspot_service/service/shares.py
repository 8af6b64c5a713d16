"""How a plant's machines are shared among the judging processes."""

import math
import os
import zlib
from collections.abc import Mapping

from heavyspot.machine import Machine
from heavyspot_service.settings.file import MOST_JUDGES

# One core judges about this many streaming machines in a second or two.
_MACHINES_EACH = 500


def judges_for(machines: int) -> int:
    """Return how many processes a plant gets, unless the settings say."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min(math.ceil(machines / _MACHINES_EACH), cores or 1, MOST_JUDGES))


def share_of(plant: Mapping[str, Machine], number: int, count: int) -> dict[str, Machine]:
    """Return the machines of one process, counted from 1. Twins stay together."""
    return {
        name: machine
        for name, machine in plant.items()
        if zlib.crc32(_eldest(plant, name).encode()) % count == number - 1
    }


def _eldest(plant: Mapping[str, Machine], name: str) -> str:
    """Return where a line of twins ends, or the first by name of a ring of them."""
    line = [name]
    while (twin := plant[line[-1]].twin) in plant and twin is not None:
        if twin in line:
            return min(line[line.index(twin) :])
        line.append(twin)
    return twin or line[-1]
