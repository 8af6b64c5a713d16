"""What logged work did: each channel's indicators just before it, and just after."""

from collections.abc import Iterator, Sequence
from statistics import median

from pydantic import BaseModel
from sqlalchemy import Connection, select

from heavyspot.assessment import LIKE_SPEED
from heavyspot.diagnosis import RATES, channel_rates
from heavyspot.events import Event, WorkDone
from heavyspot.history import (
    BROADBAND,
    INDICATORS,
    Indicators,
    TrendPoint,
    as_declared,
    summaries_of,
    trend_point_of,
)
from heavyspot.machine import Machine
from heavyspot.reading import Reading, microseconds, parse_reading
from heavyspot_service.store.schema import readings

MOST_ENTRIES = 20
_COMPARED, _LOOKED_AT = 5, 12
_UNITS = {"broadband": "g rms", "kurtosis": ""}
_ALWAYS = ("overall", "1X", "broadband")
_CHANGED = 1.25  # the other indicators are listed if they moved by this factor
_LINE_DEPTH = 0.3  # of an envelope line that is more than noise


class Compared(BaseModel):
    """The medians of a few readings on each side. `after` is None until one has come."""

    channel: str
    indicator: str
    unit: str
    before: float
    after: float | None


class Comparison(BaseModel):
    """`like_speed` says whether the speeds are near enough for the levels to be compared."""

    work: WorkDone
    before_rpm: float | None
    after_rpm: float | None
    like_speed: bool
    levels: list[Compared]


def readings_before(connection: Connection, machine_id: str, time_us: int) -> list[Reading]:
    """Return the last steady readings before a time, the newest first."""
    return _steady(connection, machine_id, time_us, later=False)


def compare(connection: Connection, machine: Machine, events: Sequence[Event]) -> list[Comparison]:
    """Return the last entries of the work log, the newest first."""
    done = [event for event in reversed(events) if isinstance(event, WorkDone)][:MOST_ENTRIES]
    return [_compared(connection, machine, work) for work in done]


def _steady(connection: Connection, machine_id: str, time_us: int, *, later: bool) -> list[Reading]:
    at = readings.c.time_us
    query = (
        select(readings.c.payload)
        # The sum keeps the planner on the primary key, which is in time order.
        .where(readings.c.machine == machine_id, readings.c.band + 0 >= 0)
        .where(at >= time_us if later else at < time_us)
        .order_by(at if later else at.desc())
        .limit(_LOOKED_AT)
    )
    return [parse_reading(payload) for payload in connection.execute(query).scalars()]


def _compared(connection: Connection, machine: Machine, work: WorkDone) -> Comparison:
    def side(*, later: bool, rpm: float | None) -> list[TrendPoint]:
        found = _steady(connection, machine.id, microseconds(work.time), later=later)
        points = [as_declared(machine, trend_point_of(one)) for one in found]
        wanted = rpm or (median(point.rpm for point in points) if points else 0)
        alike = [point for point in points if abs(point.rpm - wanted) <= LIKE_SPEED * wanted]
        return (alike or points)[:_COMPARED]

    before = side(later=False, rpm=None)
    before_rpm = median(point.rpm for point in before) if before else None
    after = side(later=True, rpm=before_rpm)
    after_rpm = median(point.rpm for point in after) if after else None
    then, now = summaries_of(before), summaries_of(after)
    return Comparison(
        work=work,
        before_rpm=before_rpm,
        after_rpm=after_rpm,
        like_speed=not (before_rpm and after_rpm) or abs(after_rpm / before_rpm - 1) <= LIKE_SPEED,
        levels=[
            row
            for name in machine.channels
            if name in then
            for row in _rows(machine, name, then[name], now.get(name))
        ],
    )


def _rows(
    machine: Machine, name: str, then: Indicators, now: Indicators | None
) -> Iterator[Compared]:
    channel, now = machine.channels[name], now if now and now.unit == then.unit else None
    calibrated = channel.calibrated and not then.unit_assumed
    for at, indicator in enumerate(INDICATORS):
        before, after = then.values[at], now.values[at] if now else None
        if before is None:
            continue
        low, high = sorted((before, before if after is None else after))
        if indicator in _ALWAYS or high > _CHANGED * low:
            unit = _UNITS.get(indicator, then.unit) if calibrated or at > BROADBAND else ""
            yield Compared(channel=name, indicator=indicator, unit=unit, before=before, after=after)
    for rate, orders in zip(RATES.values(), channel_rates(machine, channel), strict=True):
        before, after = (
            max(one.depth_at(order) or 0.0 for order in orders)
            if one and orders and one.impacts is not None
            else None
            for one in (then, now)
        )
        if before is not None and max(before, after or 0) > _LINE_DEPTH:
            yield Compared(channel=name, indicator=rate, unit="depth", before=before, after=after)
