"""A job's runs turned into initial vibration and influence coefficients, with their errors."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from heavyspot.balancing.job import Job, Point
from heavyspot.balancing.phaseless import four_run
from heavyspot.basics.arrays import Complexes, Reals, row_norms
from heavyspot.errors import InputError

GOOD_TRIAL_CHANGE = 0.3  # a turn of 30 degrees is a larger change than this
_SAME_TRIALS_CONDITION = 50
_STEADY_SPEED = 0.02
_DISAGREEMENT = 3.0  # standard uncertainties


@dataclass(frozen=True)
class Model:
    """vibration = initial + influence @ grams, with phase counted as the weights' angles are.

    `covariance` holds, for each point, that of its initial value and its coefficients.
    """

    points: tuple[str, ...]
    settings: tuple[Point, ...]
    initial: Complexes
    influence: Complexes
    covariance: Complexes
    floor: Reals
    warnings: tuple[str, ...]

    @cached_property
    def sigma(self) -> Reals:
        """Each coefficient's standard uncertainty."""
        return np.sqrt(np.abs(np.diagonal(self.covariance, axis1=1, axis2=2)[:, 1:]))

    def variance(self, grams: Complexes) -> Reals:
        """Return the variance of each point's predicted vibration."""
        terms = np.concatenate([[1], grams])
        variance: Reals = np.abs(terms @ self.covariance @ terms.conj())
        return variance


def fit_model(job: Job) -> Model:
    """Return the straight line through all of a job's runs, or say why there is none."""
    grams = np.array([[run.total(plane) for plane in job.planes] for run in job.runs]) * job.grams
    points = job.point_runs()
    warnings = []
    speeds: dict[tuple[int, ...], list[int]] = {}
    for row, (_, indices) in enumerate(points.values()):
        speeds.setdefault(tuple(indices), []).append(row)
    for at_speed in speeds:
        warnings += _speed_warnings(job, list(at_speed))
        if not job.influence and job.method != "four-run":
            _check_trials(job, grams, list(at_speed))

    settings = [job.point(name, sensor) for name, (sensor, _) in points.items()]
    floor = _floors(job, settings)
    lines = np.empty((len(points), len(job.planes) + 1), complex)
    covariance = np.empty((*lines.shape, lines.shape[1]), complex)
    misfits = np.empty(len(points))
    for runs, rows in speeds.items():
        names = [list(points)[row] for row in rows]
        values = np.array(
            [[job.runs[r].values[points[n][0]] for r in runs] for n in names], complex
        )
        if job.method == "four-run":
            for row, levels in zip(rows, values.real, strict=True):
                fit = _fit_amplitudes(job, grams[list(runs), 0], levels, floor[row])
                lines[row], covariance[row], misfits[row] = fit
        else:
            fits = _fit_vectors(job, names, grams[list(runs)], values, floor[rows])
            lines[rows], covariance[rows], misfits[rows] = fits
    if disagree := [n for n, misfit in zip(points, misfits, strict=True) if misfit > _DISAGREEMENT]:
        warnings.append(
            f"at {', '.join(disagree)} the runs disagree by up to {misfits.max():.0f} times their "
            "expected error; check the weights listed and the phase and angles settings, and "
            "look for dirt or looseness"
        )
    runout = np.array([point.runout for point in settings])
    return Model(
        points=tuple(points),
        settings=tuple(settings),
        initial=lines[:, 0] - (runout.conj() if job.mirrored else runout),
        influence=lines[:, 1:],
        covariance=covariance,
        floor=floor,
        warnings=tuple(warnings),
    )


def _floors(job: Job, settings: list[Point]) -> Reals:
    """Return each point's error when it is quiet.

    That doesn't vanish with the point's own vibration. Unless `noise` says how large it is, it
    is the repeatability of the loudest first reading in the same unit and at the same speed.
    """
    points = zip(job.point_runs().values(), settings, strict=True)
    firsts = [((runs[0], p.unit), abs(job.runs[runs[0]].values[s])) for (s, runs), p in points]
    loudest = dict(sorted(firsts))
    return np.array(
        [
            job.repeatability * loudest[group] if point.noise is None else point.noise
            for (group, _), point in zip(firsts, settings, strict=True)
        ]
    )


