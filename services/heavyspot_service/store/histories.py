"""Reading what an assessment needs: the same choice as `heavyspot.history.select`, in SQL."""

import heapq
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, cast

from sqlalchemy import Connection, Row, Select, bindparam, select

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
from heavyspot_service.store.events import events_of
from heavyspot_service.store.indicators import rollup_of
from heavyspot_service.store.rollups import running_on
from heavyspot_service.store.schema import readings, rollups
from heavyspot_service.store.trend_points import decode_trend_point

_OWN = readings.c.machine == bindparam("machine")
_ONE = select(readings.c.payload).where(_OWN, readings.c.time_us == bindparam("time_us"))
_PAGE = 1000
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


def reading_at(connection: Connection, machine_id: str, time_us: int) -> Reading | None:
    """Return one stored reading, unless it was deleted."""
    payload = connection.scalar(_ONE, {"machine": machine_id, "time_us": time_us})
    return payload and parse_reading(payload)


def load_latest(connection: Connection, state: Row[Any]) -> LatestReadings:
    """Return the latest readings of the machine whose row this is, for this connection."""
    fetch = partial(reading_at, connection, state.id)
    latest = fetch(state.latest_us)
    assert latest is not None  # retention spares it
    steady = latest if state.steady_us == state.latest_us else None
    if steady is None and state.steady_us is not None:
        steady = fetch(state.steady_us)
    rows = connection.execute(_RECENT, {"machine": state.id}).all()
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


def load_history(connection: Connection, state: Row[Any]) -> History:
    """Return the rollups, baseline readings, sweeps and events of the machine whose row this is."""
    ran_on = state.id in running_on(connection, {state.id: state.latest_us // HOUR_US})
    until_us = history_until_us(state.id, state.latest_us, ran_on=ran_on)
    happened, open_slot = events_of(connection, state.id), until_us // FINE_US
    fine_us, slot, cycle_us = fine_start_us(until_us), rollups.c.slot, cycle_start_us(happened)
    fine = _rollups(state.id, FINE_US).where(slot <= open_slot)
    coarse = _rollups(state.id, COARSE_US)

    def point_of(row: Row[Any]) -> TrendPoint:
        if row.span_h * HOUR_US > FINE_US or row.slot < open_slot:
            return rollup_of(connection, row)
        first = reading_at(connection, state.id, row.time_us)
        return trend_point_of(first) if first else decode_trend_point(row.time_us, row.mark)

    def last(query: Select[*tuple[Any, ...]]) -> list[TrendPoint]:
        newest = query.order_by(slot.desc(), rollups.c.time_us.desc()).limit(MAX_ROLLUPS)
        return [point_of(row) for row in reversed(connection.execute(newest).all())]

    origin = fine.where(slot >= cycle_us // FINE_US, rollups.c.time_us >= cycle_us)
    origin = origin.order_by(slot, rollups.c.time_us).limit(ORIGIN_ROLLUPS)
    old_slots = coarse_start_us(until_us) // COARSE_US, fine_us // COARSE_US - 1
    return History(
        rollups=join_rollups(
            [point_of(row) for row in connection.execute(origin).all()],
            last(coarse.where(slot.between(*old_slots))),
            last(fine.where(slot >= fine_us // FINE_US)),
        ),
        baseline=_baseline_pool(connection, state.id, baseline_start_us(happened), until_us),
        sweeps=load_sweeps(connection, state.id),
        events=happened,
    )


def load_sweeps(connection: Connection, machine_id: str) -> tuple[Reading, ...]:
    """Return the latest run-up and coast-down readings, the oldest first."""
    sweeps = _payloads(machine_id, TRANSIENT_BAND).order_by(readings.c.time_us.desc())
    return tuple(_readings(connection, sweeps.limit(SWEEP_READINGS))[::-1])


def _rollups(machine_id: str, span_us: int) -> Select[*tuple[Any, ...]]:
    return select(rollups).where(
        rollups.c.machine == machine_id, rollups.c.span_h == span_us // HOUR_US
    )


def _times_back(connection: Connection, machine_id: str, band: int) -> Iterator[int]:
    """Yield a band's times, the latest first, in pages that grow."""
    where = {"machine": machine_id, "band": band, "before_us": 2**62, "count": TICKS + 1}
    while times_us := connection.scalars(_TIMES, where).all():
        yield from times_us
        if len(times_us) < cast(int, where["count"]):
            return
        where |= {"before_us": times_us[-1], "count": _PAGE}


def _payloads(machine_id: str, band: int) -> Select[bytes]:
    return select(readings.c.payload).where(
        readings.c.machine == machine_id, readings.c.band == band
    )


def _readings(connection: Connection, query: Select[bytes]) -> list[Reading]:
    return [parse_reading(payload) for payload in connection.execute(query).scalars()]


def _running_bands(connection: Connection, machine_id: str) -> Sequence[int]:
    """Hop along the index, which takes one step per band however many readings there are."""
    bands = [STOPPED_BAND]
    own = (
        select(readings.c.band)
        .where(readings.c.machine == machine_id)
        .order_by(readings.c.band)
        .limit(1)
    )
    while (band := connection.execute(own.where(readings.c.band > bands[-1])).scalar()) is not None:
        bands.append(band)
    return bands[1:]


def _baseline_pool(
    connection: Connection, machine_id: str, start_us: int, until_us: int
) -> tuple[Reading, ...]:
    pool: list[Reading] = []
    for band in _running_bands(connection, machine_id):
        in_band = _payloads(machine_id, band).order_by(readings.c.time_us)
        seeds = _readings(
            connection, in_band.where(readings.c.time_us >= start_us).limit(SEED_READINGS)
        )
        pool += seeds
        later = _learning_readings(connection, machine_id, band, seeds)
        pool += (reading for reading in later if reading.time_us <= until_us)
    return tuple(sorted(pool, key=lambda reading: reading.time_us))


def _learning_readings(
    connection: Connection, machine_id: str, band: int, seeds: Sequence[Reading]
) -> list[Reading]:
    """Return the readings that open a band's first rollups after its seeds."""
    if len(seeds) < SEED_READINGS:
        return []
    after_us, end_us = seeds[-1].time_us, seeds[0].time_us + LEARNING_DAYS * DAY_US
    times_us: set[int] = set()
    for span_us in (FINE_US, COARSE_US):
        later = (
            _rollups(machine_id, span_us)
            .with_only_columns(rollups.c.time_us)
            .where(rollups.c.slot.between(after_us // span_us, end_us // span_us))
            .where(rollups.c.band == band, rollups.c.time_us > after_us, rollups.c.time_us < end_us)
        )
        times_us.update(connection.scalars(later.order_by(rollups.c.slot).limit(LEARNING_ROLLUPS)))
    return _readings(
        connection, _payloads(machine_id, band).where(readings.c.time_us.in_(times_us))
    )
