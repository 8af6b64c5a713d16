"""Summing up each closed rollup's indicators from a sample of its stored readings.

A rollup that still lacks them is summed up whenever it is read, so no result waits for this.
"""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pydantic_core import from_json, to_json
from sqlalchemy import Connection, Row, bindparam, func, select, text

from heavyspot.history import (
    HOUR_US,
    SAMPLE_PARTS,
    Indicators,
    TrendPoint,
    rolled_up,
    trend_point_of,
)
from heavyspot.reading import parse_reading
from heavyspot_service.store.database import Database
from heavyspot_service.store.packing import pack_indicators, unpack_indicators
from heavyspot_service.store.schema import UNSUMMED, machines, readings, rollups
from heavyspot_service.store.trend_points import decode_trend_point

_BATCH_ROLLUPS = 100
_REPORT_EVERY = 100  # batches
_KEY = ("machine", "span_h", "slot", "band", "count")
_part = readings.alias("part")
_SAMPLE = (
    select(readings.c.payload)
    .where(
        readings.c.machine == bindparam("machine"),
        readings.c.time_us.in_(
            [
                select(func.min(_part.c.time_us))
                .where(_part.c.machine == bindparam("machine"), _part.c.band == bindparam("band"))
                .where(
                    _part.c.time_us >= bindparam(f"edge{at}"),
                    _part.c.time_us < bindparam(f"edge{at + 1}"),
                )
                .scalar_subquery()
                for at in range(SAMPLE_PARTS)
            ]
        ),
    )
    .order_by(readings.c.time_us)
)
_DUE = (
    select(rollups)
    .join(machines, machines.c.id == rollups.c.machine)
    .where(text(UNSUMMED), rollups.c.slot < machines.c.latest_us // HOUR_US // rollups.c.span_h)
)
# A late reading changes the count, and the rollup is then summed up again.
_SAVE = rollups.update().where(*(rollups.c[name] == bindparam(f"its_{name}") for name in _KEY))

log = logging.getLogger(__name__)


def rollup_of(connection: Connection, row: Row[Any]) -> TrendPoint:
    """Return the rollup that a row of a closed span stands for."""
    stored = row._mapping
    first = decode_trend_point(row.time_us, row.mark, stored["count"], row.last_us)
    if row.band < 0:
        return first
    if row.indicators is not None:
        turning, channels = from_json(unpack_indicators(row.indicators))
        indicators = {name: _decoded(*one) for name, one in channels.items()}
        return replace(first, indicators=indicators, turning=turning)
    span_us = row.span_h * HOUR_US
    edges = {
        f"edge{at}": row.slot * span_us + at * span_us // SAMPLE_PARTS
        for at in range(SAMPLE_PARTS + 1)
    }
    payloads = connection.scalars(_SAMPLE, {"machine": row.machine, "band": row.band, **edges})
    return rolled_up(first, [trend_point_of(parse_reading(one)) for one in payloads])


def sum_up(database: Database, machine_id: str | None = None) -> int:
    """Store the indicators of one batch of rollups, the newest first, and return how many."""
    due = _DUE.where(rollups.c.machine == machine_id) if machine_id else _DUE
    with database.read() as connection:
        rows = connection.execute(
            due.order_by(rollups.c.time_us.desc()).limit(_BATCH_ROLLUPS)
        ).all()
        points = [rollup_of(connection, row) for row in rows]
    if rows:
        values = [
            {
                **{f"its_{name}": row._mapping[name] for name in _KEY},
                "indicators": pack_indicators(to_json((point.turning, point.indicators)).decode()),
            }
            for row, point in zip(rows, points, strict=True)
        ]
        with database.write() as connection:
            # In the ingest's order, so that no two workers wait for each other.
            own = select(machines.c.id).where(machines.c.id.in_({row.machine for row in rows}))
            connection.execute(own.order_by(machines.c.id).with_for_update())
            connection.execute(_SAVE, values)
    return len(rows)


def sum_up_all(database: Database, rest: Callable[[], bool]) -> None:
    """Work through all that are due. `rest` is called between batches, and ends it with True."""
    batches = 0
    while sum_up(database) == _BATCH_ROLLUPS and not rest():
        if (
            batches % _REPORT_EVERY == 0
            and (left := unsummed(database)) > _BATCH_ROLLUPS * _REPORT_EVERY // 10
        ):
            log.warning("filling in indicators from stored readings: %s rollups to go", f"{left:,}")
        batches += 1


def unsummed(database: Database) -> int:
    """Return how many closed rollups still lack their indicators."""
    with database.read() as connection:
        return connection.execute(_DUE.with_only_columns(func.count())).scalar_one()


def _decoded(
    unit: str, values: Any, impacts: Any, scatter: Any, spread: Any, assumed: bool
) -> Indicators:
    lines = None if impacts is None else tuple(map(tuple, impacts))
    return Indicators(unit, tuple(values), lines, tuple(scatter), tuple(spread), assumed)
