"""Each machine's latest readings, kept in memory so that an assessment reads only the new ones."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, bindparam, select

from heavyspot.history import (
    LAST_READINGS,
    RECENT_READINGS,
    TICK_US,
    TICKS,
    LatestReadings,
    TrendPoint,
    tick_of,
)
from heavyspot.reading import Reading, parse_reading
from heavyspot_service.store.histories import load_latest, reading_at
from heavyspot_service.store.packing import unpack
from heavyspot_service.store.schema import PACKED, machines, readings
from heavyspot_service.store.trend_points import decode_trend_point

_MOST_NEW = 200  # with more, loading the latest anew reads less
_NEW = (
    select(readings.c.machine, readings.c.time_us, readings.c.band, readings.c.mark, PACKED)
    .join(machines, machines.c.id == readings.c.machine)
    .where(
        machines.c.id.in_(bindparam("ids", expanding=True)),
        readings.c.time_us > machines.c.latest_us - bindparam("span_us"),
        readings.c.time_us <= machines.c.latest_us,
    )
)


class _Loaded(NamedTuple):
    readings: int
    latest_us: int
    recent: tuple[TrendPoint, ...]
    ticks_us: tuple[int, ...]
    last_us: tuple[int, ...]


class LatestCache:
    """The store stays the authority: memory counts only if every new reading follows on from it."""

    def __init__(self) -> None:
        self._loaded: dict[str, _Loaded] = {}
        self._new: dict[str, list[Sequence[Any]]] = {}

    def prepare(self, connection: Connection, states: Iterable[Row[Any]]) -> None:
        """Read these machines' new readings in a few queries, for `of` in the same transaction."""
        alike: dict[int, list[str]] = defaultdict(list)
        for state in states:
            known = self._loaded.get(state.id)
            if known and 0 < state.readings - known.readings <= _MOST_NEW:
                span_us = state.latest_us - known.latest_us
                if 0 < span_us < TICKS * TICK_US:
                    alike[1 << span_us.bit_length()].append(state.id)
        self._new = defaultdict(list)
        for span_us, ids in alike.items():
            for row in connection.execute(_NEW, {"ids": ids, "span_us": span_us}).all():
                if row[1] > self._loaded[row[0]].latest_us:
                    self._new[row[0]].append(row)

    def of(self, connection: Connection, state: Row[Any]) -> LatestReadings:
        """Return the latest readings of the machine whose row this is."""
        known, new = (
            self._loaded.get(state.id),
            sorted(self._new.pop(state.id, ()), key=itemgetter(1)),
        )
        follows = known and new and known.readings + len(new) == state.readings
        if known and follows and all(row[2] >= 0 for row in new):
            newest = _extended(connection, state.id, known, new)
        else:
            newest = load_latest(connection, state)
        self._loaded[state.id] = _Loaded(
            state.readings, state.latest_us, newest.recent, newest.ticks_us, newest.last_us
        )
        return newest


def _extended(
    connection: Connection, name: str, known: _Loaded, new: list[Sequence[Any]]
) -> LatestReadings:
    """Return what was known with these steady readings after it."""
    times_us, ticks_us = [row[1] for row in new], list(known.ticks_us)
    for time_us in times_us:
        if not ticks_us or tick_of(name, ticks_us[-1]) < tick_of(name, time_us):
            ticks_us.append(time_us)
    payloads, parsed = {row[1]: row[4] for row in new}, dict[int, Reading | None]()

    def fetch(time_us: int) -> Reading | None:
        if time_us not in parsed:
            payload = payloads.get(time_us)
            parsed[time_us] = (
                parse_reading(unpack(payload)) if payload else reading_at(connection, name, time_us)
            )
        return parsed[time_us]

    latest = fetch(times_us[-1])
    assert latest is not None
    points = (decode_trend_point(row[1], row[3]) for row in new[-RECENT_READINGS:])
    return LatestReadings(
        latest,
        latest,
        (*known.recent, *points)[-RECENT_READINGS:],
        tuple(ticks_us[-TICKS:]),
        (*known.last_us, *times_us)[-LAST_READINGS:],
        fetch,
    )