def _fit_vectors(
    job: Job, points: list[str], grams: Complexes, values: Complexes, floor: Reals
) -> tuple[Complexes, Complexes, Reals]:
    """Return each point's line by weighted regression. Given coefficients count as more runs."""
    terms = np.column_stack([np.ones(len(grams)), grams])
    # A reading wanders with its own size, and a weight's effect with the weight's.
    wander = job.repeatability * np.hypot(abs(values), abs(values - values[:, :1]))
    sigma = np.hypot(floor[:, None], wander)
    sigma = np.maximum(sigma, 1e-3 * sigma.max(axis=1, keepdims=True))
    if job.influence:
        given = np.array([[job.influence[n][p] for p in job.planes] for n in points]) / job.grams
        sizes = np.maximum(abs(given), 1e-3 * abs(given).max(axis=1, keepdims=True))
        terms = np.vstack([terms, np.eye(terms.shape[1])[1:]])
        values = np.hstack([values, given])
        sigma = np.hstack([sigma, job.influence_uncertainty * sizes])
    sigma = np.maximum(sigma, 1e-30)[..., None]
    scaled = (values.conj() if job.mirrored else values)[..., None] / sigma
    design = terms / sigma
    norms = np.linalg.norm(design, axis=1, keepdims=True)
    inverse = np.linalg.pinv(design / norms).astype(complex) / norms.mT
    lines = inverse @ scaled
    spare = terms.shape[0] - terms.shape[1]
    misfits = np.zeros(len(points))
    if spare:
        misfits += np.linalg.norm(scaled - design @ lines, axis=(1, 2)) / math.sqrt(spare)
    widening = np.maximum(misfits, 1.0)[:, None, None] ** 2
    return lines[..., 0], inverse @ inverse.conj().mT * widening, misfits


def _fit_amplitudes(
    job: Job, grams: Complexes, amplitudes: Reals, floor: float
) -> tuple[Complexes, Complexes, float]:
    """Return a line with the right amplitudes. Its phase is arbitrary."""
    # An amplitude sees only the part of a vector's error that lies along it.
    sigma = math.hypot(floor, job.repeatability * math.sqrt((amplitudes**2).mean())) / math.sqrt(2)
    fit = four_run(grams, amplitudes, sigma=sigma)
    per_gain = np.array([-fit.correction, 1])
    covariance = fit.gain_sigma**2 * np.outer(per_gain, per_gain.conj())
    covariance[0, 0] += (fit.gain * fit.correction_sigma) ** 2
    return fit.gain * per_gain, covariance, fit.misfit


def _check_trials(job: Job, grams: Complexes, runs: list[int]) -> None:
    """Raise InputError unless these runs vary each plane's weight on its own."""
    changes = grams[runs] - grams[runs[0]]
    where = f" at {job.speed_of(job.runs[runs[0]]):g} rpm" if job.speeds_rpm else ""
    sizes = row_norms(changes.T)
    for plane, size in zip(job.planes, sizes, strict=True):
        if size < 1e-9:
            raise InputError(
                f"planes.{plane}: no run{where} tries a weight in it; "
                "add a trial run, give [influence], or remove the plane"
            )
    _, gains, right = np.linalg.svd(changes / sizes)
    if len(gains) < len(sizes) or gains[-1] * _SAME_TRIALS_CONDITION < gains[0]:
        tied = np.flatnonzero(np.abs(right[-1]) > 0.05)
        names = [list(job.planes)[plane] for plane in tied]
        numbers = [f"runs[{run + 1}]" for run in runs if grams[run, tied].any()]
        raise InputError(
            f"{', '.join(numbers)}: the weights in planes {' and '.join(names)} only change "
            f"together{where}, so their effects can't be separated; add a run with a weight "
            f"in {names[-1]} alone"
        )


def _speed_warnings(job: Job, runs: list[int]) -> list[str]:
    speeds = [(run + 1, rpm) for run in runs if (rpm := job.runs[run].rpm)]
    return [
        f"runs[{number}] was at {rpm:g} rpm and runs[{speeds[0][0]}] at {speeds[0][1]:g}; "
        "influence changes with speed, so repeat it, or list both in speeds_rpm"
        for number, rpm in speeds
        if abs(rpm / speeds[0][1] - 1) > _STEADY_SPEED
    ]


def check_response(job: Job, model: Model, counted: Reals) -> list[str]:
    """Return warnings of small trials; raise InputError for a plane with no clear effect."""
    warnings = []
    rows = counted > 0
    for column, plane in enumerate(job.planes):
        effect = np.abs(model.influence[rows, column])
        if job.influence:
            if not (effect > 1e-20).any():
                raise InputError(f"influence: plane {plane} has no effect at any point; remove it")
            continue
        trials = [abs(run.total(plane)) * job.grams for run in job.runs]
        key = f"runs[{trials.index(max(trials)) + 1}]"
        before = np.maximum(np.abs(model.initial[rows]), 3 * model.floor[rows] + 1e-30)
        change = float((effect * max(trials) / before).max())
        start = f"{key}: the trial weight in plane {plane} changed the vibration by"
        if change >= GOOD_TRIAL_CHANGE:
            continue
        if not (effect > model.sigma[rows, column]).any():
            raise InputError(
                f"{start} {change:.1%} at most, which is within the readings' error; use a heavier "
                "one, and list every weight left on. If nothing responds, it may not be unbalance"
            )
        heavier = max(trials) * GOOD_TRIAL_CHANGE / change / job.grams
        warnings.append(
            f"{start} only {change:.0%}; {heavier:.3g} {job.mass_unit} or more "
            "would give a surer answer"
        )
    return warnings
