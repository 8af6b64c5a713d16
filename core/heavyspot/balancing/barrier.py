"""A barrier method for problems whose constraints are discs in the complex plane.

Boyd and Vandenberghe, Convex Optimization, chapter 11. SciPy has no cone solver, and its SLSQP
stalls on tight caps and on residuals that reach zero.
"""

from dataclasses import dataclass

import numpy as np

from heavyspot.basics.arrays import Complexes, Reals

_GAP = 1e-7  # how far the cost may end above its least; costs are of size 1
_WORST_GAP = 5e-5  # or, in pure min-max, this share of the worst value
_TIGHTENING = 100
_CENTRED = 0.5  # Newton decrement, squared
_MAX_STEPS = 200
_LENGTHS = 0.6 ** np.arange(40)
_POWERS = np.column_stack([_LENGTHS, _LENGTHS**2])
_LEAST_ROOM = 1e-3  # one step may not jam a value against its disc


@dataclass(frozen=True)
class Terms:
    """The complex values offsets + rows @ x."""

    rows: Complexes
    offsets: Complexes


def minimise(*, worst: Terms, squares: Terms, bounded: Terms, start: Complexes) -> Complexes:
    """Return the x with the least max|worst| + sum|squares|^2, keeping |bounded| under 1.

    `start` must be strictly within the bounds. Any of the three may be empty.
    """
    basis = _basis(np.vstack([worst.rows, squares.rows, bounded.rows]))
    count, size = len(worst.offsets), basis.shape[1]

    def real(rows: Complexes) -> Complexes:
        """Take rows to real variables: the change from the start, then the worst's bound."""
        return np.hstack([rows @ basis, 1j * rows @ basis, np.zeros((len(rows), 1))])

    rows = np.vstack([worst.rows, bounded.rows])
    values = np.concatenate([worst.offsets, bounded.offsets]) + rows @ start
    is_worst = (np.arange(len(values)) < count).astype(float)
    radii = 1 + is_worst * (1.2 * np.abs(values[:count]).max(initial=0.0) + 1e-3 - 1)
    slope = 2 * ((squares.offsets + squares.rows @ start).conj() @ real(squares.rows)).real
    slope[-1] = count > 0
    curvature = 2 * (real(squares.rows).conj().T @ real(squares.rows)).real
    x = _follow_path(real(rows), is_worst, values, radii, slope, curvature)
    best: Complexes = start + basis @ (x[:size] + 1j * x[size:-1])
    return best


def _basis(rows: Complexes) -> Complexes:
    """Return the directions that matter, scaled so that each has an effect of size 1."""
    norms = np.linalg.norm(rows, axis=0)
    norms[norms == 0] = 1
    _, gains, right = np.linalg.svd(rows / norms, full_matrices=False)
    kept = gains > 1e-10 * gains.max(initial=0.0)
    basis: Complexes = right[kept].conj().T / gains[kept] / norms[:, None]
    return basis


def _follow_path(
    rows: Complexes,
    is_worst: Reals,
    values: Complexes,
    radii: Reals,
    slope: Reals,
    curvature: Reals,
) -> Reals:
    """Minimise weight * cost - sum(log(radii^2 - |values|^2)) for an ever larger weight."""
    x, ridge = np.zeros(rows.shape[1]), 1e-15 * np.eye(rows.shape[1])
    conjugates, weight = rows.conj().T, 10.0 * max(len(values), 1)
    pure = bool(is_worst[:1].any()) and not curvature.any()
    for _ in range(_MAX_STEPS):
        per_room = 2 / (radii**2 - np.abs(values) ** 2)
        pulls = ((values.conj() * per_room)[:, None] * rows).real
        pulls[:, -1] = -is_worst * radii * per_room
        hessian = pulls.T @ pulls + ((conjugates * per_room) @ rows).real + weight * curvature
        hessian[-1, -1] -= is_worst @ per_room
        gradient = weight * slope + pulls.sum(axis=0)
        step = np.linalg.solve(hessian + (hessian.trace() or 1.0) * ridge, -gradient)

        moves, growth, bend = rows @ step, is_worst * step[-1], curvature @ step
        length = _best_length(
            cost=weight * np.array([slope @ step, step @ bend / 2]),
            room=np.array([-pulls @ step, (growth**2 - np.abs(moves) ** 2) * per_room / 2]),
            shrink=-step[-1] / radii[0] if is_worst[:1].any() else 0.0,
        )
        x, slope = x + length * step, slope + length * bend
        values, radii = values + length * moves, radii + length * growth
        if not length or -gradient @ step < _CENTRED:
            if 2 * len(values) / weight < max(_GAP, _WORST_GAP * radii[0] if pure else 0):
                break
            weight *= _TIGHTENING
    return x


def _best_length(*, cost: Reals, room: Reals, shrink: float) -> float:
    """Return how far to step, or 0 if no length helps.

    The cost and each disc's relative room are quadratics in the length, so all lengths are
    tried at once. `shrink` is the rate at which the worst's bound falls to zero.
    """
    rooms = 1 + _POWERS @ room
    inside = (rooms.min(axis=1, initial=1.0) > _LEAST_ROOM) & (shrink * _LENGTHS < 1)
    changes = _POWERS[inside] @ cost - np.log(rooms[inside]).sum(axis=1)
    if not len(changes) or changes[best := changes.argmin()] >= 0:
        return 0.0
    return float(_LENGTHS[inside][best])
