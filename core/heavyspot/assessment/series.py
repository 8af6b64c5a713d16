"""Each indicator through time, as a multiple of the change that is significant."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import truediv
from typing import Self, cast

import numpy as np

from heavyspot.assessment.trend import TrendedSeries
from heavyspot.basics.arrays import Complexes, Indices, Reals
from heavyspot.diagnosis import RATES, channel_rates, least_depth, limit_of
from heavyspot.history import (
    BROADBAND,
    DAY_US,
    FALLEN_SHARE,
    INDICATORS,
    OVERALL,
    TICKS,
    X1,
    Baseline,
    Baselines,
    Indicators,
    Runout,
    TrendPoint,
    least_change,
    least_rise,
    x1_of,
)
from heavyspot.machine import Machine

# "limit" is the level over its limit. "unbalance" is the utilisation, in every channel's row.
COLUMNS = (*INDICATORS, *RATES.values(), "limit", "unbalance")
RATE_COLUMNS = slice(len(INDICATORS), len(INDICATORS) + len(RATES))
LIMIT, UNBALANCE = COLUMNS.index("limit"), COLUMNS.index("unbalance")
# What has counted goes on counting down to half the change, or to nine tenths of a limit.
RELEASE, _RELEASE_OF_LIMIT = 0.5, 0.9
FIRST_POINTS = 3  # these show what was there from the start
_NOTHING = 1e-30
_LEAST_SCATTER = 0.025  # a sensor's own drift with heat


class Bars:
    """Each baseline's usual values, their scatter, and from where and in what steps to count.

    `table` is bars x those four x channels x `COLUMNS`. It only grows.
    """

    def __init__(self, channels: int) -> None:
        self.table: Reals = np.empty((0, 4, channels, len(COLUMNS)))
        self._rows: dict[int, int] = {}
        self._growing = threading.Lock()

    def row_of(self, baseline: Baseline | None, make: Callable[[Baseline | None], Reals]) -> int:
        """Return a baseline's place in the table."""
        with self._growing:
            if id(baseline) not in self._rows:
                self.table = np.concatenate((self.table, [make(baseline)]))
                self._rows[id(baseline)] = len(self.table) - 1
            return self._rows[id(baseline)]


