"""Weigh every shape of growth under every noise, and draw futures from all of them.

Each pair is a multivariate regression with a conjugate prior, so its evidence has a closed form.
Averaging over the pairs puts the doubt about the shape and the noise into the interval.
"""

from dataclasses import dataclass

import numpy as np

from heavyspot.growth import noise, shapes
from heavyspot.growth.bins import Bins
from heavyspot.growth.swings import RESOLUTION
from heavyspot.growth.track import Complexes, Floats, Indices

# Leaves 20 draws beyond each end of a 90 % interval.
DRAWS = 400
# The best fits differ only by model, so a few of the draws stand for them all.
_FEW = slice(2, None, 4)
# The prior standard deviation of growth over 60 running days, as a share of the limit. It is
# smaller for a shorter history, as a root so that fast growth stays plausible.
GROWTH_PRIOR = 0.35
# No history shows that its pace will hold; this is the standard deviation of its logarithm.
PACE_DOUBT = 0.05
# Rigid-rotor unbalance has four real components; more directions than six hold only noise.
MAX_DIRECTIONS = 6
# Ages at which the shapes are read to compare the early, middle and present pace.
_PACE_AGES = np.array([0.0, 0.495, 0.505, 0.999, 1.0])


@dataclass(frozen=True)
class GrowthModels:
    """The posterior, as equally likely draws along the first axis."""

    growing: float  # probability
    hidden_step: float  # probability
    hidden_step_bin: int
    initial: Complexes  # (draws, k) best fit of each draw's model, like the next five
    grown: Complexes  # the change over the history, steps apart
    mean_per_day: Complexes
    midway_per_day: Complexes
    now_per_day: Complexes
    expected: Complexes  # (draws, times, k)
    possible: Complexes  # the same, with each model's own uncertainty


@dataclass(frozen=True)
class _Sums:
    """Whitened sums of products, less each level's mean; the first axis is the noise."""

    shape_shape: Floats  # (noises, shapes)
    shape_line: Floats
    shape_data: Floats  # (noises, shapes, d)
    data_data: Floats  # (noises, d, d), with the prior's share
    variance: Floats  # of the data about its best shape
    first_level: Floats  # (noises, shapes + d): each column's level at the start
    last_level: Floats  # and now
    last_level_variance: Floats
    walk_variance_per_day: Floats
    log_weight: Floats  # the evidence's factors that no shape changes
    freedom: int


