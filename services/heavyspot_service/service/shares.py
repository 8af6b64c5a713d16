"""How a plant's machines are shared among the workers, and among each one's judging processes."""

import hashlib
import math
import os
import zlib
from collections.abc import Collection, Mapping

from heavyspot.machine import Machine
from heavyspot_service.settings.file import MOST_JUDGES

# One core judges about this many streaming machines in a second or two.
_MACHINES_EACH = 500


def judges_for(machines: float) -> int:
    """Return how many processes a worker's share of the plant gets, unless the settings say."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min(math.ceil(machines / _MACHINES_EACH), cores or 1, MOST_JUDGES))


def share_of(plant: Mapping[str, Machine], number: int, count: int) -> dict[str, Machine]:
    """Return the machines of one process, counted from 1. Twins stay together."""
    return {
        name: machine
        for name, machine in plant.items()
        if zlib.crc32(_eldest(plant, name).encode()) % count == number - 1
    }


def owner_of(plant: Mapping[str, Machine], name: str, workers: Collection[str]) -> str:
    """Return the worker that judges a machine. Twins stay together.

    Each worker draws a lot for it, so one that comes or goes moves no machine between the others.
    """
    eldest = _eldest(plant, name)
    return max(workers, key=lambda one: hashlib.sha256(f"{one}/{eldest}".encode()).digest())


def with_twins(plant: Mapping[str, Machine], names: Collection[str]) -> dict[str, Machine]:
    """Return these machines, and all that they may learn from."""
    eldest = {_eldest(plant, name) for name in names}
    return {name: machine for name, machine in plant.items() if _eldest(plant, name) in eldest}


def _eldest(plant: Mapping[str, Machine], name: str) -> str:
    """Return where a line of twins ends, or the first by name of a ring of them."""
    line = [name]
    while (twin := plant[line[-1]].twin) in plant and twin is not None:
        if twin in line:
            return min(line[line.index(twin) :])
        line.append(twin)
    return twin or line[-1]
