"""Reading what an assessment needs: the same choice as `heavyspot.history.select`, in SQL."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, Select, bindparam, select

from heavyspot.events import baseline_start_us, cycle_start_us
from heavyspot.history import (
    COARSE_US,
    DAY_US,
    FINE_US,
    HOUR_US,
    LEARNING_DAYS,
    LEARNING_ROLLUPS,
    MAX_ROLLUPS,
    ORIGIN_ROLLUPS,
    RECENT_READINGS,
    SEED_READINGS,
    STOPPED_BAND,
    SWEEP_READINGS,
    TRANSIENT_BAND,
    History,
    LatestReadings,
    TrendPoint,
    coarse_start_us,
    fine_start_us,
    join_rollups,
)
from heavyspot.reading import Reading, parse_reading
from heavyspot_service.store.events import events_of
from heavyspot_service.store.schema import readings, rollups
from heavyspot_service.store.trend_points import decode_trend_point

_OWN = readings.c.machine == bindparam("machine")
_ONE = select(readings.c.payload).where(_OWN, readings.c.time_us == bindparam("time_us"))
_RECENT = (
    select(readings.c.time_us, readings.c.mark)
    # The sum keeps the planner on the primary key, which is in time order.
    .where(_OWN, readings.c.band + 0 >= STOPPED_BAND)
    .order_by(readings.c.time_us.desc())
    .limit(RECENT_READINGS)
)


def reading_at(connection: Connection, machine_id: str, time_us: int) -> Reading:
    """Return one stored reading."""
    return parse_reading(
        connection.execute(_ONE, {"machine": machine_id, "time_us": time_us}).scalar_one()
    )


def load_latest(connection: Connection, state: Row[Any]) -> LatestReadings:
    """Return the latest readings of the machine whose row this is."""
    latest = reading_at(connection, state.id, state.latest_us)
    steady = latest if state.steady_us == state.latest_us else None
    if steady is None and state.steady_us is not None:
        steady = reading_at(connection, state.id, state.steady_us)
    rows = connection.execute(_RECENT, {"machine": state.id}).all()
    return LatestReadings(latest, steady, tuple(decode_trend_point(*row) for row in reversed(rows)))


def load_history(connection: Connection, state: Row[Any]) -> History:
    """Return the rollups, baseline readings, sweeps and events of the machine whose row this is."""
    happened = events_of(connection, state.id)
    fine_us, limit = fine_start_us(state.latest_us), MAX_ROLLUPS
    fine, coarse = _rollups(state.id, FINE_US), _rollups(state.id, COARSE_US)
    slot, cycle_us = rollups.c.slot, cycle_start_us(happened)
    newest_first = (slot.desc(), rollups.c.time_us.desc())
    origin = fine.where(slot >= cycle_us // FINE_US, rollups.c.time_us >= cycle_us)
    old = coarse.where(
        slot >= coarse_start_us(state.latest_us) // COARSE_US, slot < fine_us // COARSE_US
    )
    return History(
        rollups=join_rollups(
            _trend_points(
                connection, origin.order_by(slot, rollups.c.time_us).limit(ORIGIN_ROLLUPS)
            ),
            _trend_points(connection, old.order_by(*newest_first).limit(limit))[::-1],
            _trend_points(
                connection,
                fine.where(slot >= fine_us // FINE_US).order_by(*newest_first).limit(limit),
            )[::-1],
            latest_us=state.latest_us,
        ),
        baseline=_baseline_pool(connection, state.id, baseline_start_us(happened)),
        sweeps=load_sweeps(connection, state.id),
        events=happened,
    )


def load_sweeps(connection: Connection, machine_id: str) -> tuple[Reading, ...]:
    """Return the latest run-up and coast-down readings, the oldest first."""
    sweeps = _payloads(machine_id, TRANSIENT_BAND).order_by(readings.c.time_us.desc())
    return tuple(_readings(connection, sweeps.limit(SWEEP_READINGS))[::-1])


def _rollups(machine_id: str, span_us: int) -> Select[int, str, int, int]:
    columns = select(rollups.c.time_us, rollups.c.mark, rollups.c.count, rollups.c.last_us)
    return columns.where(rollups.c.machine == machine_id, rollups.c.span_h == span_us // HOUR_US)


def _payloads(machine_id: str, band: int) -> Select[bytes]:
    return select(readings.c.payload).where(
        readings.c.machine == machine_id, readings.c.band == band
    )


def _trend_points(connection: Connection, query: Select[int, str, int, int]) -> list[TrendPoint]:
    return [decode_trend_point(*row) for row in connection.execute(query)]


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


def _baseline_pool(connection: Connection, machine_id: str, start_us: int) -> tuple[Reading, ...]:
    pool: list[Reading] = []
    for band in _running_bands(connection, machine_id):
        in_band = _payloads(machine_id, band).order_by(readings.c.time_us)
        seeds = _readings(
            connection, in_band.where(readings.c.time_us >= start_us).limit(SEED_READINGS)
        )
        pool += seeds
        if len(seeds) == SEED_READINGS:
            after_us, end_us = (
                seeds[-1].time_us,
                seeds[0].time_us + LEARNING_DAYS * DAY_US,
            )
            later = (
                _rollups(machine_id, COARSE_US)
                .with_only_columns(rollups.c.time_us)
                .where(rollups.c.slot.between(after_us // COARSE_US, end_us // COARSE_US))
                .where(
                    rollups.c.band == band, rollups.c.time_us > after_us, rollups.c.time_us < end_us
                )
            )
            pool += _readings(
                connection,
                in_band.where(readings.c.time_us.in_(later)).limit(LEARNING_ROLLUPS),
            )
    return tuple(sorted(pool, key=lambda reading: reading.time_us))
