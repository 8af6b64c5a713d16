"""From vibration back to its cause, with the uncertainty, when planes may act nearly alike.

An uncertainty named `sigma` or `noise` is the root mean square of a vector's error. One named
`uncertainty` is the radius of the circle that holds the truth 9 times in 10.
"""

import math
from dataclasses import dataclass

import numpy as np

from heavyspot.basics.arrays import Complexes, Reals, norm, row_norms

RADIUS_90 = math.sqrt(math.log(10))  # Rayleigh's law
SINGULAR_CONDITION = 200  # past this, half a percent of error hides a combination of planes
POOR_CONDITION = 10
_INFLATION = 1.5
_LEAST_POWER = 1e-200  # a square near the smallest number has lost its digits


@dataclass(frozen=True)
class Inversion:
    """`cause` is the least-squares answer; its error is `errors` times independent unit noises.

    `unseen` holds, as columns, the combinations of planes that no point responds to.
    `damped` says that a poorly seen combination was left out of the answer.
    """

    cause: Complexes
    errors: Complexes
    unseen: Complexes
    condition: float
    explained: float
    damped: bool

    def uncertainty(self, of: Reals | None = None) -> Reals:
        """Return the 90 % radius of each plane's value, or of each sum in the rows of `of`."""
        errors = self.errors if of is None else of @ self.errors
        return RADIUS_90 * row_norms(errors)


def decompose(matrix: Complexes) -> tuple[Complexes, Reals, Complexes]:
    """Return each seen combination's projector, its gain, and all combinations as columns."""
    left, gains, right = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    seen = np.count_nonzero(gains * SINGULAR_CONDITION > gains[0])
    return left[:, :seen].conj().T, np.asarray(gains[:seen], float), right.conj().T


def invert(matrix: Complexes, sigma: Reals, vibration: Complexes, noise: Reals) -> Inversion:
    """Solve matrix @ cause = vibration, with rows already weighted.

    A weak combination of planes is left out when it is both within its own error and large
    enough to inflate the answer: that is how opposed, huge weights arise. What is left out
    goes into the uncertainty.
    """
    if plain := _plain_inverse(matrix):
        inverse, condition = plain
        cause = inverse @ vibration
        scatter, explained = _fit(vibration, matrix @ cause, sigma, noise, cause, len(cause))
        return Inversion(cause, inverse * scatter, inverse[:, :0], condition, explained, False)
    project, gains, combinations = decompose(matrix)
    seen = combinations[:, : len(gains)]
    unseen = combinations[:, len(gains) :]
    amounts = project @ vibration / gains
    cause = seen @ amounts
    scatter, explained = _fit(vibration, matrix @ cause, sigma, noise, cause, len(gains))
    spread = project * scatter / gains[:, None]

    sizes = np.abs(amounts)
    size, condition, damped = math.hypot(*sizes.tolist()), float(gains[0] / gains[-1]), False
    errors = [seen @ spread, unseen * size]
    if condition > POOR_CONDITION:
        weak = (gains * POOR_CONDITION < gains[0]) & (sizes < RADIUS_90 * row_norms(spread))
        if damped := size > _INFLATION * math.hypot(*sizes[~weak]):
            cause = seen[:, ~weak] @ amounts[~weak]
            errors.append(seen[:, weak] * sizes[weak])
    return Inversion(cause, np.concatenate(errors, axis=1), unseen, condition, explained, damped)


def best_fit(matrix: Complexes, vibration: Complexes) -> Complexes:
    """Return the plain least-squares cause, with nothing damped."""
    plain = _plain_inverse(matrix)
    return np.asarray(plain[0] @ vibration if plain else np.linalg.lstsq(matrix, vibration)[0])


def _plain_inverse(matrix: Complexes) -> tuple[Complexes, float] | None:
    """Return the inverse and the condition of one plane, or of two that are well told apart.

    That is nearly every machine, and the normal equations take a third of a decomposition's time.
    """
    adjoint = matrix.conj().T
    match (adjoint @ matrix).tolist():
        case [[own]] if own.real > _LEAST_POWER:
            return adjoint / own.real, 1.0
        case [[first, shared], [_, second]] if first.real > _LEAST_POWER:
            mean = (first.real + second.real) / 2
            apart = math.hypot((first.real - second.real) / 2, abs(shared))
            high, low = mean + apart, mean - apart
            if high < POOR_CONDITION**2 * low:
                adjugate = np.array([[second, -shared], [-shared.conjugate(), first]])
                return (adjugate / high) @ adjoint / low, math.sqrt(high / low)
    return None


def _fit(
    vibration: Complexes,
    fitted: Complexes,
    sigma: Reals,
    noise: Reals,
    cause: Complexes,
    unknowns: int,
) -> tuple[Reals, float]:
    """Return each point's standard error, and the share of the vibration's power explained."""
    misfit, power = norm(vibration - fitted) ** 2, norm(vibration) ** 2
    variance = noise**2 + sigma**2 @ np.abs(cause) ** 2
    # Points that disagree by more than their stated errors show that those were too small.
    if spare := len(vibration) - unknowns:
        variance += max(misfit / spare - sum(variance.tolist()) / len(variance), 0.0)
    return np.sqrt(variance), max(1 - misfit / power, 0.0) if power else 1.0
