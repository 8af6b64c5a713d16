"""Storing readings, each exactly once, and keeping the rollups and machine rows in step."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Self

from sqlalchemy import Connection, UpdateBase, bindparam, func, select

from heavyspot.history import (
    COARSE_US,
    SEED_READINGS,
    TRANSIENT_BAND,
    TrendPoint,
    band_of,
    vectors_of,
)
from heavyspot.reading import Reading, SpoolState, parse_reading
from heavyspot_service.store.database import dialect_insert, each
from heavyspot_service.store.packing import pack
from heavyspot_service.store.rollups import Row, roll_up
from heavyspot_service.store.schema import machines, readings
from heavyspot_service.store.trend_points import encode_trend_point

# A reading dated further ahead than this would stay the latest until the clock caught up.
# It is kept in a band of its own, which nothing reads.
MAX_AHEAD_US = 15 * 60 * 1_000_000
AHEAD_BAND = -3

_UPDATE_MACHINE = machines.update().where(machines.c.id == bindparam("key"))


@dataclass(slots=True)
class Arrival:
    """A valid reading of a known machine: the bytes that it came as, and what the store needs.

    A parsed reading is hundreds of objects. Parsing it twice costs less than holding a batch.
    """

    machine: str
    band: int
    trend_point: TrendPoint
    spool: SpoolState | None
    payload: bytes

    @classmethod
    def of(cls, reading: Reading, payload: bytes) -> Self:
        """Return the arrival of a parsed payload."""
        return cls(reading.machine, band_of(reading), vectors_of(reading), reading.spool, payload)

    def parse(self) -> Reading:
        """Return the whole reading."""
        return parse_reading(self.payload)


def add_readings(
    connection: Connection, arrivals: Sequence[Arrival], *, now_us: int
) -> list[Arrival]:
    """Store the readings, and return those that are new and rightly dated."""
    by_key = {(a.machine, a.trend_point.time_us): a for a in reversed(arrivals)}
    if not by_key:
        return []
    ids = sorted({machine for machine, _ in by_key})
    # One order for all workers, so that none waits for another in a ring.
    locked = (
        select(machines).where(machines.c.id.in_(ids)).order_by(machines.c.id).with_for_update()
    )
    names = machines.c.keys()
    states = {
        row[0]: dict(zip(names, row, strict=True)) for row in connection.execute(locked).all()
    }
    rows = {key: _row(key, by_key[key], now_us) for key in sorted(by_key)}
    stored = each(connection, _insert_reading(connection.dialect.name), list(rows.values()))
    new = [rows[key] for key in sorted((machine, time_us) for machine, time_us in stored)]
    dated = [row for row in new if row["band"] != AHEAD_BAND]

    reshaped = roll_up(connection, states, dated)
    for row in new:
        state = states[row["machine"]]
        state["readings"] += 1
        state["clock_ahead_us"] = row["time_us"] - now_us if row["band"] == AHEAD_BAND else None
    for row in dated:
        state, time_us = states[row["machine"]], row["time_us"]
        if (
            row["band"] == TRANSIENT_BAND
            or time_us < (state["latest_us"] or 0)
            or _seeds_anew(connection, state, row)
        ):
            reshaped.add(row["machine"])
        if row["band"] >= 0:
            state["steady_us"] = max(time_us, state["steady_us"] or 0)
        if time_us >= (state["latest_us"] or 0):
            spool = by_key[row["machine"], time_us].spool
            state["latest_us"] = time_us
            state["spool_waiting"], state["spool_dropped"] = (
                (spool.waiting, spool.dropped) if spool else (None, None)
            )
        state["version"] += 1
    for machine, state in states.items():
        state["received_us"] = now_us
        state["past_version"] += machine in reshaped
        state["key"] = state.pop("id")
    each(connection, _UPDATE_MACHINE, list(states.values()))
    return [by_key[row["machine"], row["time_us"]] for row in dated]


def _row(key: tuple[str, int], arrival: Arrival, now_us: int) -> Row:
    return {
        "machine": key[0],
        "time_us": key[1],
        "band": AHEAD_BAND if key[1] > now_us + MAX_AHEAD_US else arrival.band,
        "mark": encode_trend_point(arrival.trend_point),
        "payload": pack(arrival.payload),
    }


def _seeds_anew(connection: Connection, state: Row, row: Row) -> bool:
    """Return whether a reading may be one of the first after a reset in the same span."""
    event_us = state["event_us"]
    if event_us is None or row["time_us"] // COARSE_US > event_us // COARSE_US:
        return False
    earlier = (
        select(readings.c.time_us)
        .where(readings.c.machine == row["machine"], readings.c.band == row["band"])
        .where(readings.c.time_us >= event_us, readings.c.time_us < row["time_us"])
        .limit(SEED_READINGS)
    )
    return (
        connection.execute(select(func.count()).select_from(earlier.subquery())).scalar_one()
        < SEED_READINGS
    )


@cache
def _insert_reading(dialect: str) -> UpdateBase:
    insert = dialect_insert(dialect, readings).on_conflict_do_nothing()
    return insert.returning(readings.c.machine, readings.c.time_us)
