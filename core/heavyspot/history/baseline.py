"""What is normal for a machine in a speed band: learned once, then frozen."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from heavyspot.history.change import least_change
from heavyspot.history.points import Point, Runout, points_of, x1_of
from heavyspot.history.selection import DAY_US, LEARNING_DAYS, SEED_READINGS, TrendPoint, band_of
from heavyspot.machine import Machine
from heavyspot.reading import Reading

SAME_SPEED = 0.05
_SIGMA_PER_MAD = 1.4826


@dataclass(frozen=True, slots=True)
class ChannelBaseline:
    """One channel's normal state. `orders` are amplitudes; `x1` is a vector if `phased`."""

    x1: complex
    phased: bool
    orders: tuple[float, ...]
    scatter: tuple[float, ...]
    level: float
    peaks: tuple[tuple[float, float], ...]
    broadband_g: float | None
    kurtosis: float | None
    envelope_depths: tuple[tuple[float, float], ...]  # (order, depth)


@dataclass(frozen=True)
class Baseline:
    """The normal state at one speed."""

    rpm: float
    since_us: int
    readings: int
    channels: dict[str, ChannelBaseline]


def baseline_of(machine: Machine, readings: Sequence[Reading], runout: Runout) -> Baseline:
    """Return the median state of steady readings that were taken at about one speed."""
    rpm = median(reading.rpm_or(machine.rpm) for reading in readings)
    by_channel: dict[str, list[Point]] = defaultdict(list)
    for reading in readings:
        for point in points_of(machine, reading, runout):
            by_channel[point.name].append(point)
    channels = {name: _usual(points, rpm / 60) for name, points in by_channel.items()}
    return Baseline(rpm, readings[0].time_us, len(readings), channels)


def learn_baselines(
    machine: Machine, pool: Sequence[Reading], rollups: Sequence[TrendPoint], runout: Runout
) -> tuple[Baseline, ...]:
    """Return a baseline per speed band, the oldest first.

    A fault is kept out in two ways. Later readings join a band's first ones only if they agree
    with them, and a speed first seen after the machine has changed gets no baseline.
    """
    bands: dict[int, list[Reading]] = defaultdict(list)
    for reading in pool:
        bands[band_of(reading)].append(reading)
    learned: list[Baseline] = []
    for members in bands.values():
        # At an assumed speed the orders are read from the wrong places.
        members = [one for one in members if one.speed.source != "nominal"] or members
        if len(members) < SEED_READINGS and members[-1] is pool[-1]:
            members = members[:-1]  # a reading is not its own baseline
        if not members or _after_change(machine, members[0].time_us, learned, rollups, runout):
            continue
        seed = baseline_of(machine, members[:SEED_READINGS], runout)
        agreeing = [
            reading
            for reading in members[SEED_READINGS:]
            if not any(
                _departs(seed.channels.get(point.name), point.x1, point.phased, point.level)
                for point in points_of(machine, reading, runout)
            )
        ]
        members = members[:SEED_READINGS] + agreeing
        learned.append(baseline_of(machine, members, runout) if agreeing else seed)
    return tuple(learned)


def baseline_at(baselines: Sequence[Baseline], rpm: float) -> Baseline | None:
    """Return the oldest baseline for this speed: a fault may have shifted the speed a little."""
    return next((b for b in baselines if b.channels and abs(rpm / b.rpm - 1) <= SAME_SPEED), None)


def _after_change(
    machine: Machine,
    first_us: int,
    learned: list[Baseline],
    rollups: Sequence[TrendPoint],
    runout: Runout,
) -> bool:
    if not learned or first_us < learned[0].since_us + LEARNING_DAYS * DAY_US:
        return False
    for trend_point in reversed(rollups):
        known = (
            trend_point.time_us < first_us
            and trend_point.x1
            and baseline_at(learned, trend_point.rpm)
        )
        if known:
            return any(
                _departs(
                    known.channels.get(name),
                    x1_of(
                        machine.channels[name], x1, rpm=trend_point.rpm, runout=runout.get(name, 0j)
                    ),
                    x1[2] is not None,
                )
                for name, x1 in trend_point.x1.items()
                if name in machine.channels
            )
    return False


def _departs(usual: ChannelBaseline | None, x1: complex, phased: bool, level: float = 0.0) -> bool:
    if usual is None:
        return False
    vector = phased and usual.phased
    change = abs(x1 - usual.x1) if vector else abs(x1) - usual.orders[0]
    least = least_change(
        usual=usual.orders[0],
        level=usual.level,
        scatter=usual.scatter[0],
        limit=None,
        vector=vector,
    )
    return change > least or level > 2 * usual.level


def _usual(points: Sequence[Point], shaft_hz: float) -> ChannelBaseline:
    columns = list(zip(*([abs(order) for order in point.orders] for point in points), strict=True))
    orders = [median(column) for column in columns]
    scatter = [
        _SIGMA_PER_MAD * median(abs(value - middle) for value in column)
        for column, middle in zip(columns, orders, strict=True)
    ]
    vectors = [point.x1 for point in points if point.phased]
    x1 = complex(orders[0])
    if vectors:
        x1 = complex(median(v.real for v in vectors), median(v.imag for v in vectors))
        # For round scatter, the median distance is sqrt(ln 2) of the rms distance.
        scatter[0] = median(abs(v - x1) for v in vectors) / math.sqrt(math.log(2))
    typical = sorted(points, key=lambda point: point.level)[(len(points) - 1) // 2]
    modulation = typical.envelope.peaks if typical.envelope else ()
    return ChannelBaseline(
        x1=x1,
        phased=bool(vectors),
        orders=tuple(orders),
        scatter=tuple(scatter),
        level=median(point.level for point in points),
        peaks=tuple(typical.peaks),
        broadband_g=_middle([point.broadband_g for point in points]),
        kurtosis=_middle([point.kurtosis for point in points]),
        envelope_depths=tuple((hz / shaft_hz, depth) for hz, depth in modulation),
    )


def _middle(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return median(known) if known else None
