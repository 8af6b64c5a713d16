"""Whether the channels and the harmonics changed as an unbalance would change them."""

import math
from collections.abc import Mapping
from itertools import permutations

import numpy as np

from heavyspot.assessment.objection import Objection
from heavyspot.assessment.steadiness import Steadiness
from heavyspot.balancing.inversion import best_fit
from heavyspot.basics.arrays import Complexes, Reals, norm, row_norms
from heavyspot.history import Baseline
from heavyspot.machine import Machine
from heavyspot.unbalance import Coefficients

# No coefficient is surer than this for an unbalance that lies off its plane, on another day.
_LEAST_DOUBT = 0.08
_ONE_PLANE_DOUBT = 0.12  # no second plane takes up an unbalance beside it
_MISFIT_SIGMAS = 3.1  # one in a thousand
# What was there from the start holds a coupling's and a belt's 1X too. A trim harms once that is
# half of it.
_TOTAL_MISFIT = 0.4
_CHANGED_SHARE = 0.3
# Supports differ in stiffness by two or three times between directions, not by six.
_ONE_SIDED = 6.0
_SCALED_LAG_DEG = (-25.0, 100.0)
_OPPOSED = 1.6  # the weights' sum over their resultant
SOFT_SUPPORT = "a loose support"
_SHEAVE, _SENSOR = "an eccentric sheave", "a faulty sensor"


def pattern(
    machine: Machine,
    steady: Steadiness,
    baseline: Baseline | None,
    coefficients: Coefficients | None,
    rpm: float,
    *,
    sudden: bool,
) -> Objection | None:
    """Return an objection to a change of 1X that no unbalance in the planes can make."""
    usual = (
        {n: u for n, u in baseline.channels.items() if u.phased and n in steady.x1}
        if baseline
        else {}
    )
    speed = (rpm / baseline.rpm) ** 3 if baseline else 1.0
    then = {name: speed * one.x1 for name, one in usual.items()}
    change = {name: steady.x1[name] - x1 for name, x1 in then.items()}
    # The machine's own scatter, and what the cube of speed may have got wrong.
    noise = {
        n: math.hypot(steady.error[n], u.scatter[0], abs((speed - 1) * u.x1))
        for n, u in usual.items()
    }
    changed = math.hypot(*map(abs, change.values())) > _CHANGED_SHARE * math.hypot(
        *map(abs, steady.x1.values())
    )
    if coefficients is None:
        odd = _one_direction(machine, change, then, noise) if changed else None
    else:
        odd = _misfit(coefficients, change, noise, least=0.0) if changed else None
        odd = odd or _misfit(coefficients, steady.x1, steady.error, least=_TOTAL_MISFIT)
        odd = odd or _scaled(
            _one_pedestal(machine, coefficients, change, noise) if changed else None, then, steady
        )
    if odd is None:
        return None
    what = f"1X at {odd} is more than any unbalance explains, by the other channels"
    if changed and odd in change:
        sizes = sorted(change, key=lambda name: abs(change[name]) / max(abs(then[name]), 1e-30))
        most, least = (
            f"{abs(change[n]) / max(abs(then[n]), 1e-30):.0%}" for n in (sizes[-1], sizes[0])
        )
        what = f"1X changed by {most} at {sizes[-1]} and by {least} at {sizes[0]}"
        what += ", which no unbalance does"
    causes: tuple[str, ...] = (
        (SOFT_SUPPORT, _SHEAVE, _SENSOR)
        if changed and not sudden
        else (_SHEAVE, SOFT_SUPPORT, _SENSOR)
    )
    check = "check the hold-down bolts, any sheave's runout, and the sensors' mounting"
    if not changed:
        causes, check = (*causes, "wrong coefficients"), f"{check}, and then the coefficients"
    return Objection(test="pattern", reason=what, causes=causes, check=check)


def _rows(
    coefficients: Coefficients, vectors: Mapping[str, complex]
) -> tuple[list[str], Complexes, Reals]:
    rows = [row for row, name in enumerate(coefficients.channels) if name in vectors]
    matrix = coefficients.matrix[rows]
    least = _LEAST_DOUBT if matrix.shape[1] > 1 else _ONE_PLANE_DOUBT
    sigma = np.maximum(coefficients.sigma[rows], least * np.abs(matrix))
    return [coefficients.channels[row] for row in rows], matrix, sigma