def fit_trend(bins: Bins, now_days: float, ahead_days: Floats, *, phased: bool) -> GrowthModels:
    """Return the trend, with its paths at these running days from now."""
    first_days = bins.run_days[0] - bins.width_days[0] / 2 * (1 - 1 / bins.counts[0])
    span_days = max(now_days - first_days, 1e-6)
    data, mean, directions = _principal(bins.values)
    age = (bins.run_days - first_days) / span_days
    families = shapes.FAMILIES if phased else shapes.AMPLITUDE_FAMILIES
    smooth = shapes.shapes_at(
        families, np.concatenate([age, _PACE_AGES, 1 + ahead_days / span_days])
    )

    # After the smooth shapes come a step before each bin, and then no shape at all.
    step_bins = np.arange(2, len(age) - 1)
    stepped = np.arange(len(smooth))[:, None] >= step_bins
    stepped[len(age)] = False
    table = np.hstack([smooth, stepped, np.zeros((len(smooth), 1))])
    step_priors = np.tile(shapes.HIDDEN_STEP_PRIORS, (len(step_bins), 1)) / max(len(step_bins), 1)
    priors = np.vstack([shapes.priors(families), step_priors, [shapes.STEADY_PRIOR, 0.0]])
    lined, shape = np.nonzero(priors.T)
    is_smooth = shape < smooth.shape[1]
    is_step = ~is_smooth & (shape < len(priors) - 1)

    sums = _sum_products(bins, table[: len(age)], data)
    log_posterior = _log_evidence(sums, shape, lined, span_days) + np.log(priors[shape, lined])
    posterior = np.exp(log_posterior - log_posterior.max())
    posterior /= posterior.sum()
    by_model = posterior.sum(axis=0)

    picks = np.searchsorted(np.cumsum(posterior.T), (np.arange(DRAWS) + 0.5) / DRAWS)
    model, noises = np.divmod(picks, len(posterior))
    rng = np.random.default_rng(0)  # the same draws each time: a history has one answer
    slopes, scatter = _draw(sums, noises, shape[model], lined[model], rng)

    # From here on, in the real and imaginary parts of each column.
    slopes, scatter = slopes @ directions, scatter @ directions
    terms = np.column_stack([np.zeros(DRAWS, dtype=np.intp), shape[model]])
    paced, ahead = np.split(table[len(age) :], [len(_PACE_AGES)])
    from_first = -sums.first_level[noises[:, None], terms][:, None]
    from_last = (paced[-1, terms] - sums.last_level[noises[:, None], terms])[:, None]
    initial = sums.first_level[noises, table.shape[1] :] @ directions + mean
    initial += (from_first @ slopes)[:, 0]
    present = sums.last_level[noises, None, table.shape[1] :] @ directions + mean
    present += from_last @ slopes

    # A path is the present vector, plus the rise of line and shape, plus a random walk.
    basis = np.ones((DRAWS, 4, len(ahead_days)))
    basis[:, 1:3] = (ahead - paced[-1]).T[terms]
    basis[:, 3] = np.sqrt(ahead_days)
    doubt = from_last @ scatter[:, :2]
    doubt += np.sqrt(sums.last_level_variance)[noises, None, None] * scatter[:, 2:3]
    pace = np.exp(PACE_DOUBT * rng.standard_normal((DRAWS, 1, 1)))
    walk = np.sqrt(sums.walk_variance_per_day)[noises, None, None] * scatter[:, 3:]
    best = np.concatenate([present, slopes], axis=1)
    drawn = np.concatenate([present + doubt, pace * (slopes + scatter[:, :2]), walk], axis=1)

    paced[:, smooth.shape[1] :] = 0  # a step is no growth
    changes = (paced.T[terms].mT @ slopes).view(np.complex128)
    rates = np.diff(changes, axis=1) / (np.diff(_PACE_AGES)[:, None] * span_days)
    return GrowthModels(
        growing=float(by_model[is_smooth | (lined == 1)].sum()),
        hidden_step=float(by_model[is_step].sum()),
        hidden_step_bin=int(shape[np.argmax(by_model * is_step)]) - smooth.shape[1] + 2,
        initial=initial.view(np.complex128),
        grown=changes[:, -1],
        mean_per_day=changes[:, -1] / span_days,
        midway_per_day=rates[:, 1],
        now_per_day=rates[:, 3],
        expected=(basis[_FEW, :3].mT @ best[_FEW]).view(np.complex128),
        possible=(basis.mT @ drawn).view(np.complex128),
    )


