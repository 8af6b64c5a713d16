"""A job as a weighted, bounded problem, with the checks that keep its answer sane."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from heavyspot.balancing.dependence import Dependence, dependent_planes
from heavyspot.balancing.fitting import root_mean_square
from heavyspot.balancing.influence import Model, check_response
from heavyspot.balancing.inversion import RADIUS_90
from heavyspot.balancing.job import Job
from heavyspot.balancing.solvers import Infeasible, least_squares, min_max, robust_trust
from heavyspot.balancing.weights import credible_g
from heavyspot.basics.arrays import Complexes, Indices, Reals, row_norms
from heavyspot.basics.planes import Plane
from heavyspot.errors import InputError

_SINGULAR = 0.01  # significance that two-figure readings can't show
_MOST_OPPOSED = 10  # times the initial vibration that one weight alone may cause
_MOST_OPPOSED_IN_DOUBT = 5
_MOST_TRIALS = 25
_OUTLIER_TRUST = 0.7
_UNCOUNTED = 1e-6  # keeps a limit in force on a point of weight 0
_OVER_LIMIT_COST = 1000
_DROP = 'remove a plane, set dependent_planes = "drop", or add a point or speed that parts them'


@dataclass(frozen=True)
class Problem:
    """The planes in use (`columns`), with each point's row multiplied by its `factors`."""

    job: Job
    model: Model
    factors: Reals
    columns: list[int]
    dependences: list[Dependence]
    warnings: tuple[str, ...]

    @cached_property
    def influence(self) -> Complexes:
        """The weighted coefficients, per gram."""
        return self.model.influence[:, self.columns] * self.factors[:, None]

    @cached_property
    def initial(self) -> Complexes:
        """The weighted vibration of the first run."""
        return self.model.initial * self.factors

    @cached_property
    def names(self) -> list[str]:
        """The names of the planes in use."""
        return [list(self.job.planes)[column] for column in self.columns]

    @cached_property
    def planes(self) -> list[Plane]:
        """The planes in use, with `fitted` in grams."""
        planes = (self.job.planes[name] for name in self.names)
        return [
            plane.model_copy(update={"fitted": tuple(w * self.job.grams for w in plane.fitted)})
            for plane in planes
        ]

    @cached_property
    def limits(self) -> Reals:
        """Each weighted residual's bound."""
        limits: Reals = np.array([point.limit or np.inf for point in self.model.settings])
        return limits * self.factors

    @cached_property
    def worst_of(self) -> Indices:
        """The points that min-max lowers: the critical ones, or all."""
        critical = np.flatnonzero([point.critical for point in self.model.settings])
        return critical if len(critical) else np.arange(len(self.factors))

    def measure(self, residuals: Complexes) -> Reals:
        """Return the vibration that the job's method makes least; passing a limit costs dearly."""
        sizes = np.abs(residuals)
        over = np.maximum(sizes - self.limits * (1 + 1e-5), 0).max(axis=-1)
        if self.job.method == "min-max":
            return np.asarray(sizes[..., self.worst_of].max(axis=-1) + _OVER_LIMIT_COST * over)
        return np.asarray(root_mean_square(residuals) + _OVER_LIMIT_COST * over)


def pose(job: Job, model: Model) -> Problem:
    """Weigh the points and choose the planes, or raise InputError naming the cause."""
    counted = np.array([point.weight for point in model.settings])
    if not counted.any():
        raise InputError("points: every weight is 0; at least one point must count")
    warnings = [*model.warnings, *check_response(job, model, counted)]
    factors = np.maximum(counted / counted.max(), _UNCOUNTED) / _unit_sizes(model)
    influence = model.influence * factors[:, None]
    names = list(job.planes)
    dependences = dependent_planes(influence, least_significance=job.least_significance)
    columns = list(range(len(names)))
    if job.dependent_planes == "drop":
        for found in dependences:
            columns.remove(found.plane)
            warnings.append(f"{_alike(found, names)}, so it gets no weight")
        dependences = []
    elif (points := np.count_nonzero(counted)) < len(names):
        raise InputError(
            f"planes: {len(names)} planes need at least as many points, and there "
            f"{'is' if points == 1 else 'are'} {points}; {_DROP}"
        )
    elif dependences and (singular := dependent_planes(influence, least_significance=_SINGULAR)):
        raise InputError(f"{_place(job, singular[0])}: {_alike(singular[0], names)}; {_DROP}")
    problem = Problem(job, model, factors, columns, dependences, tuple(warnings))
    return _discount_outliers(problem) if job.method == "robust" else problem


def _unit_sizes(model: Model) -> Reals:
    """Return each point's unit's typical response, so that microns don't outvote mm/s."""
    units = np.array([point.unit for point in model.settings])
    sizes = row_norms(model.influence)
    typical = {unit: np.sqrt((sizes[units == unit] ** 2).mean()) or 1.0 for unit in set(units)}
    return np.array([typical[unit] for unit in units])