def _fit(matrix: Complexes, sigma: Reals, x1: Complexes, noise: Reals) -> tuple[Complexes, Reals]:
    """Return the unbalance that fits best, and each channel's standard error by it."""
    spread = np.maximum(row_norms(matrix), 1e-30)
    for _ in range(3):
        gmm = best_fit(matrix / spread[:, None], x1 / spread)
        # Weights that oppose each other would excuse any misfit by their own uncertainty.
        most = norm(x1) / (norm(np.abs(matrix) @ np.abs(gmm)) + 1e-30)
        spread = np.sqrt(noise**2 + sigma**2 @ np.abs(gmm * min(1.0, 2 * most)) ** 2) + 1e-30
    return gmm, spread


def _misfit(
    coefficients: Coefficients,
    vectors: Mapping[str, complex],
    noise: Mapping[str, float],
    *,
    least: float,
) -> str | None:
    """Return the channel with the most to spare, if the misfit is beyond chance and this share."""
    names, matrix, sigma = _rows(coefficients, vectors)
    if (spare := len(names) - matrix.shape[1]) < 1:
        return None
    x1 = np.array([vectors[name] for name in names])
    gmm, spread = _fit(matrix, sigma, x1, np.array([noise[name] for name in names]))
    left = (x1 - matrix @ gmm) / spread
    # Wilson and Hilferty: the cube root of a mean of squares is nearly normal.
    by_chance = (1 - 1 / (9 * spare) + _MISFIT_SIGMAS / (3 * spare**0.5)) ** 3
    misfit = norm(left)
    if misfit**2 <= spare * by_chance or misfit <= least * norm(x1 / spread):
        return None
    return names[int((np.abs(x1) / np.maximum(np.abs(matrix @ gmm), 1e-30)).argmax())]


def _one_pedestal(
    machine: Machine,
    coefficients: Coefficients,
    change: Mapping[str, complex],
    noise: Mapping[str, float],
) -> str | None:
    """Two weights against each other can shake one end alone, but no deposit or loss does that."""
    names, matrix, sigma = _rows(coefficients, change)
    places = [machine.channels[name].bearing or name for name in names]
    if len(set(places)) < 2 or matrix.shape[1] < 2:
        return None
    x1, errors = (np.array([one[name] for name in names]) for one in (change, noise))
    gmm, _ = _fit(matrix, sigma, x1, errors)
    reach = np.maximum(row_norms(matrix), 1e-30)
    top = int((np.abs(x1) / reach).argmax())
    elsewhere = max(
        (abs(x1[at]) + errors[at]) / reach[at]
        for at, place in enumerate(places)
        if place != places[top]
    )
    opposed = np.abs(gmm).sum() > _OPPOSED * abs(gmm.sum())
    return names[top] if opposed and abs(x1[top]) / reach[top] > _ONE_SIDED * elsewhere else None


def _scaled(name: str | None, then: Mapping[str, complex], steady: Steadiness) -> str | None:
    """A softer support or a gain multiplies a vector, with a lag at most. Mass points any way."""
    if name is None or not then[name]:
        return name
    lag_deg = float(np.angle(steady.x1[name] / then[name], deg=True))
    return name if _SCALED_LAG_DEG[0] < lag_deg < _SCALED_LAG_DEG[1] else None


def _one_direction(
    machine: Machine,
    change: Mapping[str, complex],
    then: Mapping[str, complex],
    noise: Mapping[str, float],
) -> str | None:
    """A force that turns with the shaft moves a bearing both ways, so one must show that."""
    lopsided: dict[str, float] = {}
    for one, other in permutations(change, 2):
        first, second = machine.channels[one], machine.channels[other]
        crossed = {first.direction, second.direction} == {"horizontal", "vertical"}
        if not (crossed and first.bearing and first.bearing == second.bearing):
            continue
        stiffer = max(1.0, abs(then[one]) / max(abs(then[other]), 1e-30))
        if abs(change[one]) > _ONE_SIDED * (abs(change[other]) + noise[other]) * stiffer:
            lopsided[one] = abs(change[one])
        elif abs(change[one]) >= max(abs(change[other]), 0.5 * max(map(abs, change.values()))):
            return None
    return max(lopsided, key=lopsided.__getitem__, default=None)