def _principal(values: Complexes) -> tuple[Floats, Floats, Floats]:
    """Return the values along the directions in which they vary, their mean and those directions.

    A direction with no scatter, such as a fixed phase, would pass for very smooth noise.
    """
    real = np.ascontiguousarray(values).view(np.float64)
    mean = real.mean(axis=0)
    _, sizes, directions = np.linalg.svd(real - mean, full_matrices=False)
    count = np.clip(
        (sizes > RESOLUTION * sizes[0]).sum(), 1, max(1, min(MAX_DIRECTIONS, len(real) // 2))
    )
    return (real - mean) @ directions[:count].T, mean, directions[:count]


def _sum_products(bins: Bins, table: Floats, data: Floats) -> _Sums:
    levels = bins.levels[:, None] == np.arange(bins.levels[-1] + 1)
    count, width, d = levels.shape[1], table.shape[1], data.shape[1]
    white = noise.whiten(bins, np.hstack([levels, table, data]))
    level, rest = white.columns[:, :, :count], white.columns[:, :, count:]
    inverse = np.linalg.inv(level.mT @ level)
    level_rest = level.mT @ rest
    means = inverse @ level_rest

    def products(columns: slice) -> Floats:
        return rest.mT @ rest[:, :, columns] - level_rest.mT @ means[:, :, columns]

    squares = np.einsum("gnm,gnm->gm", rest, rest) - (level_rest * means).sum(axis=1)
    shape_shape = np.maximum(squares[:, :width], 0)
    shape_data, data_data = np.split(products(slice(width, None)), [width], axis=1)
    explained = ((shape_data**2).sum(axis=2) / (shape_shape + 1e-6)).max(axis=1)
    total = np.trace(data_data, axis1=1, axis2=2)
    # The last term keeps rounding errors from passing for a fit.
    left = np.maximum(total - explained, 0) + RESOLUTION**2 + 1e-9 * total
    variance = left / (d * max(len(data) - count - 2, 1))

    # An inverse Wishart prior with the fewest degrees of freedom that make it proper.
    prior = d * variance
    now = (np.arange(count) == count - 1) - white.walked[:, :count]
    log_scale = d * np.log(prior) - white.log_determinant + np.linalg.slogdet(inverse)[1]
    return _Sums(
        shape_shape=shape_shape,
        shape_line=products(slice(1))[:, :width, 0],
        shape_data=shape_data,
        data_data=data_data + prior[:, None, None] * np.eye(d),
        variance=variance,
        first_level=means[:, 0],
        last_level=(now[:, None] @ means)[:, 0] + white.walked[:, count:],
        last_level_variance=np.einsum("gi,gij,gj->g", now, inverse, now) + white.walked_variance,
        walk_variance_per_day=white.walk_variance_per_day,
        log_weight=np.log(noise.PRIORS) + d / 2 * log_scale,
        freedom=len(data) - count + d,
    )


def _log_evidence(sums: _Sums, shape: Indices, lined: Indices, span_days: float) -> Floats:
    """Return the log marginal likelihood of each noise (rows) with each model (columns)."""
    d = sums.data_data.shape[1]
    ridge = _ridge(sums, GROWTH_PRIOR * min(span_days / 60, 1) ** 0.4)[:, None]
    line_line = lined * sums.shape_shape[:, :1] + ridge
    shape_line = lined * sums.shape_line[:, shape]
    shape_shape = sums.shape_shape[:, shape] + ridge
    volume = line_line * shape_shape - shape_line**2

    # What the terms explain shrinks the residuals' determinant by a 2 x 2 determinant.
    weighted = sums.shape_data @ np.linalg.inv(sums.data_data)
    own = (weighted * sums.shape_data).sum(axis=2)
    cross = lined * (weighted * sums.shape_data[:, :1]).sum(axis=2)[:, shape]
    left = (line_line - lined * own[:, :1]) * (shape_shape - own[:, shape])
    left = np.maximum((left - (shape_line - cross) ** 2) / volume, 1e-15)
    misfit = np.linalg.slogdet(sums.data_data)[1][:, None] + np.log(left)
    occam = d / 2 * np.log(volume / ridge**2)
    return np.asarray(sums.log_weight[:, None] - sums.freedom / 2 * misfit - occam)


def _ridge(sums: _Sums, prior: float) -> Floats:
    return np.asarray(sums.variance / prior**2 + 1e-10 * sums.shape_shape.max(axis=1))


def _draw(
    sums: _Sums, noises: Indices, shape: Indices, lined: Indices, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return the best vectors of line and shape, and errors for them, the level and the walk."""
    d = sums.data_data.shape[1]
    # A wide prior here: shrinking the rate would put every date late.
    ridge = _ridge(sums, 6 * GROWTH_PRIOR)[noises]
    gram = np.empty((DRAWS, 2, 2))
    gram[:, 0, 0] = lined * sums.shape_shape[noises, 0] + ridge
    gram[:, 0, 1] = gram[:, 1, 0] = lined * sums.shape_line[noises, shape]
    gram[:, 1, 1] = sums.shape_shape[noises, shape] + ridge
    moments = np.stack(
        [lined[:, None] * sums.shape_data[noises, 0], sums.shape_data[noises, shape]], 1
    )
    inverse = np.asarray(np.linalg.inv(gram), dtype=float)
    slopes = inverse @ moments

    residual = _root(sums.data_data[noises] - moments.mT @ slopes)
    student = np.sqrt(rng.chisquare(max(sums.freedom - d + 1, 1), (DRAWS, 1, 1)))
    scatter = rng.standard_normal((DRAWS, 4, d)) @ residual.mT / student
    scatter[:, :2] = _root(inverse) @ scatter[:, :2]
    scatter[:, 0] *= lined[:, None]
    return slopes, scatter


def _root(covariances: Floats) -> Floats:
    """Return matrices R with R R' = covariance."""
    try:
        return np.asarray(np.linalg.cholesky(covariances), dtype=float)
    except np.linalg.LinAlgError:
        # Readings many orders of magnitude apart can round a variance to below zero.
        variances, axes = np.linalg.eigh(covariances)
        return np.asarray(axes * np.sqrt(np.maximum(variances, 0))[:, None])
