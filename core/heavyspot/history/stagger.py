"""When a streaming machine's ticks fall, and when its history takes in a new hour.

A new tick costs an assessment more, and a new hour far more. So each machine has its own moments,
drawn from its id, and a plant of thousands never comes to them all at once.
"""

import hashlib
from collections.abc import Mapping
from functools import lru_cache

HOUR_US = 3_600_000_000
# Readings seconds apart are no independent evidence, so only the first in each tick counts.
TICK_US, TICKS = 20_000_000, 48
# Within the span of the ticks, which speak for the new hour until then.
LATEST_TURN_US = 15 * 60_000_000
_UNBROKEN_US = 3 * TICK_US


def tick_of(machine_id: str, time_us: int) -> int:
    """Return the number of the tick that a time falls in."""
    return (time_us - int(_share(machine_id) * TICK_US)) // TICK_US


def turn_us(machine_id: str, hour: int) -> int:
    """Return when the machine's history takes in this hour, if it has simply run on."""
    return hour * HOUR_US + int(_share(machine_id) * LATEST_TURN_US)


def runs_on(firsts_us: Mapping[int, int], lasts_us: Mapping[int, int]) -> bool:
    """Say whether an hour's readings go on from the hour before, with no pause or new speed.

    The times are by speed band: the first of this hour, and the last of the one before.
    """
    return bool(firsts_us) and all(
        band in lasts_us and time_us - lasts_us[band] <= _UNBROKEN_US
        for band, time_us in firsts_us.items()
    )


def history_until_us(machine_id: str, latest_us: int, *, ran_on: bool) -> int:
    """Return the last moment whose rollups the history holds."""
    hour = latest_us // HOUR_US
    return hour * HOUR_US - 1 if ran_on and latest_us < turn_us(machine_id, hour) else latest_us


@lru_cache(maxsize=65_536)
def _share(machine_id: str) -> float:
    return int.from_bytes(hashlib.sha256(machine_id.encode(errors="replace")).digest()[:4]) / 2**32
