"""Finding the one sensor that asks for other weights than the rest."""

from dataclasses import dataclass

import numpy as np

from heavyspot.balancing.dependence import dependent_planes
from heavyspot.balancing.problem import Problem
from heavyspot.basics.arrays import Complexes, Indices

_CLEAR = 3.0  # standard uncertainties of misfit that the one sensor must bring
_WORTH_SAYING = 0.15  # of the vibration, that no weights can remove
_ACCOUNTED_FOR = 0.75  # of the squared misfit
_LEAST_SIGNIFICANCE = 0.05  # the other sensors must still tell the planes apart


@dataclass(frozen=True)
class OddSensor:
    """It is `outvoted` if the others check each other; if not, it is only the worst served."""

    name: str
    outvoted: bool


def odd_sensor(problem: Problem) -> OddSensor | None:
    """Return the sensor without which the others agree, if they don't with it."""
    sensors = np.array([sensor for sensor, _ in problem.job.point_runs().values()])
    counted = np.array([point.weight > 0 for point in problem.model.settings])
    rows, planes = np.flatnonzero(counted), len(problem.columns)
    if len(rows) <= planes:
        return None
    residuals, misfit = _fit(problem, rows)
    small = np.linalg.norm(residuals) < _WORTH_SAYING * np.linalg.norm(problem.initial[rows])
    if misfit < _CLEAR or small:
        return None
    found = []
    for sensor in dict.fromkeys(sensors[rows].tolist()):
        own = sensors[rows] == sensor
        rest = rows[~own]
        if len(rest) >= planes and _parts_the_planes(problem.influence[rest]):
            left = _fit(problem, rest)[1] if len(rest) > planes else 0.0
            found.append((left, -float(np.linalg.norm(residuals[own])), sensor, len(rest) > planes))
    if not found:
        return None
    left, _, sensor, outvoted = min(found)
    brought = misfit**2 - left**2
    clear = brought > max(_CLEAR**2, _ACCOUNTED_FOR * misfit**2)
    return OddSensor(sensor, outvoted) if clear else None


def _parts_the_planes(influence: Complexes) -> bool:
    felt = np.abs(influence).max(axis=0).all()
    return bool(felt) and not dependent_planes(influence, least_significance=_LEAST_SIGNIFICANCE)


def _fit(problem: Problem, rows: Indices) -> tuple[Complexes, float]:
    """Return what least squares leaves here, and its length in standard uncertainties."""
    influence, initial = problem.influence[rows], problem.initial[rows]
    grams = np.zeros(len(problem.job.planes), complex)
    grams[problem.columns] = np.linalg.lstsq(influence, -initial)[0]
    residuals = initial + influence @ grams[problem.columns]
    variance = (problem.model.variance(grams) * problem.factors**2)[rows].mean()
    return residuals, float(np.linalg.norm(residuals) / np.sqrt(variance + 1e-300))
