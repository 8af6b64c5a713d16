"""Readings cleared of wild values and averaged into few enough bins to fit many models to."""

from dataclasses import dataclass

import numpy as np

from heavyspot.basics.arrays import middle, middle_vector
from heavyspot.growth.swings import RESOLUTION
from heavyspot.growth.track import Complexes, Flags, Floats, Indices, largest

# Growth is smooth and noise is correlated, so more bins would cost time and tell no more.
MAX_BINS = 48
# The median of seven outvotes three wild readings in a row.
MEDIAN_READINGS = 7
# In median changes between readings: 3.3 sigma for an amplitude, more for a vector.
WILD_CHANGES = 3.5
# The share of the noise variance that may grow with the amplitude.
PROPORTIONAL_SHARES = np.array([0.0, 0.5, 0.8, 0.95])


@dataclass(frozen=True)
class Bins:
    run_days: Floats
    width_days: Floats
    counts: Floats
    values: Complexes
    noise: Floats  # relative standard deviation, rms 1
    levels: Indices  # how many steps came before
    first: Indices  # the series' index of each bin's first reading


def bin_readings(run_days: Floats, values: Complexes, steps: list[int], usable: Flags) -> Bins:
    """Return the usable readings in bins of equal counts, split at the steps."""
    rows = np.flatnonzero(usable)
    levels = np.unique(np.searchsorted(steps, rows, side="right"), return_inverse=True)[1]
    days, values = run_days[rows], values[rows]
    smooth = _running_median(values, levels)
    noise = _relative_noise(values, smooth)
    tame = ~_wild(values, smooth, noise)
    tame |= np.bincount(levels, tame)[levels] == 0
    rows, levels, days = rows[tame], levels[tame], days[tame]
    values, noise = values[tame], noise[tame]

    if len(rows) > MAX_BINS:
        edges = np.arange(MAX_BINS) * len(rows) // MAX_BINS
        first = np.union1d(edges, np.flatnonzero(np.diff(levels)) + 1)
    else:
        first = np.arange(len(rows))
    counts = np.diff(first, append=len(rows))
    noise = np.add.reduceat(noise, first) / counts
    return Bins(
        run_days=np.add.reduceat(days, first) / counts,
        width_days=(days[first + counts - 1] - days[first]) * counts / np.maximum(counts - 1, 1),
        counts=counts.astype(float),
        values=np.asarray(np.add.reduceat(values, first) / counts[:, None], dtype=np.complex128),
        noise=noise / np.sqrt(np.mean(noise**2)),
        levels=levels[first],
        first=rows[first],
    )


def _running_median(values: Complexes, levels: Indices) -> Complexes:
    """Return each reading's local median, from readings on its own side of every step."""
    low = np.searchsorted(levels, levels)
    high = np.searchsorted(levels, levels, side="right") - 1
    window = np.arange(len(values)) + np.arange(MEDIAN_READINGS)[:, None] - MEDIAN_READINGS // 2
    # Mirrored at the ends, where repeating the last reading would let it outvote the rest.
    window = np.where(window < low, 2 * low - window, window)
    window = np.where(window > high, 2 * high - window, window)
    return middle_vector(values.take(np.clip(window, low, high), axis=0))


def _relative_noise(values: Complexes, smooth: Complexes) -> Floats:
    """Return how the noise varies along the history: not at all, or with the amplitude."""
    if len(values) < 2 * MEDIAN_READINGS:
        return np.ones(len(values))
    power = (np.abs(smooth) ** 2).sum(axis=1) + RESOLUTION**2
    shares = PROPORTIONAL_SHARES[:, None]
    variances = 1 - shares + shares * np.minimum(power / middle(power), 25.0)
    moves = (np.abs(np.diff(values, axis=0)) ** 2).sum(axis=1) + RESOLUTION**2
    # Logarithms give wild readings little say.
    misfit = np.log(moves / variances[:, 1:]).var(axis=1)
    return np.asarray(np.sqrt(variances[misfit.argmin()]))


def _wild(values: Complexes, smooth: Complexes, noise: Floats) -> Flags:
    if len(values) < 3:
        return np.zeros(len(values), dtype=bool)
    usual = middle(np.abs(np.diff(values, axis=0)) / noise[1:, None]) + RESOLUTION
    wild: Flags = largest(np.abs(values - smooth) / (noise[:, None] * usual)) > WILD_CHANGES
    # At the end the median lags behind fast growth: keep readings that continue their line.
    for index in range(max(3, len(values) - MEDIAN_READINGS // 2), len(values)):
        third, second, last = values[index - 3 : index]
        move = (last - third) / 2
        reach = WILD_CHANGES * usual * noise[index] + np.abs(move) / 2
        if not wild[index - 1] and (np.abs(values[index] - second - 2 * move) < reach).all():
            wild[index] = False
    return wild