@dataclass(frozen=True)
class IndicatorSeries:
    """Arrays are points x channels x `COLUMNS`, and NaN where a value isn't known.

    `strength` is 0 at the baseline, and 1 where a change is significant or a limit is reached.
    `x1` is points x channels: the vectors that have a phase, less runout. Many points share a
    baseline, so each has only its `bar`'s number.
    """

    bars: Bars
    time_us: np.ndarray
    rpm: Reals
    value: Reals
    strength: Reals
    x1: Complexes
    bar: Indices

    @property
    def usual(self) -> Reals:
        """The baseline's values."""
        return np.asarray(self.bars.table[self.bar, 0])

    @property
    def scatter(self) -> Reals:
        """The baseline's standard deviations."""
        return np.asarray(self.bars.table[self.bar, 1])

    def usual_of(self, channel: int | slice, column: int, *, scatters: float = 0) -> Reals:
        """Return one column of the baseline's values, with so many standard deviations added."""
        bars = self.bars.table[:, :, channel, column]
        return np.asarray(bars[:, 0] + scatters * bars[:, 1] if scatters else bars[:, 0])[self.bar]

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        return type(self)(self.bars, *[table[rows] for table in self._tables()])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Return these series of one yardstick as one."""
        tables = zip(*(part._tables() for part in parts), strict=True)
        return cls(parts[0].bars, *map(np.concatenate, tables))

    def _tables(self) -> tuple[np.ndarray, ...]:
        return self.time_us, self.rpm, self.value, self.strength, self.x1, self.bar

    def in_order(self) -> Self:
        """Return the series by time."""
        ordered = (self.time_us[1:] > self.time_us[:-1]).all()
        return self if ordered else self[np.argsort(self.time_us)]

    def thinned(self) -> Self:
        """Return the first and the latest points, one a day for a month, and one a week before."""
        age_us = self.time_us[-1:] - self.time_us
        span_us = np.where(age_us < 30 * DAY_US, DAY_US, 7 * DAY_US)
        keep = np.append(True, np.diff(self.time_us // span_us) != 0)[: len(age_us)]
        keep[:FIRST_POINTS] = keep[-TICKS:] = True
        return self[keep]


def strength_of_share(share: Reals) -> Reals:
    """Return the strength of a value that is this share of its limit."""
    return 1 + (share - 1) * (1 - RELEASE) / (1 - _RELEASE_OF_LIMIT)


class Yardstick:
    """Holds a machine's trend points against its baselines and limits."""

    def __init__(
        self, machine: Machine, baselines: Baselines, runout: Runout, trend: TrendedSeries | None
    ) -> None:
        self.channels = list(machine.channels)
        self._machine, self._baselines, self._runout = machine, baselines, runout
        self._trend = trend if trend and trend.of_unbalance and trend.limits is not None else None
        self._limits_gmm = trend.limits.tolist() if trend and trend.limits is not None else []
        self._rates = [channel_rates(machine, channel) for channel in machine.channels.values()]
        self._bars = Bars(len(self.channels))

    def series(self, points: Sequence[TrendPoint]) -> IndicatorSeries:
        """Return the series of running points."""
        shape = (len(points), len(self.channels), len(COLUMNS))
        baselines = [self._baselines.at(point.rpm) for point in points]
        value = np.array([self._values(point) for point in points], float).reshape(shape)
        bar = np.array([self._bars.row_of(one, self._bar) for one in baselines], np.intp)
        zero, least = self._bars.table[bar, 2], self._bars.table[bar, 3]
        strength = (value - zero) / np.maximum(least, _NOTHING)
        strength[..., LIMIT:] = strength_of_share(value[..., LIMIT:])
        x1 = np.array([self.vectors(point) for point in points], complex).reshape(shape[:2])
        for row, (point, baseline) in enumerate(zip(points, baselines, strict=True)):
            if baseline and point.x1:
                self._turn(strength[row, :, X1], x1[row].tolist(), point.rpm, baseline)
        time_us = np.array([point.time_us for point in points], np.int64)
        rpm = np.array([point.rpm for point in points])
        # It is only held against thresholds, and is most of what is kept of a machine.
        short = np.asarray(strength.clip(-1 / _NOTHING, 1 / _NOTHING), np.float32)
        return IndicatorSeries(self._bars, time_us, rpm, value, cast(Reals, short), x1, bar)

    def _limit(self, name: str, one: Indicators, rpm: float) -> float | None:
        machine = self._machine
        known = machine.channels[name].calibrated and machine.has_severity and not one.unit_assumed
        return limit_of(machine, one.unit, rpm) if known else None

    def _values(self, point: TrendPoint) -> list[Sequence[float | None]]:
        trend, used, rows = self._trend, None, []
        if trend and point.x1 and (gmm := trend.row(point)) is not None:
            used = max(map(truediv, map(abs, gmm), self._limits_gmm))
        most_g = self._machine.severity.broadband_g
        for name, rates in zip(self.channels, self._rates, strict=True):
            row: Sequence[float | None] = (*[None] * UNBALANCE, used)
            if one := point.indicators.get(name):
                heard = one.impacts is not None
                depths = [
                    max([one.depth_at(at) or 0.0 for at in orders]) if orders and heard else None
                    for orders in rates
                ]
                limits = ((OVERALL, self._limit(name, one, point.rpm)), (BROADBAND, most_g))
                shares = [
                    v / most for at, most in limits if most and (v := one.values[at]) is not None
                ]
                row = (*one.values, *depths, max(shares, default=None), used)
            rows.append(row)
        return rows

    def _bar(self, baseline: Baseline | None) -> Reals:
        usual, scatter, zero, least = bar = np.full((4, len(self.channels), len(COLUMNS)), np.nan)
        for row, name in enumerate(self.channels):
            own = baseline.channels.get(name) if baseline else None
            one, plain = own.indicators if own else None, slice(len(INDICATORS))
            if baseline and one:
                limit = self._limit(name, one, baseline.rpm)
                usual[row, plain] = zero[row, plain] = np.array(one.values, float)
                scatter[row, plain] = np.array(one.scatter or 0.0, float)
                rises = [least_rise(one, at, limit) or None for at in range(len(INDICATORS))]
                least[row, plain] = np.array(rises, float)
            for at, orders in enumerate(self._rates[row], RATE_COLUMNS.start):
                if orders:
                    excused, fault = max(least_depth(one, order) for order in orders)
                    zero[row, at], least[row, at] = excused, fault - excused
                    usual[row, at] = (one and one.depth_at(orders[0])) or math.nan
        scatter[:] = np.fmax(scatter, _LEAST_SCATTER * usual)
        return bar

    def vectors(self, point: TrendPoint) -> list[complex]:
        """Return each channel's 1X less runout; NaN without a phase."""
        return [
            x1_of(channel, x1, rpm=point.rpm, runout=self._runout.get(name, 0j))
            if (x1 := point.x1.get(name)) and x1[2] is not None
            else math.nan
            for name, channel in self._machine.channels.items()
        ]

    def _turn(self, strengths: Reals, x1: list[complex], rpm: float, baseline: Baseline) -> None:
        """A 1X vector that has turned has changed too, unless it has fallen."""
        for row, (name, vector) in enumerate(zip(self.channels, x1, strict=True)):
            usual = baseline.channels.get(name)
            if not usual or not usual.phased or vector != vector:
                continue
            least = least_change(
                usual=usual.orders[0],
                level=usual.level,
                scatter=usual.scatter[0],
                limit=self._limit(name, usual.indicators, rpm),
                vector=True,
            )
            fallen = abs(vector) < FALLEN_SHARE * usual.orders[0]
            strengths[row] = (
                0.0 if fallen or not least else abs(vector - usual.x1) / max(least, _NOTHING)
            )
