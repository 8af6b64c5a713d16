"""Each machine's latest readings, kept in memory so that most assessments need no query."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row

from heavyspot.history import (
    LAST_READINGS,
    RECENT_READINGS,
    TICK_US,
    TICKS,
    LatestReadings,
    TrendPoint,
)
from heavyspot_service.store.histories import load_latest, reading_at
from heavyspot_service.store.readings import Arrival


class _Loaded(NamedTuple):
    readings: int
    latest_us: int
    recent: tuple[TrendPoint, ...]
    ticks_us: tuple[int, ...]
    last_us: tuple[int, ...]


class LatestCache:
    """The store stays the authority: memory counts only if it accounts for every new reading."""

    def __init__(self) -> None:
        self._loaded: dict[str, _Loaded] = {}
        self._noted: dict[str, dict[int, Arrival]] = defaultdict(dict)

    def note(self, _: Connection, arrivals: Sequence[Arrival]) -> None:
        """Take note of the running machines' readings that this worker is storing."""
        for arrival in arrivals:
            noted = self._noted[arrival.machine]
            if arrival.band >= 0 and len(noted) < RECENT_READINGS:
                noted[arrival.trend_point.time_us] = arrival

    def of(self, connection: Connection, state: Row[Any]) -> LatestReadings:
        """Return the latest readings of the machine whose row this is."""
        noted = self._noted.pop(state.id, {})
        known, times_us = self._loaded.get(state.id), sorted(noted)
        if (
            known
            and times_us
            and known.readings + len(times_us) == state.readings
            and known.latest_us < times_us[0]
            and times_us[-1] == state.latest_us
        ):
            latest, ticks_us = noted[state.latest_us].parse(), list(known.ticks_us)
            for time_us in times_us:
                if not ticks_us or ticks_us[-1] // TICK_US < time_us // TICK_US:
                    ticks_us.append(time_us)
            newest = LatestReadings(
                latest,
                latest,
                (*known.recent, *(noted[time_us].trend_point for time_us in times_us))[
                    -RECENT_READINGS:
                ],
                tuple(ticks_us[-TICKS:]),
                (*known.last_us, *times_us)[-LAST_READINGS:],
                partial(reading_at, connection, state.id),
            )
        else:
            newest = load_latest(connection, state)
        self._loaded[state.id] = _Loaded(
            state.readings, state.latest_us, newest.recent, newest.ticks_us, newest.last_us
        )
        return newest
