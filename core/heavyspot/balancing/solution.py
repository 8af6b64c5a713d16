"""Solving a balancing job."""

from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import BaseModel, ConfigDict

from heavyspot.balancing.corrections import Correction, Residual, residuals_by_point
from heavyspot.balancing.disagreement import odd_sensor
from heavyspot.balancing.fitting import fit_weights, totals
from heavyspot.balancing.hanging import Face
from heavyspot.balancing.influence import Model, fit_model
from heavyspot.balancing.inversion import RADIUS_90
from heavyspot.balancing.job import Job
from heavyspot.balancing.practical import is_simpler, practical_weights
from heavyspot.balancing.problem import (
    Problem,
    check_weights,
    dependence_warnings,
    ideal_weights,
    pose,
    weight_errors,
)
from heavyspot.balancing.statics import static_and_couple
from heavyspot.balancing.weights import Weight
from heavyspot.basics.arrays import Complexes, Reals, row_norms
from heavyspot.basics.slips import RotorSketch, rotor_slips
from heavyspot.basics.vectors import angle_deg, apart_deg
from heavyspot.errors import InputError

_POOR_FIT = 0.25


class Mass(BaseModel):
    """A mass at an angle."""

    model_config = ConfigDict(frozen=True)

    mass_g: float
    angle: float

    @classmethod
    def of(cls, grams: complex) -> Self:
        """Return a vector as a mass and an angle."""
        return cls(mass_g=abs(grams), angle=angle_deg(grams))


class Alternative(BaseModel):
    """Other weights that fit, and what they leave."""

    model_config = ConfigDict(frozen=True)

    weights: dict[str, tuple[Weight, ...]]
    residuals: dict[str, Residual]


class Disagreement(BaseModel):
    """The sensor that asks for other weights than the rest, and the answer without it.

    Unless it is `outvoted`, the rest are too few to check each other.
    """

    model_config = ConfigDict(frozen=True)

    sensor: str
    outvoted: bool
    corrections: dict[str, Correction]
    residuals: dict[str, Residual]


class Solution(BaseModel):
    """Masses are in grams, and angles and phases in the job's own conventions.

    `corrections` are totals, relative to the first run; `from_last_run` is what to add if the
    last run's weights stay on. `residuals` follow from the ideal weights and `fitted_residuals`
    from the real ones. `influence` is per gram. `static` and `couple` are masses at the first
    plane's radius. Uncertainties hold 9 times in 10.
    """

    model_config = ConfigDict(frozen=True)

    corrections: dict[str, Correction]
    residuals: dict[str, Residual]
    fitted_residuals: dict[str, Residual]
    fewer_weights: Alternative | None
    initial: dict[str, Residual]
    from_last_run: dict[str, Mass] | None
    static: Mass | None
    couple: Mass | None
    influence: dict[str, dict[str, Residual]]
    condition: float
    method: str
    phase: str
    angles: str
    warnings: tuple[str, ...]
    disagreement: Disagreement | None = None


def solve_job(job: Job) -> Solution:
    """Return a job's corrections, or raise InputError naming the plane or run at fault.

    >>> runs = [{"readings": {"de": 4j}}, {"weights": {"fan": "10@0"}, "readings": {"de": 2 + 4j}}]
    >>> fan = solve_job(Job(planes={"fan": {}}, runs=runs)).corrections["fan"]
    >>> round(fan.mass_g), round(fan.angle)
    (20, 270)
    """
    problem = pose(job, fit_model(job))
    solution = _solve(problem)
    disagreement = _disagreement(problem)
    warnings = [
        *job_slips(job),
        *_unlisted_removals(job),
        *solution.warnings,
        *_removals(job, solution),
    ]
    if disagreement:
        warnings.append(_disagreement_words(job, disagreement))
    return solution.model_copy(update={"disagreement": disagreement, "warnings": tuple(warnings)})


