"""A reading's channels in their reported units, as the rules and the balancing read them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from heavyspot.basics.units import (
    DISPLACEMENT_UNIT,
    amplitude_unit,
    conversion,
    reported_unit,
    sample_unit,
)
from heavyspot.basics.vectors import polar
from heavyspot.history.trend_points import Vector1X
from heavyspot.machine import Alarm, Channel, Machine
from heavyspot.reading import ChannelReading, Envelope, Reading

Runout = Mapping[str, complex]
# A peak this near an order is that order, as a share of the shaft's speed.
_SAME_LINE = 0.03


@dataclass(slots=True)
class Point:
    """One sound channel. `orders` is the 1X vector less runout, then sizes up to 8X, or 0."""

    name: str
    channel: Channel
    unit: str
    calibrated: bool
    orders: tuple[complex, ...]
    has_orders: bool  # False for a sensor that sends a level alone
    phased: bool
    overall: float | None
    noise: float
    peaks: Sequence[tuple[float, float]]
    broadband_g: float | None
    kurtosis: float | None
    envelope: Envelope | None

    @property
    def x1(self) -> complex:
        """The 1X vector; its angle means nothing unless `phased`."""
        return self.orders[0]

    @property
    def place(self) -> str:
        """The bearing that the sensor sits on, or else its own name."""
        return self.channel.bearing or self.name

    @property
    def axial(self) -> bool:
        """Whether the sensor looks along the shaft."""
        return self.channel.direction == "axial"

    @property
    def level(self) -> float:
        """The overall level, or what the orders add up to when none was sent."""
        return self.overall or sum(abs(order) ** 2 for order in self.orders) ** 0.5


def unit_of(channel: Channel, sent_unit: str) -> str:
    """Return the unit in which a channel is judged: its sensor's, or else the reading's."""
    return _unit_of(channel.unit, sent_unit)


@lru_cache(maxsize=256)
def _unit_of(sensor_unit: str | None, sent_unit: str) -> str:
    unit = sample_unit(sensor_unit) if sensor_unit else amplitude_unit(sent_unit)
    return reported_unit(unit.quantity)


def x1_of(channel: Channel, x1: Vector1X, *, rpm: float, runout: complex = 0j) -> complex:
    """Return a 1X in the channel's reported unit. Runout can only be taken from a vector."""
    sent_unit, amp, phase = x1
    vector = polar(amp, phase or 0.0)
    if sent_unit != (unit := _unit_of(channel.unit, sent_unit)):
        vector *= _factor(sent_unit, unit, rpm / 60)
    return abs(vector) if phase is None else vector - runout


def points_of(machine: Machine, reading: Reading, runout: Runout) -> list[Point]:
    """Return the running machine's declared channels that have no quality flag."""
    channels, rpm = machine.renamed(reading.channels), reading.rpm_or(machine.rpm)
    return [
        _point(name, channel, sent, rpm, runout.get(name, 0j), timed=reading.rpm is not None)
        for name, channel in machine.channels.items()
        if (sent := channels.get(name)) and not sent.quality
    ]


def alarm_level(alarm: Alarm, point: Point, rpm: float) -> float | None:
    """Return what an alarm watches, in its unit; None if this channel doesn't give it.

    A band's level is the root sum of squares of the lines in it, since a reading holds no more.
    """
    if not point.calibrated or not (alarm.limit_g or point.unit == alarm.unit):
        return None
    if alarm.limit_g:
        return point.broadband_g
    shaft_hz = rpm / 60
    band_hz = alarm.band_hz or (alarm.band_orders and [shaft_hz * at for at in alarm.band_orders])
    if not band_hz:
        return point.level if point.has_orders or point.overall is not None else None
    if not (point.has_orders or point.peaks):
        return None
    orders = [(k * shaft_hz, abs(size)) for k, size in enumerate(point.orders, 1) if size]
    others = [
        (hz, size)
        for hz, size in point.peaks
        if all(abs(hz - at) > _SAME_LINE * shaft_hz for at, _ in orders)
    ]
    return math.hypot(*(size for hz, size in (*orders, *others) if band_hz[0] <= hz <= band_hz[1]))


def _point(
    name: str, channel: Channel, sent: ChannelReading, rpm: float, runout: complex, *, timed: bool
) -> Point:
    sent_unit, (first, *others) = sent.unit, sent.orders
    unit, higher = _unit_of(channel.unit, sent_unit), [one.amp if one else 0.0 for one in others]
    # A phase says where a weight goes only at a known speed.
    amp, phase = (first.amp, first.phase if timed else None) if first else (0.0, None)
    x1 = x1_of(channel, (sent_unit, amp, phase), rpm=rpm, runout=runout)
    overall, peaks, gain = sent.overall, sent.peaks, 1.0
    if sent_unit != unit:
        gain = abs(_factor(sent_unit, unit, hz := rpm / 60))
        higher = [size * abs(_factor(sent_unit, unit, k * hz)) for k, size in enumerate(higher, 2)]
        peaks = [(at, amp * abs(_factor(sent_unit, unit, at))) for at, amp in peaks if at > 0.01]
        # A level over all frequencies can't be integrated.
        alike = amplitude_unit(sent_unit).quantity is amplitude_unit(unit).quantity
        overall = overall * gain if overall is not None and alike else None
    if overall and runout and unit == DISPLACEMENT_UNIT:
        overall = (max(0.0, overall**2 - (gain * amp) ** 2) + abs(x1) ** 2) ** 0.5
    return Point(
        name=name,
        channel=channel,
        unit=unit,
        calibrated=channel.calibrated and not sent.unit_assumed,
        orders=(x1, *higher),
        has_orders=first is not None,
        phased=phase is not None,
        overall=overall,
        noise=(sent.noise or 0.0) * gain,
        peaks=peaks,
        broadband_g=sent.acceleration_g,
        kurtosis=sent.kurtosis,
        envelope=sent.envelope,
    )


def _factor(sent_unit: str, unit: str, hz: float) -> complex:
    return conversion(amplitude_unit(sent_unit), amplitude_unit(unit), hz=hz)
