"""A machine's history, and its usable readings on a clock that stands still during stops."""

from dataclasses import dataclass
from functools import reduce
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from heavyspot.basics.arrays import middle

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]

DAY_S = 86_400.0
# Whole weeks, so that weekends weigh the same whatever day it is.
DUTY_WEEKS = 4
# Under three days in those weeks are too few runs, so the duty is taken over this many of them.
SELDOM_DUTY, DUTY_CYCLES = 0.1, 6
MIN_DUTY = 1e-4  # an hour a year
# Weather and load change by the calendar, and a standby machine's life is a few running days.
# So the trend's clock is stretched until it runs at least this fast on average.
TREND_DUTY = 0.5
# Beyond any measurement or date, and small enough to square: larger values count as missing.
ABSURD = 1e30
# A reading a million times its usual size is as wrong as any larger one.
MAX_SCALED = 1e6
# A column that is absent from this many of the latest readings has lost its sensor.
SILENT_READINGS = 8


@dataclass(frozen=True)
class Track:
    """Everything since the last balancing, sorted by time."""

    time_s: Floats  # (n,) Unix seconds
    rpm: Floats  # (n,) 0 where the machine was seen stopped
    vectors: Complexes  # (n, k) unbalance per plane or 1X per channel; NaN where missing
    phased: bool = True  # False: amplitudes only, held as real numbers
    duty: Floats | None = None  # (n,) share of the time up to the next point that it ran

    def last(self, count: int) -> "Track":
        """Return the latest points."""
        duty = None if self.duty is None else self.duty[-count:]
        return Track(
            self.time_s[-count:], self.rpm[-count:], self.vectors[-count:], self.phased, duty
        )


@dataclass(frozen=True)
class Series:
    """The running readings of the columns that can be followed, each over its own scale."""

    time_s: Floats
    run_days: Floats
    since_start_s: Floats  # infinite before the first start that was seen
    rpm: Floats
    values: Complexes
    scale: Floats  # per column: its limit, or its usual size if that is larger or there is none
    limits: Floats  # over the scale; infinite where there is none
    followed: Flags  # which of the track's columns these are
    phased: bool
    now_s: float  # the track's last point, running or not
    now_run_days: float
    duty: float
    cycle_s: float  # from one start to the next if it runs seldom; else 0
    stretch: float  # trend days in a running day

    @property
    def trend_days(self) -> Floats:
        """Running time as the trend counts it."""
        return self.run_days * self.stretch

    @property
    def pace(self) -> float:
        """Trend days in a day to come."""
        return self.duty * self.stretch

    def unscaled(self, values: Complexes) -> Complexes:
        """Return values in the track's units and columns, NaN in those not followed."""
        full = np.full((*values.shape[:-1], len(self.followed)), np.nan, dtype=np.complex128)
        full[..., self.followed] = values * self.scale
        return full


def running_series(track: Track, limits: Floats | None) -> Series | None:
    """Return the track's usable readings, or None if it has none."""
    dated = np.flatnonzero(np.abs(track.time_s) < ABSURD)
    dated = dated[np.argsort(track.time_s[dated], kind="stable")]
    time_s, rpm = track.time_s[dated].astype(float), track.rpm[dated].astype(float)
    vectors = track.vectors[dated].astype(np.complex128)
    seen = measured(vectors) & ((rpm > 0) & (rpm < ABSURD))[:, None]
    if not seen.any():
        return None
    followed, rows, values = _complete_rows(vectors, seen)
    if not track.phased:
        values = np.abs(values).astype(np.complex128)

    stopped = rpm == 0
    share = np.where(stopped, 0.0, 1.0)
    if track.duty is not None:
        share = np.where(np.isfinite(track.duty[dated]), np.clip(track.duty[dated], 0, 1), share)
    run_days = np.append(0.0, np.cumsum(np.diff(time_s) * share[:-1])) / DAY_S
    starts = np.append(False, stopped[:-1] & ~stopped[1:])
    started_s = np.maximum.accumulate(np.where(starts, time_s, -np.inf))

    bounds = usable_limits(limits, len(followed))[followed]
    usual = middle(np.abs(values))
    scale = np.maximum(np.where(np.isfinite(bounds), bounds, 0.0), usual)
    scale = np.where(scale > 1 / ABSURD, scale, 1.0)
    values = values / scale
    duty, cycle_s = _recent_duty(time_s, run_days, rows)
    return Series(
        time_s=time_s[rows],
        run_days=run_days[rows],
        since_start_s=(time_s - started_s)[rows],
        rpm=rpm[rows],
        values=values / np.maximum(1.0, np.abs(values) / MAX_SCALED),
        scale=scale,
        limits=bounds / scale,
        followed=followed,
        phased=track.phased,
        now_s=float(time_s[-1]),
        now_run_days=float(run_days[-1]),
        duty=duty,
        cycle_s=cycle_s,
        stretch=_stretch(time_s[rows], run_days[rows]),
    )


