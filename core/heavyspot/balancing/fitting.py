"""The weights that can really be fitted, chosen for the least predicted vibration."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from heavyspot.balancing.holes import QUICK, THOROUGH, Options, plane_options
from heavyspot.balancing.inversion import SINGULAR_CONDITION
from heavyspot.balancing.weights import Weight
from heavyspot.basics.arrays import Complexes, Reals
from heavyspot.basics.planes import Plane

# Takes residuals with the points on the last axis, and gives the vibration to be made least.
Measure = Callable[[Complexes], Reals]

# The share of the vibration that a further weight must remove.
_WORTH = 0.0005
_MANY_PLANES = 8
_PAIR_BUDGET = 8_000_000  # residuals evaluated in one pass over the pairs of planes


def root_mean_square(residuals: Complexes) -> Reals:
    """Return the measure of least squares."""
    size: Reals = np.sqrt((residuals.real**2 + residuals.imag**2).mean(axis=-1))
    return size


def fit_weight(ideal: complex, plane: Plane) -> tuple[Weight, ...]:
    """Return the weights whose sum is nearest to one plane's ideal weight.

    >>> [(w.mass_g, w.angle) for w in fit_weight(3 + 4j, Plane(holes=4, weights_g=[3, 4]))]
    [(3.0, 0.0), (4.0, 90.0)]
    """
    return plane_options(ideal, plane, worth_g=_WORTH * abs(ideal), effort=THOROUGH).weights(0)


def fit_weights(
    influence: Complexes,
    initial: Complexes,
    ideal: Complexes,
    planes: Sequence[Plane],
    *,
    measure: Measure = root_mean_square,
    worth: float = _WORTH,
) -> list[tuple[Weight, ...]]:
    """Return each plane's weights. `influence` is per gram, with its rows weighted.

    The coarsest plane is fitted first, and the others make up for its error. Then planes are
    re-chosen in pairs, since two errors can cancel. A further weight must remove the share
    `worth` of the vibration that the ideal weights remove.
    """
    effects = root_mean_square(influence.T)
    price = worth * float(root_mean_square(influence @ ideal))
    order = sorted(range(len(planes)), key=lambda p: -_coarseness_g(planes[p]) * effects[p])
    aims = ideal.copy()
    effort = QUICK if len(planes) > _MANY_PLANES else THOROUGH
    options: dict[int, Options] = {}
    for done, plane in enumerate(order, start=1):
        worth_g = price / effects[plane] if effects[plane] else 0.0
        options[plane] = plane_options(
            complex(aims[plane]), planes[plane], worth_g=worth_g, effort=effort
        )
        error = options[plane].totals[0] - aims[plane]
        if (rest := order[done:]) and _coarseness_g(planes[plane]):
            aims[rest] -= np.linalg.lstsq(
                influence[:, rest], influence[:, plane] * error, rcond=1 / SINGULAR_CONDITION
            )[0]
    ordered = [options[plane] for plane in range(len(planes))]
    choice = [0] * len(planes)
    if any(plane.weights_g for plane in planes):
        choice = _choose_in_pairs(influence, initial, ordered, measure, price)
    return [option.weights(index) for option, index in zip(ordered, choice, strict=True)]


def totals(weights: Sequence[Sequence[Weight]]) -> Complexes:
    """Return each plane's vector sum."""
    return np.array([sum(weight.vector for weight in plane) for plane in weights], complex)


def _coarseness_g(plane: Plane) -> float:
    if plane.weights_g:
        return min(plane.weights_g) * (1 if plane.holes else 1e-3)
    return 1e-9 if plane.holes else 0.0


def _choose_in_pairs(
    influence: Complexes,
    initial: Complexes,
    options: Sequence[Options],
    measure: Measure,
    price: float,
) -> list[int]:
    choice = [0] * len(options)
    groups = list(itertools.combinations(range(len(options)), min(len(options), 2)))
    most = max(int((_PAIR_BUDGET / len(groups) / len(initial)) ** 0.5), 2)
    for group in groups:
        held = [0 if p in group else o.totals[choice[p]] for p, o in enumerate(options)]
        residuals, counts = initial + influence @ np.array(held), np.zeros(())
        for plane in group:
            effect = np.outer(options[plane].totals[:most], influence[:, plane])
            residuals = residuals[..., None, :] + effect
            counts = np.add.outer(counts, options[plane].counts[:most])
        best = np.unravel_index(np.argmin(measure(residuals) + price * counts), counts.shape)
        for plane, index in zip(group, best, strict=True):
            choice[plane] = int(index)
    return choice
