"""The weights that make initial + influence @ weights small, in three senses.

Least squares is Goodman's (1964); min-max is that of Foiles, Allaire and Gunter (2000). Rows
come already weighted. `caps` bounds each plane's weight and `limits` each point's residual;
infinity means no bound.
"""

import numpy as np

from heavyspot.balancing.barrier import Terms, minimise
from heavyspot.basics.arrays import Complexes, Indices, Reals
from heavyspot.errors import InputError

_TOLERANCE = 1e-6
_TRACE = 0.01  # of least squares, to settle the weights that the critical points leave free
_HUBER = 1.5  # in typical residuals; a point beyond it counts by its size, not its square
_ROBUST_PASSES = 60


class Infeasible(InputError):
    """No weights meet the limits. At best, `points` stand at `excess` times theirs."""

    def __init__(self, points: Indices, capped: Indices, excess: float) -> None:
        super().__init__(f"the limits can't be met; they would have to be {excess:.3g} times wider")
        self.points, self.capped, self.excess = points, capped, excess


def least_squares(
    influence: Complexes,
    initial: Complexes,
    *,
    caps: Reals | None = None,
    limits: Reals | None = None,
) -> Complexes:
    """Return the weights with the least sum of squared residuals.

    >>> least_squares(np.array([[2j], [1j]]), np.array([4, 2])).imag.round(6)
    array([2.])
    """
    weights = np.linalg.lstsq(influence, -initial, rcond=None)[0].astype(complex)
    caps, limits = _bounds(influence, caps, limits)
    if (abs(weights) <= caps).all() and (abs(initial + influence @ weights) <= limits).all():
        return weights
    return _optimise(influence, initial, caps, limits, worst_of=None, start=0 * weights)


def min_max(
    influence: Complexes,
    initial: Complexes,
    *,
    caps: Reals | None = None,
    limits: Reals | None = None,
    points: Indices | None = None,
) -> Complexes:
    """Return the weights with the least worst residual, among `points` or all."""
    caps, limits = _bounds(influence, caps, limits)
    plain = least_squares(influence, initial)
    if not (np.abs(plain) < 0.99 * caps).all():
        plain[:] = 0
    elif np.abs(initial + influence @ plain).max() <= 1e-9 * np.abs(initial).max():
        return plain
    worst_of = np.arange(len(initial)) if points is None else points
    return _optimise(influence, initial, caps, limits, worst_of=worst_of, start=plain)


def robust_trust(influence: Complexes, initial: Complexes) -> Reals:
    """Return row factors, 0 to 1, with which least squares discounts outlying points.

    Huber's estimator, by iterated reweighting. The typical residual is the median of those
    that the planes can't simply zero.
    """
    points, planes = influence.shape
    trust = np.ones(points)
    if points <= planes + 1:
        return trust
    floor = _TOLERANCE * float(np.abs(initial).max())
    for _ in range(_ROBUST_PASSES):
        weights = least_squares(influence * trust[:, None], initial * trust)
        sizes = np.abs(initial + influence @ weights)
        bound = _HUBER * float(np.sort(sizes)[(points + planes - 1) // 2])
        if bound <= floor:
            break
        previous, trust = trust, np.sqrt(bound / np.maximum(sizes, bound))
        if np.abs(trust - previous).max() < 1e-4:
            break
    return trust


def _bounds(influence: Complexes, caps: Reals | None, limits: Reals | None) -> tuple[Reals, Reals]:
    points, planes = influence.shape
    return (
        np.full(planes, np.inf) if caps is None else caps,
        np.full(points, np.inf) if limits is None else limits,
    )


def _optimise(
    influence: Complexes,
    initial: Complexes,
    caps: Reals,
    limits: Reals,
    *,
    worst_of: Indices | None,
    start: Complexes,
) -> Complexes:
    """Solve the convex problem, with the vibration and every bound scaled to 1.

    `start` is within the caps. It is replaced if there are limits to meet.
    """
    weights = start.copy()
    free, limited = np.flatnonzero(caps > 0), np.flatnonzero(np.isfinite(limits))
    size = float(np.abs(initial).max())
    if len(limited):
        weights = _within_limits(influence, initial, caps, limits, limited)
    if not size or not len(free):
        return weights

    matrix, offsets = influence[:, free] / size, initial / size
    per_limit = size / (limits[limited] * (1 + 2 * _TOLERANCE))
    per_cap = np.diag(1 / caps[free])[np.isfinite(caps[free])]
    worst = np.arange(0) if worst_of is None else worst_of
    share = 1.0 if worst_of is None else _TRACE if len(worst) < len(initial) else 0.0
    weights[free] = minimise(
        worst=Terms(matrix[worst], offsets[worst]),
        squares=Terms(share * matrix, share * offsets),
        bounded=Terms(
            np.vstack([matrix[limited] * per_limit[:, None], per_cap]),
            np.concatenate([offsets[limited] * per_limit, np.zeros(len(per_cap))]),
        ),
        start=weights[free],
    )
    return weights


def _within_limits(
    influence: Complexes, initial: Complexes, caps: Reals, limits: Reals, limited: Indices
) -> Complexes:
    """Return weights well inside the limits and caps, or raise Infeasible."""
    rows, offsets = influence[limited] / limits[limited, None], initial[limited] / limits[limited]
    if np.abs(offsets).max() < 0.99:
        return np.zeros(len(caps), complex)
    weights = min_max(rows, offsets, caps=caps)
    excess = np.abs(offsets + rows @ weights)
    if excess.max() > 1 + _TOLERANCE:
        capped = np.flatnonzero(np.abs(weights) >= 0.999 * caps)
        raise Infeasible(limited[excess >= 0.999 * excess.max()], capped, float(excess.max()))
    # Spend half the room under the limits on backing away from the caps.
    back = (1 + 2 * _TOLERANCE - excess.max()) / 2 / max(np.abs(rows @ weights).max(), 1)
    inside: Complexes = weights * (1 - back)
    return inside