def _solve(problem: Problem) -> Solution:
    job, model = problem.job, problem.model
    used = problem.columns
    ideal, fitted = np.zeros((2, len(job.planes)), complex)
    ideal[used] = ideal_weights(problem)
    errors = weight_errors(problem, ideal, model.initial + model.influence @ ideal)
    uncertainty_g = np.zeros(len(ideal))
    uncertainty_g[used] = RADIUS_90 * row_norms(errors)
    check_weights(problem, ideal[used], uncertainty_g[used])
    chosen = fit_weights(
        problem.influence, problem.initial, ideal[used], problem.planes, measure=problem.measure
    )
    fitted[used] = totals(chosen)
    weights = dict(zip(problem.names, chosen, strict=True))

    last = np.array([job.runs[-1].total(plane) for plane in job.planes]) * job.grams
    static, couple = _static_and_couple(job, ideal)
    return Solution(
        corrections={
            name: Correction(
                mass_g=abs(grams),
                angle=angle_deg(grams),
                uncertainty_g=uncertainty,
                radius_mm=job.planes[name].radius_mm,
                weights=weights.get(name, ()),
            )
            for name, grams, uncertainty in zip(job.planes, ideal, uncertainty_g, strict=True)
        },
        residuals=predict(job, model, ideal),
        fitted_residuals=predict(job, model, fitted),
        fewer_weights=_fewer_weights(problem, ideal, chosen),
        initial=_as_read(job, model.points, model.initial, np.sqrt(model.variance(0 * ideal))),
        from_last_run=dict(zip(job.planes, map(Mass.of, ideal - last), strict=True))
        if last.any()
        else None,
        static=static,
        couple=couple,
        influence={
            point: _as_read(job, tuple(job.planes), row, sigma)
            for point, row, sigma in zip(model.points, model.influence, model.sigma, strict=True)
        },
        condition=np.linalg.cond(problem.influence),
        method=job.method,
        phase=job.phase,
        angles=job.angles,
        warnings=(
            *problem.warnings,
            *dependence_warnings(problem, errors),
            *_shortfalls(problem, ideal[used], fitted[used]),
        ),
    )


def job_slips(job: Job) -> list[str]:
    """Return a question for each of the job's facts that looks like a slip."""
    sketch = RotorSketch(
        rpm=max((run.rpm or 0 for run in job.runs), default=0) or None,
        mass_kg=job.rotor_mass_kg,
        radii_mm=tuple(plane.radius_mm for plane in job.planes.values() if plane.radius_mm),
    )
    return [slip.question for slip in rotor_slips(sketch)]


def _mass_words(job: Job, weight: Mass | Correction, *, turned_deg: float = 0) -> str:
    angle = round(weight.angle + turned_deg, 1) % 360
    return f"{weight.mass_g / job.grams:.4g} {job.mass_unit} at {angle:g}°"


def _unlisted_removals(job: Job) -> list[str]:
    """Ask about mass that one run took away and the next does not list, unless it was a weight."""
    for number, (run, later) in enumerate(pairwise(job.runs), start=1):
        for name, gone in run.removed.items():
            loose = job.planes[name].fitted
            drilled = [w for w in gone if not any(abs(w + old) < 0.05 * abs(old) for old in loose)]
            # A deeper hole in the same place may be listed as one.
            listed = later.removed.get(name, ())
            if any(all(apart_deg(weight, one) > 1 for one in listed) for weight in drilled):
                return [
                    f"runs[{number}] took mass away in plane {name}, and runs[{number + 1}] does "
                    "not list that. Was it put back? If not, these weights are wrong: list it in "
                    "every later run"
                ]
    return []


def _removals(job: Job, solution: Solution) -> list[str]:
    """Metal that was drilled out does not go back, so the total is seldom what is left to do."""
    if not (job.runs[-1].by_removal and solution.from_last_run):
        return []
    steps = " and ".join(
        f"{_mass_words(job, rest, turned_deg=180)} in plane {name}"
        for name, rest in solution.from_last_run.items()
    )
    return [
        f"runs[{len(job.runs)}] took mass away, and the totals count from the first run; "
        f"with the rotor as in that last run, remove {steps}, or add as much opposite"
    ]


