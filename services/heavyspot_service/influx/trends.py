"""The unbalance over a machine's whole history, from its hourly rollups.

A replayed or imported history is assessed only a few times, so assessments alone leave it blank.
"""

import json
import math

from sqlalchemy import Connection, func, select

from heavyspot.assessment import MachineProfile, TrendedSeries
from heavyspot.history import FINE_US, HOUR_US
from heavyspot_service.influx.assessments import unbalance_line
from heavyspot_service.influx.queue import post_lines
from heavyspot_service.store.database import Database, upsert
from heavyspot_service.store.schema import events, machines, mirrored, rollups
from heavyspot_service.store.trend_points import decode_trend_point

_DAYS_AT_ONCE = 100
_DAY = rollups.c.slot // 24


def post_trend(database: Database, machine_id: str, profile: MachineProfile) -> bool:
    """Queue the newest days that InfluxDB lacks. Return whether there are more."""
    trend = profile.trend
    if trend is None or not trend.of_unbalance:
        return False
    hourly = (
        rollups.c.machine == machine_id,
        rollups.c.span_h == FINE_US // HOUR_US,
        rollups.c.band >= 0,
    )
    with database.read() as connection:
        basis = _basis(connection, machine_id, profile, trend)
        kept = connection.execute(select(mirrored).where(mirrored.c.machine == machine_id)).first()
        sent = dict(json.loads(kept.days)) if kept and kept.basis == basis else {}
        days = select(_DAY.label("day")).where(*hourly).subquery()
        counts = dict(connection.execute(select(days.c.day, func.count()).group_by("day")).all())
        lacking = sorted(day for day, count in counts.items() if sent.get(day) != count)
        due = lacking[-_DAYS_AT_ONCE:]
        if not due:
            return False
        trend_points = connection.execute(
            select(rollups.c.time_us, rollups.c.mark).where(
                *hourly, rollups.c.slot >= 24 * due[0], _DAY.in_(due)
            )
        ).all()
    limits = [math.inf] * len(trend.names) if trend.limits is None else trend.limits.tolist()
    lines = [
        unbalance_line(machine_id, plane, gmm, limit if math.isfinite(limit) else None, time_us)
        for time_us, text in trend_points
        if (trend_point := decode_trend_point(time_us, text)).x1
        and (row := trend.row(trend_point)) is not None
        for plane, gmm, limit in zip(trend.names, row, limits, strict=True)
    ]
    sent |= {day: counts[day] for day in due}
    state = {"basis": basis, "days": json.dumps(sorted(sent.items()), separators=(",", ":"))}
    with database.write() as connection:
        post_lines(connection, lines)
        insert = upsert(connection, mirrored).values(machine=machine_id, **state)
        connection.execute(insert.on_conflict_do_update(index_elements=["machine"], set_=state))
    return len(lacking) > len(due)


def _basis(
    connection: Connection, machine_id: str, profile: MachineProfile, trend: TrendedSeries
) -> str:
    """Return what changes whenever the same rollups would give other figures."""
    happened = select(func.count()).where(events.c.machine == machine_id).scalar_subquery()
    stored = connection.execute(
        select(machines.c.file_hash, happened).where(machines.c.id == machine_id)
    ).one()
    runout = sorted((name, f"{value:.2g}") for name, value in profile.runout.items())
    return json.dumps([*stored, trend.names, runout])
