"""The part of the vector that follows the seasons, once a whole year has shown it."""

from dataclasses import dataclass

import numpy as np

from heavyspot.basics.arrays import middle_vector
from heavyspot.growth import shapes
from heavyspot.growth.swings import RESOLUTION, extent
from heavyspot.growth.track import DAY_S, Complexes, Flags, Floats, Indices, Series

YEAR_S = 365.25 * DAY_S
# Only a year shows that a rise comes back. Weekly readings may fall a few days short of one.
MIN_HISTORY_S = YEAR_S - 7 * DAY_S
MAX_HISTORY_S = 3 * YEAR_S
# Longer than a spell of weather, and short beside a season.
BIN_S = 10 * DAY_S
BIN_SAMPLES = 21
# Monthly readings leave too few to tell a season's shape from growth and noise.
MIN_BINS = 13
# Five draw a summer that is over in two months.
HARMONICS = 5
# From one bin to the next. The last stands for a random walk, which is no season.
CORRELATIONS = np.array([0.0, 0.4, 0.75, 0.97])
# Of neighbouring bins. A swing that is no larger than the noise already gives 0.5.
MIN_LIKENESS = 0.35
SEASON_PROBABILITY = 0.95
# Of the limit, from one extreme to the other. A smaller swing moves no date.
MIN_SEASON = 0.03
# Two planes have four real components.
MAX_DIRECTIONS = 4
# Standard deviations from one year to the next: of the swing's size, and of its timing.
SIZE_DOUBT, TIMING_DOUBT_S = 0.15, 10 * DAY_S
# Of the logarithm of the pace. A bend in the growth can pass for a part of the season.
PACE_DOUBT = 0.2

_YEAR_TIMES_S = np.linspace(0, YEAR_S, 73, endpoint=False)


@dataclass(frozen=True)
class Season:
    """A swing about the year's mean, on a series' scale."""

    terms: Floats  # (2 * HARMONICS, 2 * k)

    def at(self, time_s: Floats) -> Complexes:
        """Return the swing at these times, with the columns as a last axis."""
        return np.asarray(_waves(time_s) @ self.terms).view(np.complex128)

    @property
    def size(self) -> Floats:
        """Each column's distance from one extreme to the other."""
        return extent(self.at(_YEAR_TIMES_S))

    def on_top_of(self, paths: Complexes, time_s: Floats) -> Complexes:
        """Return paths of growth, (draws, times, k), each with a swing that the year may bring."""
        size, timing, pace = np.random.default_rng(1).standard_normal((3, len(paths), 1, 1))
        paths = paths + np.expm1(PACE_DOUBT * pace) * (paths - paths[:, :1])
        usual = self.at(time_s)
        later = self.at(time_s + TIMING_DOUBT_S) - usual
        return np.asarray(
            paths + usual + SIZE_DOUBT * size * (usual - usual[0]) + timing * (later - later[0])
        )


def find_season(series: Series, values: Complexes, steps: list[int]) -> Season | None:
    """Return the yearly swing, if it explains the history far better than growth alone does."""
    first = int(np.searchsorted(series.time_s, series.time_s[-1] - MAX_HISTORY_S))
    if series.time_s[-1] - series.time_s[first] < MIN_HISTORY_S:
        return None
    rows = _bin_samples(series.time_s, first, steps)
    levels = np.unique(np.searchsorted(steps, rows[0], side="right"), return_inverse=True)[1]
    if len(levels) - levels[-1] < MIN_BINS:
        return None
    data = middle_vector(values[rows]).view(np.float64)
    data = data - data.mean(axis=0)
    _, sizes, directions = np.linalg.svd(data, full_matrices=False)
    directions = directions[:MAX_DIRECTIONS][sizes[:MAX_DIRECTIONS] > RESOLUTION * sizes[0]]
    days = series.run_days[rows].mean(axis=0)
    if np.ptp(data, axis=0).max() < MIN_SEASON or not np.ptp(days):
        return None
    age = (days - days[0]) / np.ptp(days)
    directions = directions[_wanders(age, data @ directions.T)]
    if not len(directions):
        return None
    terms = _fit(series.time_s[rows].mean(axis=0), age, levels, data @ directions.T)
    season = Season(terms @ directions)
    return season if season.size.max() >= MIN_SEASON else None


def _wanders(age: Floats, data: Floats) -> Flags:
    """Return which columns stay on one side of their line from bin to bin, as a season does."""
    line = age - age.mean()
    rest = data - np.outer(line, line @ data / (line @ line))
    return np.asarray((rest[1:] * rest[:-1]).sum(axis=0) > MIN_LIKENESS * (rest**2).sum(axis=0))


