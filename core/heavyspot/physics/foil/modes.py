"""Small motions about the rest position: the whirl that is damped least."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from heavyspot.basics.arrays import Reals
from heavyspot.physics.foil.film import NotConverged
from heavyspot.physics.foil.journal import Journal, Pose

SHIFT = 0.5  # the modes nearest to this growth rate are found first, and whirl is under 0.5X
_BASIS_SIZES = (40, 80, 160)
_CREDIBLE, _CONVERGED = 0.02, 1e-5


@dataclass(frozen=True)
class Mode:
    """`order` is the frequency over the shaft's. The motion grows if `damping_ratio` is under 0."""

    order: float
    damping_ratio: float


def implicit_step(journal: Journal, rest: Pose) -> Callable[[Reals], Reals]:
    """Return (SHIFT E - A)^-1 E for the linearised E u' = A u, u being state, centre and speed."""
    film, lag = journal.film, journal.lag(rest)
    _, factors = film.linearise(rest.state, rest.centre, rate=SHIFT, past=0.0, lag=lag)
    by_centre = factors.solve(film.by_centre(rate=SHIFT, lag=lag))
    stiffness = journal.mass * SHIFT**2 * np.eye(2) - journal.coupling
    give = np.linalg.inv(stiffness + film.force_rows @ by_centre)
    inertia = film.inertia(lag)

    def step(motion: Reals) -> Reals:
        state, centre, speed = motion[:-4].reshape(film.shape), motion[-4:-2], motion[-2:]
        stored = state * rest.state[:, -1:] + rest.state * state[:, -1:]
        stored[:, -1] = state[:, -1] + film.normals @ centre
        held = factors.solve((inertia * stored).ravel())
        moved = give @ (journal.mass * (speed + SHIFT * centre) + film.force_rows @ held)
        return np.concatenate([held - by_centre @ moved, moved, SHIFT * moved - centre])

    return step


def least_damped(journal: Journal, rest: Pose) -> Mode:
    """Return the mode nearest to whirl, by Arnoldi's method on banded implicit steps."""
    step, size = implicit_step(journal, rest), rest.state.size + 4
    basis = np.zeros((_BASIS_SIZES[-1] + 1, size))
    projected = np.zeros((len(basis), len(basis) - 1))
    basis[0, -4:] = 0.5
    for done in range(1, min(len(basis), size)):
        vector, known = step(basis[done - 1]), basis[:done]
        for _ in range(2):  # once more, for what rounding leaves
            parts = known @ vector
            vector -= parts @ known
            projected[:done, done - 1] += parts
        left = projected[done, done - 1] = float(np.linalg.norm(vector))
        if not np.isfinite(left):
            break
        exhausted = left < 1e-13
        if (exhausted or done in _BASIS_SIZES) and (mode := _best(projected[:done, :done], left)):
            return mode
        if exhausted:
            break
        basis[done] = vector / left
    raise NotConverged(
        f"the whirl modes did not converge at {journal.film.rpm:,.0f} rpm, so there is no result"
    )


def _best(projected: Reals, left: float) -> Mode | None:
    values, vectors = np.linalg.eig(projected)
    finite = np.abs(values) > 1e-4
    roots = SHIFT - 1 / values[finite]
    errors = left * np.abs(vectors[-1, finite] / values[finite] ** 2 / roots)
    ratios = np.where(errors < _CREDIBLE, -roots.real / np.abs(roots), np.inf)
    best = int(ratios.argmin()) if len(ratios) else None
    if best is None or errors[best] > _CONVERGED:
        return None
    return Mode(abs(float(roots[best].imag)), float(ratios[best]))