def measured(vectors: Complexes) -> Flags:
    """Return where there is a value to use."""
    return (np.abs(vectors.real) < ABSURD) & (np.abs(vectors.imag) < ABSURD)


def usable_limits(limits: Floats | None, columns: int) -> Floats:
    """Return a limit for each column, infinite where none is given or it makes no sense."""
    if limits is None:
        return np.full(columns, np.inf)
    given = np.asarray(limits, dtype=float)
    return np.where((given > 1 / ABSURD) & (given < ABSURD), given, np.inf)


def largest(values: Floats) -> Floats:
    """Return the maximum along the last axis. On one so short, `np.max` is many times slower."""
    return np.asarray(reduce(np.maximum, np.moveaxis(values, -1, 0)))


def _complete_rows(vectors: Complexes, seen: Flags) -> tuple[Flags, Indices, Complexes]:
    """Choose the columns and rows to use, so that a dead sensor doesn't hide the others."""
    rows = np.flatnonzero(seen.any(axis=1))
    counts = seen.sum(axis=0) * seen[rows[-SILENT_READINGS:]].any(axis=0)
    followed = counts >= counts.max() / 2
    vectors, seen = vectors[:, followed], seen[:, followed]
    complete = np.flatnonzero(seen.all(axis=1))
    if len(complete) >= counts.max() / 2:
        return followed, complete, np.ascontiguousarray(vectors[complete])
    # The sensors take turns to report: each holds its last value.
    last = np.maximum.accumulate(np.where(seen, np.arange(len(seen))[:, None], -1))
    rows = np.flatnonzero(seen.any(axis=1) & (last >= 0).all(axis=1))
    return followed, rows, np.ascontiguousarray(np.take_along_axis(vectors, last[rows], axis=0))


def _stretch(time_s: Floats, run_days: Floats) -> float:
    """Return how many trend days a running day counts for."""
    span_days = (time_s[-1] - time_s[0]) / DAY_S
    ran_days = max(run_days[-1] - run_days[0], MIN_DUTY * span_days)
    return float(max(1.0, TREND_DUTY * span_days / ran_days)) if span_days > 1 else 1.0


def _recent_duty(time_s: Floats, run_days: Floats, rows: Indices) -> tuple[float, float]:
    """Return the share of the time that the machine ran, up to its last running reading.

    With it comes the time from one start to the next if it runs seldom, or else 0.
    """
    end_s, span_s = time_s[rows[-1]], time_s[rows[-1]] - time_s[0]
    window_s = min(span_s // (7 * DAY_S), DUTY_WEEKS) * 7 * DAY_S or span_s
    if window_s < 1:
        return 1.0, 0.0
    ran_days = run_days[rows[-1]] - np.interp(end_s - window_s, time_s, run_days)
    duty, cycle_s = ran_days * DAY_S / window_s, 0.0
    if duty < SELDOM_DUTY:
        # A few weeks hold one monthly run or none, so count whole cycles from start to start.
        starts = rows[1:][np.diff(time_s[rows] / DAY_S - run_days[rows]) >= 1]
        starts = starts[-1 - max(DUTY_CYCLES, (time_s[starts] > end_s - window_s).sum()) :]
        if len(starts) > 1:
            duty = np.ptp(run_days[starts]) * DAY_S / np.ptp(time_s[starts])
            cycle_s = np.ptp(time_s[starts]) / (len(starts) - 1)
    return float(np.clip(duty, MIN_DUTY, 1.0)), float(cycle_s)