def _disagreement(problem: Problem) -> Disagreement | None:
    job = problem.job
    if job.method == "robust" or (odd := odd_sensor(problem)) is None:  # robust discounts it
        return None
    own = [odd.name, *(name for name, (of, _) in job.point_runs().items() if of == odd.name)]
    uncounted = {"weight": 0.0, "limit": None, "critical": False}
    points = {name: job.point(name, odd.name).model_copy(update=uncounted) for name in own}
    without = job.model_copy(update={"points": job.points | points})
    try:
        other = _solve(pose(without, fit_model(without)))
    except InputError:  # the others give no answer that could be fitted
        return None
    return Disagreement(
        sensor=odd.name,
        outvoted=odd.outvoted,
        corrections=other.corrections,
        residuals=other.residuals,
    )


def _disagreement_words(job: Job, found: Disagreement) -> str:
    weights = " and ".join(
        f"{_mass_words(job, weight)} in plane {name}" for name, weight in found.corrections.items()
    )
    others = "the others, which agree" if found.outvoted else "the rest, and is helped least"
    return (
        f"sensor {found.sensor} disagrees with {others}; without it, the answer is {weights}. "
        "Check that sensor and its readings; if they are sound, its vibration needs another plane "
        "or is not unbalance"
    )


def _as_read(
    job: Job, names: tuple[str, ...], vectors: Complexes, sigma: Reals
) -> dict[str, Residual]:
    vectors = vectors.conj() if job.mirrored else vectors
    return residuals_by_point(names, vectors, RADIUS_90 * sigma, phased=job.method != "four-run")


def predict(job: Job, model: Model, grams: Complexes) -> dict[str, Residual]:
    """Return what a run with these weights should read, allowing for its own errors too."""
    effect = model.influence @ grams
    residuals = model.initial + effect
    residuals[np.abs(residuals) < 1e-12 * np.abs(model.initial).max()] = 0
    own = model.floor**2 + job.repeatability**2 * (np.abs(residuals) ** 2 + np.abs(effect) ** 2)
    return _as_read(job, model.points, residuals, np.sqrt(model.variance(grams) + own))


def _fewer_weights(
    problem: Problem, ideal: Complexes, closest: list[tuple[Weight, ...]]
) -> Alternative | None:
    """Return the weights that a fitter would hang, if they are simpler than the closest ones."""
    if not any(plane.weights_g or plane.holes for plane in problem.planes):
        return None
    sigma = problem.factors * np.sqrt(problem.model.variance(ideal))
    chosen = practical_weights(
        problem.influence,
        ideal[problem.columns],
        [Face(plane) for plane in problem.planes],
        uncertainty=RADIUS_90 * float(np.linalg.norm(sigma)),
    )
    grams = np.zeros(len(ideal), complex)
    grams[problem.columns] = totals(chosen)
    left = np.abs(problem.initial + problem.influence @ grams[problem.columns])
    if not is_simpler(chosen, closest) or (left > problem.limits).any():
        return None
    return Alternative(
        weights=dict(zip(problem.names, chosen, strict=True)),
        residuals=predict(problem.job, problem.model, grams),
    )


def _static_and_couple(job: Job, ideal: Complexes) -> tuple[Mass | None, Mass | None]:
    radii = [plane.radius_mm for plane in job.planes.values()]
    if len(radii) != 2 or radii.count(None) == 1:
        return None, None
    static, couple = static_and_couple(ideal[0], ideal[1] * (radii[1] or 1) / (radii[0] or 1))
    return Mass.of(static), Mass.of(couple)


def _shortfalls(problem: Problem, ideal: Complexes, fitted: Complexes) -> list[str]:
    warnings = [
        f"plane {name} is held at its max_g; more mass there would lower the vibration"
        for name, plane, grams in zip(problem.names, problem.planes, ideal, strict=True)
        if abs(grams) >= 0.999 * plane.reach_g
    ]
    before, influence = problem.initial, problem.influence
    over = np.abs(before + influence @ fitted) > 1.001 * problem.limits
    warnings += [
        f"the weights that fit leave point {problem.model.points[point]} over its limit"
        for point in np.flatnonzero(over)
    ]
    size = np.linalg.norm(before)
    if np.linalg.norm(influence @ (fitted - ideal)) > _POOR_FIT * size:
        warnings.append("the free holes and weights_g can't come close to the ideal weights")
    elif not warnings and np.linalg.norm(before + influence @ ideal) > 0.75 * size:
        warnings.append("weights in these planes remove little; the cause may not be unbalance")
    return warnings
