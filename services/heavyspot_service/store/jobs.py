"""Storing balancing jobs, and fetching the readings that their runs are taken from."""

from dataclasses import replace

from sqlalchemy import Connection, func, select

from heavyspot.history import (
    NO_SPEED,
    NO_SPEED_BAND,
    STOPPED_BAND,
    TRANSIENT_BAND,
    TrendPoint,
    speed_band,
)
from heavyspot.jobs.card import Card
from heavyspot.jobs.record import FieldJob
from heavyspot_service.store.histories import reading_at
from heavyspot_service.store.schema import jobs, readings
from heavyspot_service.store.trend_points import decode_trend_point

_POINTS = 240  # enough to look back past a coast-down
_MOST_POINTS = 20_000


def new_job_id(connection: Connection, machine_id: str) -> int:
    """Return the next free number. Its job must be saved in the same transaction."""
    row = {"machine": machine_id, "state": "", "waiting": False, "body": ""}
    return int(connection.execute(jobs.insert().returning(jobs.c.id), row).scalar_one())


def save_job(connection: Connection, job: FieldJob, *, waiting: bool, card: Card | None) -> None:
    """Store a job as it now stands."""
    connection.execute(
        jobs.update().where(jobs.c.id == job.id),
        {
            "state": job.state,
            "waiting": waiting,
            "body": job.model_dump_json(),
            "card": card and card.model_dump_json(),
        },
    )


def trend_between(
    connection: Connection, machine_id: str, start_us: int, end_us: int, *, least_s: float = 0
) -> list[TrendPoint]:
    """Return this time's last trend points, the oldest first: a few, and those of `least_s`."""
    own = select(readings.c.time_us, readings.c.mark).where(
        readings.c.machine == machine_id,
        readings.c.time_us.between(start_us, end_us),
        # The sum keeps the planner on the primary key.
        (readings.c.band + 0).between(TRANSIENT_BAND, NO_SPEED_BAND),
    )
    own = own.order_by(readings.c.time_us.desc())
    rows = [*connection.execute(own.limit(_POINTS))]
    if least_s and len(rows) == _POINTS:
        settling = own.where(readings.c.time_us >= rows[-1].time_us - round(least_s * 1e6))
        rows = [*connection.execute(settling.limit(_MOST_POINTS))]
    points = [decode_trend_point(*row) for row in reversed(rows)]
    return [
        _with_x1(connection, machine_id, point) if point.rpm == NO_SPEED else point
        for point in points
    ]


def _with_x1(connection: Connection, machine_id: str, point: TrendPoint) -> TrendPoint:
    """Trends keep no 1X without a speed, but a sensor that sends one has found the shaft itself."""
    reading = reading_at(connection, machine_id, point.time_us)
    sound = [(n, c) for n, c in reading.channels.items() if not c.quality] if reading else []
    return replace(point, x1={n: (c.unit, c.x1.amp, c.x1.phase) for n, c in sound if c.x1})


def first_stop_us(
    connection: Connection, machine_id: str, *, after_us: int, rpm: float
) -> int | None:
    """Return when the machine was next seen stopped, or under half of this speed."""
    first_us: int | None = connection.execute(
        select(func.min(readings.c.time_us)).where(
            readings.c.machine == machine_id,
            readings.c.time_us > after_us,
            readings.c.band.in_(range(STOPPED_BAND, max(speed_band(rpm / 2), 0))),
        )
    ).scalar()
    return first_us
