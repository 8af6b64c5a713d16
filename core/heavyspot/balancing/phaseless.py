"""Finding unbalance from amplitudes alone, and telling a part's from its mandrel's."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from heavyspot.basics.arrays import Complexes, Reals
from heavyspot.basics.vectors import polar
from heavyspot.errors import InputError

_LEAST_SPREAD = 0.05


@dataclass(frozen=True)
class FourRun:
    """amplitude = `gain` x |weight - `correction`|. `misfit` is in standard uncertainties."""

    correction: complex
    gain: float
    correction_sigma: float
    gain_sigma: float
    misfit: float


def four_run(weights: Complexes, amplitudes: Reals, *, sigma: float) -> FourRun:
    """Return the correction from amplitudes with a trial weight at three or more angles.

    The runs include the one without a weight, which is taken as read, as in the graphical
    method. The point nearest to all the trials' circles is then found by least squares.
    `sigma` is one amplitude's error.
    """
    from scipy.optimize import least_squares  # slow to import

    reach, loudest = float(np.abs(weights).max()), float(amplitudes.max())
    trials = weights / (reach or 1)
    terms = np.column_stack([np.ones(len(trials)), abs(trials) ** 2, trials.real, trials.imag])
    if len(trials) < 4 or trials.all() or np.linalg.cond(terms) > 10 / _LEAST_SPREAD:
        raise InputError(
            "runs: four-run needs the first run and a trial weight at three well-spread angles, "
            "such as 0, 120 and 240"
        )
    if np.ptp(amplitudes) <= 2 * sigma:
        raise InputError("runs: the trial weight hardly changed the amplitude; use a heavier one")
    bare = trials == 0
    first = float(amplitudes[bare].mean()) / loudest
    trials, levels = trials[~bare], amplitudes[~bare] / loudest

    def misfits(x: Reals, first: float = first) -> Reals:
        return np.asarray(np.abs(x[0] * trials - cmath.rect(first, x[1])) - levels, float)

    starts = [(gain, angle) for gain in (0.3, 1) for angle in (0.2, 2.3, 4.4)]
    fits = (least_squares(misfits, start, method="lm") for start in starts)
    best = min(fits, key=lambda fit: fit.cost)
    gain, angle = best.x
    if abs(gain) * loudest <= sigma:
        raise InputError("runs: the amplitudes don't follow the trial weight; use a heavier one")
    scatter = loudest * math.sqrt(2 * best.cost / (len(levels) - 2))

    # Columns: the effect of an error in each trial's amplitude, and then in the first run's.
    by_first = (misfits(best.x, first + 1e-6) - best.fun) / 1e-6
    gains, angles = np.linalg.pinv(best.jac) @ np.column_stack([np.eye(len(levels)), -by_first])
    errors = first * (1j * angles - gains / gain)
    errors[-1] += 1
    error = max(sigma, scatter) / loudest
    return FourRun(
        correction=reach * cmath.rect(first, angle) / gain,
        gain=abs(gain) * loudest / reach,
        correction_sigma=reach * error * float(np.linalg.norm(errors)) / abs(gain),
        gain_sigma=error * float(np.linalg.norm(gains)) * loudest / reach,
        misfit=scatter / sigma,
    )


def eight_position(amplitudes: Sequence[float], *, test_gmm: float) -> complex:
    """Return the residual unbalance, from a test unbalance at evenly spaced angles from 0.

    The size is D (Amax - Amin) / (Amax + Amin) (GOST 22061-76), with the extremes read from
    the curve through all the amplitudes, since they mostly fall between two positions. It holds
    while the test unbalance is the larger.

    >>> round(eight_position([12, 11.5, 10.2, 8.7, 8, 8.7, 10.2, 11.5], test_gmm=500).real)
    100
    """
    if len(amplitudes) < 3 or not max(amplitudes) > 0 or min(amplitudes) < 0:
        raise InputError("give the amplitude at each of 3 or more positions, usually 8")
    # The squared amplitude is exactly a constant plus one cosine of the angle.
    mean, wave = np.fft.rfft(np.square(amplitudes))[:2] / len(amplitudes)
    most = np.sqrt(mean.real + 2 * abs(wave))
    least = np.sqrt(max(mean.real - 2 * abs(wave), 0.0))
    return polar(test_gmm * (most - least) / (most + least), -float(np.angle(wave, deg=True)))


def indexing(first: complex, turned: complex, *, turn_deg: float = 180) -> tuple[complex, complex]:
    """Return the part's unbalance, in its first position, and the mandrel's.

    Both measurements take their angles from the mandrel's mark; the part is turned between them.

    >>> [round(abs(vector)) for vector in indexing(7, -3)]
    [5, 2]
    """
    turn = polar(1, turn_deg)
    if abs(1 - turn) < 0.5:
        raise InputError("turn the part by 30 degrees or more; 180 is best")
    part = (first - turned) / (1 - turn)
    return part, first - part
