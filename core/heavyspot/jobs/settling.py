"""Whether a stretch of readings holds still enough to be a run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from heavyspot.basics.arrays import Complexes
from heavyspot.basics.units import DISPLACEMENT_UNIT, VELOCITY_UNIT
from heavyspot.basics.vectors import angle_deg
from heavyspot.events import MeanVector, Measurement
from heavyspot.history import TrendPoint, unit_of, x1_of
from heavyspot.machine import Machine
from heavyspot.reading import from_microseconds

RUN_READINGS = 5
SLOW_READINGS, SLOW_GAP_US = 3, 300e6  # sensors that report minutes apart need fewer
STEADY_SPEED = 0.01  # from the slowest reading to the fastest
# All of these are shares of the vector, or of the first run's if that was larger.
# A smoother machine is held to these sizes, or its noise alone would never let it settle.
_SMOOTH = {VELOCITY_UNIT: 0.7, DISPLACEMENT_UNIT: 10.0}
_MEAN_ERROR = 0.025
_HARMLESS = 0.02
_DRIFT_ERRORS, _STRAY_DEVIATIONS = 2.0, 3.5


@dataclass(frozen=True)
class Stretch:
    """Consecutive readings, and the vectors of the channels that have one in them all.

    Unless `phased`, the vectors are amplitudes.
    """

    trend_points: Sequence[TrendPoint]
    units: dict[str, str]
    vectors: Complexes  # readings x channels
    calibrated: bool = False
    phased: bool = True

    def measurement(self) -> Measurement:
        """Return their mean."""
        count, mean = len(self.trend_points), self.vectors.mean(axis=0)
        errors = self.vectors.std(axis=0) / math.sqrt(count - 1) if count > 2 else 0.05 * abs(mean)
        return Measurement(
            began=from_microseconds(self.trend_points[0].time_us),
            time=from_microseconds(self.trend_points[-1].time_us),
            rpm=sum(trend_point.rpm for trend_point in self.trend_points) / count,
            readings=count,
            x1={
                name: MeanVector(
                    amp=abs(value),
                    phase=angle_deg(value) if self.phased else None,
                    unit=unit,
                    sigma=error,
                )
                for (name, unit), value, error in zip(self.units.items(), mean, errors, strict=True)
            },
        )

    def unrest(self, first: Measurement | None) -> str | None:
        """Return why the vector is not steady, if it isn't."""
        for unit in dict.fromkeys(self.units.values()):
            names = [name for name, own in self.units.items() if own == unit]
            vectors = self.vectors[:, [own == unit for own in self.units.values()]]
            before = [first.x1[name].amp for name in names if name in first.x1] if first else []
            size = max(
                float(np.linalg.norm(vectors.mean(axis=0))),
                math.hypot(*before),
                _SMOOTH[unit] if self.calibrated else 1e-12,
            )
            if reason := _unrest(vectors / size):
                return reason
        return None


def stretch_of(
    machine: Machine, trend_points: Sequence[TrendPoint], *, phased: bool | None = None
) -> Stretch:
    """Return these readings' 1X in their channels' reported units.

    Unless `phased` says which, that is their vectors or, if none has a phase, their amplitudes.
    """
    heard = [name for name in machine.channels if all(name in one.x1 for one in trend_points)]
    if phased is None:
        phased = any(one.x1[name][2] is not None for one in trend_points for name in heard)
    channels = {
        name: machine.channels[name]
        for name in heard
        if not phased or all(one.x1[name][2] is not None for one in trend_points)
    }
    vectors = [
        [x1_of(c, m.x1[name], rpm=m.rpm) for name, c in channels.items()] for m in trend_points
    ]
    units = {
        name: unit_of(channel, trend_points[-1].x1[name][0]) for name, channel in channels.items()
    }
    table = np.array(vectors, complex).reshape(len(trend_points), len(channels))
    calibrated = all(channel.calibrated for channel in channels.values())
    return Stretch(trend_points, units, table if phased else np.abs(table) + 0j, calibrated, phased)


def at_one_speed(trend_points: Sequence[TrendPoint], end: int) -> Sequence[TrendPoint]:
    """Return the running readings before `end`, back to a stop or a change of speed."""
    start, low, high = end, math.inf, 0.0
    while start and trend_points[start - 1].x1 and trend_points[start - 1].rpm > 0:
        low, high = min(low, trend_points[start - 1].rpm), max(high, trend_points[start - 1].rpm)
        if high > (1 + STEADY_SPEED) * low:
            break
        start -= 1
    return trend_points[start:end]


def readings_needed(trend_points: Sequence[TrendPoint]) -> int:
    """Return how many readings make a run, at the pace of these."""
    last = trend_points[-SLOW_READINGS:]
    gaps = [later.time_us - earlier.time_us for earlier, later in pairwise(last)]
    return SLOW_READINGS if gaps and min(gaps) >= SLOW_GAP_US else RUN_READINGS


def _unrest(vectors: Complexes) -> str | None:
    count = len(vectors)
    along = np.linspace(-0.5, 0.5, count)
    spread = vectors - vectors.mean(axis=0)
    slope = along @ spread / (along @ along)
    rest = float(np.linalg.norm(spread - np.outer(along, slope)))
    drift, error = float(np.linalg.norm(slope)), rest / math.sqrt((count - 2) * (along @ along))
    if drift > max(_HARMLESS, _DRIFT_ERRORS * error):
        return f"the vector is still moving, by {drift:.0%} in {count} readings"
    middle = np.median(vectors.real, axis=0) + 1j * np.median(vectors.imag, axis=0)
    away = np.linalg.norm(vectors - middle, axis=1)
    if away.max() > max(_HARMLESS, _STRAY_DEVIATIONS * float(np.median(away))):
        return f"the vector has just moved by {away.max():.0%}"
    scatter = float(np.linalg.norm(spread)) / math.sqrt(count - 1)
    if scatter > _MEAN_ERROR * math.sqrt(count):
        return (
            f"the vector wanders by {scatter:.0%}; if that lasts, look for a beat, rub or looseness"
        )
    return None
