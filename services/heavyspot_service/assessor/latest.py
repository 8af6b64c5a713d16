"""Each machine's latest readings, kept in memory so that most assessments need no query."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row

from heavyspot.history import RECENT_READINGS, LatestReadings, TrendPoint
from heavyspot_service.store.histories import load_latest
from heavyspot_service.store.readings import Arrival


class LatestCache:
    """The store stays the authority: memory counts only if it accounts for every new reading."""

    def __init__(self) -> None:
        self._loaded: dict[str, tuple[int, int, tuple[TrendPoint, ...]]] = {}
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
        count, latest_us, recent = self._loaded.get(state.id, (-1, -1, ()))
        times_us = sorted(noted)
        if (
            times_us
            and count + len(times_us) == state.readings
            and 0 <= latest_us < times_us[0]
            and times_us[-1] == state.latest_us
        ):
            latest = noted[state.latest_us].parse()
            recent = (*recent, *(noted[time_us].trend_point for time_us in times_us))
            newest = LatestReadings(latest, latest, recent[-RECENT_READINGS:])
        else:
            newest = load_latest(connection, state)
        self._loaded[state.id] = (state.readings, state.latest_us, newest.recent)
        return newest