def _discount_outliers(problem: Problem) -> Problem:
    counted = np.array([point.weight > 0 for point in problem.model.settings])
    trust = np.ones(len(counted))
    trust[counted] = robust_trust(problem.influence[counted], problem.initial[counted])
    warnings = [
        f"point {point} disagrees with the others and is discounted; check its sensor"
        for point, share in zip(problem.model.points, trust, strict=True)
        if share < _OUTLIER_TRUST
    ]
    if counted.sum() <= len(problem.columns) + 1:
        warnings.append("finding an outlier takes two more points than planes; none is discounted")
    return replace(
        problem, factors=problem.factors * trust, warnings=(*problem.warnings, *warnings)
    )


def ideal_weights(problem: Problem) -> Complexes:
    """Return the best weights in grams, by the job's method and within its bounds."""
    caps = np.array([plane.reach_g for plane in problem.planes])
    influence, initial, limits = problem.influence, problem.initial, problem.limits
    try:
        if problem.job.method == "min-max":
            return min_max(influence, initial, caps=caps, limits=limits, points=problem.worst_of)
        return least_squares(influence, initial, caps=caps, limits=limits)
    except Infeasible as error:
        points = ", ".join(problem.model.points[point] for point in error.points)
        capped = " and ".join(f"planes.{problem.names[plane]}.max_g" for plane in error.capped)
        raise InputError(
            f"points: no weights meet the limit at {points}; the best leave {error.excess:.3g} "
            f"times it. Raise the limit{f' or {capped}' if capped else ''}, or add a plane"
        ) from None


def weight_errors(problem: Problem, grams: Complexes, residuals: Complexes) -> Complexes:
    """Return the matrix from independent unit noises to the weights' errors, to first order.

    `grams` covers all planes. The second term is the pull of the residual through the
    coefficients' errors.
    """
    inverse = np.linalg.pinv(problem.influence)
    direct = inverse * (problem.factors * np.sqrt(problem.model.variance(grams)))
    sigma = problem.model.sigma[:, problem.columns] * problem.factors[:, None]
    pull = row_norms(sigma.T * np.abs(residuals * problem.factors))
    return np.hstack([direct, inverse @ inverse.conj().T * pull])


def check_weights(problem: Problem, ideal: Complexes, uncertainty_g: Reals) -> None:
    """Raise InputError rather than return a weight that no one should fit."""
    job = problem.job
    alone = row_norms(problem.influence.T) * np.abs(ideal)
    opposed = alone / (np.linalg.norm(problem.initial) or 1)
    doubtful = (uncertainty_g > np.abs(ideal)) & (not job.influence)
    if (opposed > np.where(doubtful, _MOST_OPPOSED_IN_DOUBT, _MOST_OPPOSED)).any():
        names = [
            n for n, size in zip(problem.names, opposed, strict=True) if size > opposed.max() / 3
        ]
        place = _place(job, problem.dependences[0]) if problem.dependences else "planes"
        raise InputError(
            f"{place}: planes {' and '.join(names)} act almost alike, and would need opposed "
            f"weights that each cause up to {opposed.max():.0f} times the vibration; {_DROP}"
        )
    for name, weight in zip(problem.names, ideal, strict=True):
        trials_g = [abs(run.total(name)) * job.grams for run in job.runs]
        if not job.influence and abs(weight) > _MOST_TRIALS * max(trials_g):
            raise InputError(
                f"runs[{trials_g.index(max(trials_g)) + 1}]: plane {name} would need over "
                f"{_MOST_TRIALS} times this trial weight; repeat the run with a heavier one"
            )
        if abs(weight) > (most_g := credible_g(job.rotor_mass_kg)):
            raise InputError(
                f"planes.{name}: would need more than {most_g:,.0f} g, which is not credible; "
                "check mass_unit and the plane's influence, and give the true rotor_mass_kg"
            )


def _place(job: Job, found: Dependence) -> str:
    if job.influence:
        return "influence"
    names = [list(job.planes)[plane] for plane in (found.plane, *found.like)]
    runs = enumerate(job.runs, start=1)
    return ", ".join(f"runs[{n}]" for n, run in runs if any(map(run.total, names)))


def _alike(found: Dependence, names: list[str]) -> str:
    like = " and ".join(names[plane] for plane in found.like)
    return (
        f"plane {names[found.plane]} acts almost like {like} "
        f"(only {found.significance:.0%} of its effect is its own)"
    )


def dependence_warnings(problem: Problem, errors: Complexes) -> list[str]:
    """Return, for each nearly dependent plane, how well its sum and its split are known."""
    job, warnings = problem.job, []
    for found in problem.dependences:
        group = [found.plane, *found.like]
        each_g = RADIUS_90 * row_norms(errors[group]).max()
        sum_g = RADIUS_90 * float(np.linalg.norm(errors[group].sum(axis=0)))
        each, both = (f"{grams / job.grams:.3g} {job.mass_unit}" for grams in (each_g, sum_g))
        known = (
            f"the sum of their weights is known to {both}, but the split only to {each}"
            if sum_g < each_g
            else f"the split between them is known only to {each}"
        )
        warnings.append(
            f'{_alike(found, list(job.planes))}: {known}; dependent_planes = "drop" leaves it out'
        )
    return warnings
