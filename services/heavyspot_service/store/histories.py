"""Reading what an assessment needs: the same choice as `heavyspot.history.select`, in SQL."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, cast

from sqlalchemy import Connection, Executable, Row, Select, bindparam, select

from heavyspot.events import baseline_start_us, cycle_start_us
from heavyspot.history import (
    COARSE_US,
    DAY_US,
    FINE_US,
    HOUR_US,
    LAST_READINGS,
    LEARNING_DAYS,
    LEARNING_ROLLUPS,
    MAX_ROLLUPS,
    ORIGIN_ROLLUPS,
    RECENT_READINGS,
    SEED_READINGS,
    STOPPED_BAND,
    SWEEP_READINGS,
    TICKS,
    TRANSIENT_BAND,
    History,
    LatestReadings,
    TrendPoint,
    coarse_start_us,
    fine_start_us,
    history_until_us,
    join_rollups,
    tick_of,
    trend_point_of,
)
from heavyspot.reading import Reading, parse_reading
from heavyspot_service.store.database import plain_rows
from heavyspot_service.store.events import events_of
from heavyspot_service.store.indicators import rollup_of
from heavyspot_service.store.packing import unpack
from heavyspot_service.store.rollups import running_on
from heavyspot_service.store.schema import PACKED, readings, rollups
from heavyspot_service.store.trend_points import decode_trend_point

Fetch = Callable[[int], Reading | None]

_OWN = readings.c.machine == bindparam("machine")
_ONE = select(PACKED).where(_OWN, readings.c.time_us == bindparam("time_us"))
_PAGE = 1000
_KEPT_READINGS = 64  # an assessment reads many a tick twice
_TIMES = (
    select(readings.c.time_us)
    .where(_OWN, readings.c.band == bindparam("band"), readings.c.time_us < bindparam("before_us"))
    .order_by(readings.c.time_us.desc())
    .limit(bindparam("count"))
)
_RECENT = (
    select(readings.c.time_us, readings.c.mark)
    # The sum keeps the planner on the primary key, which is in time order.
    .where(_OWN, readings.c.band + 0 >= STOPPED_BAND)
    .order_by(readings.c.time_us.desc())
    .limit(RECENT_READINGS)
)
# Building a statement costs several times as much as running it.
_IN_BAND = select(PACKED).where(_OWN, readings.c.band == bindparam("band"))
_SEEDS = (
    _IN_BAND.with_only_columns(readings.c.time_us)
    .where(readings.c.time_us >= bindparam("start_us"))
    .order_by(readings.c.time_us)
    .limit(SEED_READINGS)
)
_SWEEPS = _IN_BAND.order_by(readings.c.time_us.desc()).limit(SWEEP_READINGS)
_NEXT_BAND = (
    select(readings.c.band)
    .where(_OWN, readings.c.band > bindparam("band"))
    .order_by(readings.c.band)
    .limit(1)
)
_SPANS = select(rollups).where(
    rollups.c.machine == bindparam("machine"),
    rollups.c.span_h == bindparam("span_h"),
    rollups.c.slot.between(bindparam("first"), bindparam("last")),
)
_LAST_SPANS = _SPANS.order_by(rollups.c.slot.desc(), rollups.c.time_us.desc()).limit(MAX_ROLLUPS)
_ORIGIN = (
    _SPANS.where(rollups.c.time_us >= bindparam("cycle_us"))
    .order_by(rollups.c.slot, rollups.c.time_us)
    .limit(ORIGIN_ROLLUPS)
)
_OPENERS = (
    _SPANS.with_only_columns(rollups.c.time_us)
    .where(rollups.c.band == bindparam("band"))
    .where(rollups.c.time_us > bindparam("after_us"), rollups.c.time_us < bindparam("end_us"))
    .order_by(rollups.c.slot)
    .limit(LEARNING_ROLLUPS)
)


def reading_at(connection: Connection, machine_id: str, time_us: int) -> Reading | None:
    """Return one stored reading, unless it was deleted."""
    rows = plain_rows(connection, _ONE, machine=machine_id, time_us=time_us)
    return parse_reading(unpack(rows[0][0])) if rows else None


def reader(connection: Connection, machine_id: str) -> Fetch:
    """Return `reading_at` for one machine and transaction. It keeps what it has just read."""
    return lru_cache(_KEPT_READINGS)(partial(reading_at, connection, machine_id))


def load_latest(connection: Connection, state: Row[Any]) -> LatestReadings:
    """Return the latest readings of the machine whose row this is, for this connection."""
    fetch = reader(connection, state.id)
    latest = fetch(state.latest_us)
    assert latest is not None  # retention spares it
    steady = latest if state.steady_us == state.latest_us else None
    if steady is None and state.steady_us is not None:
        steady = fetch(state.steady_us)
    rows = plain_rows(connection, _RECENT, machine=state.id)
    recent = tuple(decode_trend_point(*row) for row in reversed(rows))
    ticks_us: dict[int, int] = {}
    last_us: list[int] = []
    bands = (
        _times_back(connection, state.id, band) for band in _running_bands(connection, state.id)
    )
    for time_us in heapq.merge(*bands, reverse=True):
        if (tick := tick_of(state.id, time_us)) not in ticks_us and len(ticks_us) == TICKS:
            break
        ticks_us[tick] = time_us
        if len(last_us) < LAST_READINGS:
            last_us.insert(0, time_us)
    return LatestReadings(
        latest, steady, recent, tuple(sorted(ticks_us.values())), tuple(last_us), fetch
    )


def load_history(connection: Connection, state: Row[Any], fetch: Fetch | None = None) -> History:
    """Return the rollups, baseline readings, sweeps and events of the machine whose row this is.

    `fetch` is that of its latest readings, which a young machine's history shares.
    """
    fetch = fetch or reader(connection, state.id)
    ran_on = state.id in running_on(connection, {state.id: state.latest_us // HOUR_US})
    until_us = history_until_us(state.id, state.latest_us, ran_on=ran_on)
    happened, open_slot = events_of(connection, state.id), until_us // FINE_US
    fine_us, cycle_us = fine_start_us(until_us), cycle_start_us(happened)
    made: dict[tuple[int, int], TrendPoint] = {}

    def point_of(row: Row[Any]) -> TrendPoint:
        if row.span_h * HOUR_US > FINE_US or row.slot < open_slot:
            return rollup_of(connection, row)
        first = fetch(row.time_us)
        return trend_point_of(first) if first else decode_trend_point(row.time_us, row.mark)

    def points(query: Executable, span_us: int, first_us: int, last_us: int) -> list[TrendPoint]:
        where = _spans(state.id, span_us, first_us, last_us) | {"cycle_us": cycle_us}
        rows = connection.execute(query, where).all()
        for row in rows:
            if (row.span_h, row.time_us) not in made:
                made[row.span_h, row.time_us] = point_of(row)
        return [made[row.span_h, row.time_us] for row in rows]

    pool_us = _baseline_pool_us(connection, state.id, baseline_start_us(happened), until_us)
    return History(
        rollups=join_rollups(
            points(_ORIGIN, FINE_US, cycle_us, until_us),
            points(_LAST_SPANS, COARSE_US, coarse_start_us(until_us), fine_us - 1)[::-1],
            points(_LAST_SPANS, FINE_US, fine_us, until_us)[::-1],
        ),
        baseline=tuple(filter(None, map(fetch, pool_us))),
        sweeps=load_sweeps(connection, state.id),
        events=happened,
    )


def load_sweeps(connection: Connection, machine_id: str) -> tuple[Reading, ...]:
    """Return the latest run-up and coast-down readings, the oldest first."""
    rows = plain_rows(connection, _SWEEPS, machine=machine_id, band=TRANSIENT_BAND)
    return tuple(parse_reading(unpack(payload)) for (payload,) in reversed(rows))


def _spans(machine_id: str, span_us: int, first_us: int, last_us: int) -> dict[str, Any]:
    slots = {"first": first_us // span_us, "last": last_us // span_us}
    return {"machine": machine_id, "span_h": span_us // HOUR_US, **slots}


def _times_back(connection: Connection, machine_id: str, band: int) -> Iterator[int]:
    """Yield a band's times, the latest first, in pages that grow."""
    where = {"machine": machine_id, "band": band, "before_us": 2**62, "count": TICKS + 1}
    while times_us := _numbers(connection, _TIMES, **where):
        yield from times_us
        if len(times_us) < cast(int, where["count"]):
            return
        where |= {"before_us": times_us[-1], "count": _PAGE}