def _waves(time_s: Floats) -> Floats:
    turns = np.multiply.outer(time_s / YEAR_S, np.arange(1, HARMONICS + 1))
    return np.asarray(np.exp(2j * np.pi * turns)).view(np.float64)


def _bin_samples(time_s: Floats, first: int, steps: list[int]) -> Indices:
    """Return evenly spread readings of each bin, one bin a column. A step starts a new bin."""
    edges = np.searchsorted(time_s, np.arange(time_s[-1] - BIN_S, time_s[first], -BIN_S))
    starts = np.unique([first, *edges, *(step for step in steps if step > first)])
    spread = (np.arange(BIN_SAMPLES)[:, None] + 0.5) / BIN_SAMPLES
    return np.asarray(starts + spread * np.diff(starts, append=len(time_s)), dtype=np.intp)


def _fit(time_s: Floats, age: Floats, levels: Indices, data: Floats) -> Floats:
    """Return each direction's harmonics, or zeros where it has no season.

    Every model has the levels, some harmonics, and perhaps a shape of growth or a step of its
    own, so that growth does not pass for a season. Schwarz's criterion weighs them.
    """
    count, waves = len(age), _waves(time_s)
    plain = levels[:, None] == np.arange(levels[-1] + 1)
    steps = np.arange(count)[:, None] >= np.arange(1, count)
    curves = np.hstack([np.zeros((count, 1)), shapes.shapes_at(shapes.FAMILIES, age), steps])
    step_priors = np.full(count - 1, shapes.HIDDEN_STEP_PRIORS[0] / (count - 1))
    priors = np.hstack(
        [shapes.STEADY_PRIOR, shapes.priors(shapes.FAMILIES).sum(axis=1), step_priors]
    )
    # Each harmonic needs readings to spare, at times of the year that tell it from the others.
    gap = np.diff(np.sort(time_s % YEAR_S), append=np.min(time_s % YEAR_S) + YEAR_S).max() / YEAR_S
    most = int(np.clip(min((count - plain.shape[1]) / 5, 1 / (gap + 1e-9) - 1), 1, HARMONICS))
    fixed, width = plain.shape[1], plain.shape[1] + 2 * most

    table = np.hstack([plain, waves[:, : 2 * most], curves, data])
    kept = np.sqrt(1 - CORRELATIONS**2)
    white = table - CORRELATIONS[:, None, None] * np.roll(table, 1, axis=0)
    white[:, 0] = kept[:, None] * table[0]
    basis, triangle = np.linalg.qr(white[:, :, :width])
    along = basis.mT @ white[:, :, width:]
    curve, value = np.split(white[:, :, width:], [curves.shape[1]], axis=2)
    curve_along, value_along = np.split(along, [curves.shape[1]], axis=2)

    # Axes from here: correlation, number of harmonics, curve, direction.
    def left(whole: Floats, parts: Floats) -> Floats:
        return np.asarray(whole[:, None] - parts.cumsum(axis=1)[:, fixed - 1 :: 2])

    curve_curve = np.maximum(left((curve**2).sum(axis=1), curve_along**2), 0)[..., None] + 1e-6
    curve_value = left(curve.mT @ value, curve_along[..., None] * value_along[:, :, None])
    value_value = left((value**2).sum(axis=1), value_along**2)[:, :, None]
    slopes = curve_value / curve_curve
    misfit = np.maximum(value_value - slopes * curve_value, 0) + count * RESOLUTION**2
    score = -(count - width / 2) / 2 * np.log(misfit) + np.log(kept)[:, None, None, None]
    score -= np.log(count) * np.arange(most + 1)[:, None, None]
    score[:, :, 1:] -= np.log(count) / 2
    score += np.log(priors)[:, None]
    weights = np.exp(score - score.max(axis=(0, 1, 2)))
    weights /= weights.sum(axis=(0, 1, 2))

    # What each model leaves to the harmonics, cut off after its own last one.
    rest = weights.sum(axis=2)[:, :, None] * value_along[:, None]
    rest -= curve_along[:, None] @ (weights * slopes)
    rest *= (np.arange(width) < fixed + 2 * np.arange(most + 1)[:, None])[:, :, None]
    own = triangle[:, fixed:, fixed:]
    terms = np.zeros((2 * HARMONICS, data.shape[1]))
    terms[: 2 * most] = (np.linalg.pinv(own, rtol=1e-4) @ rest.sum(axis=1)[:, fixed:]).sum(axis=0)
    return np.asarray(terms * (weights[:, 1:].sum(axis=(0, 1, 2)) > SEASON_PROBABILITY))
