"""Joining what a machine's several devices measure at about one time into one reading."""

import asyncio
from collections.abc import Callable
from datetime import timedelta

from heavyspot.reading import Reading
from heavyspot_edge.devices.running import without_false_zeros

_ROUND_S = 5.0
_SAME_SPEED = 0.01
_TRUST = ("nominal", "drive", "spectrum", "tach")


class Rounds:
    """Holds a reading until the other devices have theirs, but never for long."""

    def __init__(self, devices: int, publish: Callable[[Reading], None]) -> None:
        self._devices, self._publish = devices, publish
        self._joined: Reading | None = None
        self._heard: set[int] = set()
        self._excused: set[int] = set()
        self._timer: asyncio.TimerHandle | None = None
        self._last_us: int | None = None

    def add(self, device: int, reading: Reading) -> None:
        """Take a device's reading."""
        self._excused.discard(device)
        if self._joined and (device in self._heard or not _belong(self._joined, reading)):
            self.flush()
        self._joined = _joined(self._joined, reading) if self._joined else reading
        self._heard.add(device)
        if len(self._heard | self._excused) == self._devices:
            self.flush()
        elif self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(_ROUND_S, self.flush)

    def excuse(self, device: int) -> None:
        """Stop waiting for a device that can't be reached."""
        self._excused.add(device)
        if len(self._heard | self._excused) == self._devices:
            self.flush()

    def flush(self) -> None:
        """Publish what is held."""
        if self._timer:
            self._timer.cancel()
        reading, self._joined, self._heard, self._timer = self._joined, None, set(), None
        if reading is None:
            return
        if reading.time_us == self._last_us:  # the time is a reading's identity
            reading = reading.model_copy(update={"time": reading.time + timedelta(microseconds=1)})
        self._last_us = reading.time_us
        self._publish(reading)


def _belong(first: Reading, second: Reading) -> bool:
    if abs((first.time - second.time).total_seconds()) > _ROUND_S:
        return False
    if first.rpm is None or second.rpm is None:  # a speed of 0 must not silence the other's level
        return first.stopped == second.stopped or not (first.rpm == 0 or second.rpm == 0)
    return first.state == second.state and abs(first.rpm - second.rpm) <= _SAME_SPEED * first.rpm


def _joined(first: Reading, second: Reading) -> Reading:
    """The one that knows the speed best gives it."""
    lead = max(first, second, key=lambda one: (one.rpm is not None, _TRUST.index(one.speed_source)))
    channels = first.channels | second.channels
    return without_false_zeros(lead.model_copy(update={"channels": channels}))
