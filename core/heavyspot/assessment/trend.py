"""From rollups to the series whose growth is followed: unbalance if it is known, else 1X."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import mul
from typing import NamedTuple

import numpy as np

from heavyspot.diagnosis import limit_of
from heavyspot.growth import Floats, Track
from heavyspot.history import (
    RECENT_READINGS,
    Baselines,
    Runout,
    TrendPoint,
    unit_of,
    x1_of,
)
from heavyspot.machine import Machine
from heavyspot.unbalance import Coefficients, Unknown, speed_step, step_rpm, unbalance_map

_TYPICAL_OF = 48  # the latest running rollups decide the usual speed, channels and units

Row = Sequence[complex]  # plain numbers, which are quicker than an array of two or four


class _Map(NamedTuple):
    names: tuple[str, ...]
    matrix: list[Row]
    limits: Floats | None


@dataclass(frozen=True)
class TrendedSeries:
    """What is followed, in which unit and against which limits, and how a point becomes a row."""

    of_unbalance: bool
    names: tuple[str, ...]
    units: tuple[str, ...]
    limits: Floats | None
    phased: bool
    row: Callable[[TrendPoint], Row | None] = field(repr=False)
    of_levels: bool = False  # the overall and broadband levels, in the place of 1X
    _recent: dict[int, tuple[TrendPoint, Row]] = field(default_factory=dict, repr=False)

    def track(self, trend_points: Sequence[TrendPoint], duty: Floats | None = None) -> Track:
        """Return the trend points as a track."""
        rows, recent, unknown = [], {}, [math.nan] * len(self.names)
        for point in trend_points:
            if (known := self._recent.get(point.time_us)) is None or known[0] is not point:
                row = self.row(point) if point.x1 or self.of_levels else None
                known = point, row or unknown
            recent[point.time_us] = known
            rows.append(known[1])
        if len(rows) <= RECENT_READINGS:  # all but one come again with the next reading
            self._recent.clear()
            self._recent.update(recent)
        return Track(
            np.array([point.time_us / 1e6 for point in trend_points]),
            np.array([point.rpm for point in trend_points]),
            np.array(rows, complex).reshape(len(rows), len(unknown)),
            self.phased,
            duty,
        )


def choose_trend(
    machine: Machine,
    rollups: Sequence[TrendPoint],
    *,
    influence: Callable[[float], Coefficients],
    baselines: Baselines,
    runout: Runout,
) -> TrendedSeries | None:
    """Return what can be followed in these rollups; None if the machine was never seen running."""
    running = [
        trend_point for trend_point in rollups if trend_point.x1.keys() & machine.channels.keys()
    ][-_TYPICAL_OF:]
    if not running:
        return None
    for trend_point in reversed(running):
        trend = _unbalance_trend(machine, trend_point, influence, runout)
        if trend is not None:
            return trend
    return _vibration_trend(machine, running, baselines, runout)


def _vectors(
    machine: Machine, trend_point: TrendPoint, runout: Runout, *, phased: bool
) -> dict[str, complex]:
    return {
        name: x1_of(channel, x1, rpm=trend_point.rpm, runout=runout.get(name, 0j))
        for name, channel in machine.channels.items()
        if (x1 := trend_point.x1.get(name)) and (x1[2] is not None or not phased)
    }


def _unbalance_trend(
    machine: Machine, sample: TrendPoint, influence: Callable[[float], Coefficients], runout: Runout
) -> TrendedSeries | None:
    maps: dict[tuple[int, tuple[str, ...]], _Map | None] = {}

    def map_for(rpm: float, channels: tuple[str, ...]) -> _Map | None:
        step = speed_step(rpm)
        if (step, channels) not in maps:
            try:
                names, matrix, limits = unbalance_map(machine, influence(step_rpm(step)), channels)
                maps[step, channels] = _Map(names, matrix.tolist(), limits)
            except Unknown:
                maps[step, channels] = None
        return maps[step, channels]

    first = map_for(sample.rpm, tuple(_vectors(machine, sample, runout, phased=True)))
    if first is None:
        return None
    names = first.names

    def row(trend_point: TrendPoint) -> Row | None:
        vectors = _vectors(machine, trend_point, runout, phased=True)
        found = map_for(trend_point.rpm, tuple(vectors))
        if found is None or found.names != names:
            return None
        return [sum(map(mul, factors, vectors.values())) for factors in found.matrix]

    return TrendedSeries(True, names, ("g·mm",) * len(names), first.limits, True, row)


def _vibration_trend(
    machine: Machine, running: Sequence[TrendPoint], baselines: Baselines, runout: Runout
) -> TrendedSeries:
    sent = {name: x1 for trend_point in running for name, x1 in trend_point.x1.items()}
    names = tuple(name for name in machine.channels if name in sent)
    units = tuple(unit_of(machine.channels[name], sent[name][0]) for name in names)
    phases = [x1[2] is not None for trend_point in running for x1 in trend_point.x1.values()]
    phased = sum(phases) > len(phases) / 2
    rpm = float(np.median([trend_point.rpm for trend_point in running]))
    baseline = baselines.at(rpm)

    def room(name: str, unit: str) -> float:
        """The limit is on the overall level, so 1X has what the rest leaves of it."""
        limit, usual = limit_of(machine, unit, rpm), baseline and baseline.channels.get(name)
        if not machine.channels[name].calibrated or (usual and usual.indicators.unit_assumed):
            return np.inf
        rest = max(0.0, usual.level**2 - usual.orders[0] ** 2) if usual and usual.orders else 0.0
        return float(np.sqrt(max(limit**2 - rest, (limit / 2) ** 2)))

    def row(trend_point: TrendPoint) -> Row:
        vectors = _vectors(machine, trend_point, runout, phased=phased)
        values = [vectors.get(name, math.nan) for name in names]
        return values if phased else [abs(value) for value in values]

    limits = np.array([room(name, unit) for name, unit in zip(names, units, strict=True)])
    return TrendedSeries(
        False, names, units, limits if np.isfinite(limits).any() else None, phased, row
    )