def _numbers(connection: Connection, query: Select[Any], **where: object) -> list[int]:
    return [number for (number,) in plain_rows(connection, query, **where)]


def _running_bands(connection: Connection, machine_id: str) -> Sequence[int]:
    """Hop along the index, which takes one step per band however many readings there are."""
    bands = [STOPPED_BAND]
    while following := _numbers(connection, _NEXT_BAND, machine=machine_id, band=bands[-1]):
        bands += following
    return bands[1:]


def _baseline_pool_us(
    connection: Connection, machine_id: str, start_us: int, until_us: int
) -> list[int]:
    """Return the times of each band's seeds, and of the readings that open its next rollups."""
    pool_us: set[int] = set()
    for band in _running_bands(connection, machine_id):
        seeds_us = _numbers(connection, _SEEDS, machine=machine_id, band=band, start_us=start_us)
        pool_us.update(seeds_us)
        for span_us in (FINE_US, COARSE_US) if len(seeds_us) == SEED_READINGS else ():
            after_us, end_us = seeds_us[-1], seeds_us[0] + LEARNING_DAYS * DAY_US
            where = {"band": band, "after_us": after_us, "end_us": end_us}
            where |= _spans(machine_id, span_us, after_us, end_us)
            pool_us.update(t for t in _numbers(connection, _OPENERS, **where) if t <= until_us)
    return sorted(pool_us)
