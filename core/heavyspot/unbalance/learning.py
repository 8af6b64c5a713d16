"""Refining influence coefficients with each weight fitted: a Kalman filter for each channel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from heavyspot.basics.arrays import Complexes, Reals
from heavyspot.events import Observation, total_gmm
from heavyspot.machine import Machine
from heavyspot.unbalance.coefficients import Coefficients
from heavyspot.unbalance.speed_law import SpeedLaw

DRIFT = 0.05  # from one job to the next, or in a year if that is longer
REPEATABILITY = 0.02  # of a vector from one start to the next, and of a weight's placing
_QUIET_SHARE = 0.005  # of the loudest vector in the same unit
_YEAR_US = 365 * 86_400e6
_NO_IDEA = 100  # times the largest coefficient that the runs could show
# When runs contradict what was known, its variance is widened by the likeliest of these factors,
# so that the runs win. Each stands with the logarithm of its chance beforehand.
_WIDENINGS = ((1.0, 0.0), (4.0, -3.0), (16.0, -4.0), (100.0, -5.0), (1000.0, -6.0))


@dataclass(frozen=True, eq=False)
class CoefficientEstimate:
    """Every channel's coefficients in every plane at one speed, and each channel's covariance.

    An entry is known while its standard uncertainty is under `known_below`, which is 0 for one
    that nothing has been heard of.
    """

    rpm: float
    channels: tuple[str, ...]
    planes: tuple[str, ...]
    mean: Complexes
    covariance: Complexes
    known_below: Reals

    @property
    def sigma(self) -> Reals:
        """Each entry's standard uncertainty."""
        return np.sqrt(np.abs(np.diagonal(self.covariance, axis1=1, axis2=2)))

    @property
    def known(self) -> np.ndarray:
        """Which entries say anything."""
        return np.asarray(self.sigma < self.known_below)

    def doubt(self, plane: str, channels: Sequence[str] | None = None) -> float:
        """Return a plane's relative uncertainty; infinite if its effect is not known."""
        column = self.planes.index(plane)
        rows = self.known[:, column] & np.isin(self.channels, channels or self.channels)
        effect = float(np.linalg.norm(self.mean[rows, column]))
        return float(np.linalg.norm(self.sigma[rows, column])) / effect if effect else math.inf

    def without(self, channels: Sequence[str]) -> "CoefficientEstimate":
        """Return what is known once these channels' coefficients no longer hold."""
        kept = ~np.isin(self.channels, channels)[:, None]
        return replace(
            self,
            mean=self.mean * kept,
            covariance=self.covariance * kept[..., None],
            known_below=np.where(kept, self.known_below, 0.0),
        )

    def drifted(self, *, after_us: float) -> "CoefficientEstimate":
        """Return what is still known after this long."""
        share = DRIFT * math.sqrt(max(after_us / _YEAR_US, 1.0))
        return replace(self, covariance=self.covariance + _diagonal(share * np.abs(self.mean)))

    def carried(self, law: SpeedLaw, rpm: float) -> "CoefficientEstimate":
        """Return what is known at a slightly different speed."""
        table = np.array(
            [
                [law.carry(channel, plane, from_rpm=self.rpm, to_rpm=rpm) for plane in self.planes]
                for channel in self.channels
            ],
            complex,
        ).reshape(*self.mean.shape, 2)
        factor, doubt = table[..., 0], table[..., 1].real
        mean = factor * self.mean
        covariance = factor[:, :, None] * self.covariance * factor[:, None].conj()
        return replace(
            self,
            rpm=rpm,
            mean=mean,
            covariance=covariance + _diagonal(doubt * np.abs(mean)),
            known_below=self.known_below * np.abs(factor),
        )


def knowledge_of(machine: Machine, rpm: float, given: Coefficients | None) -> CoefficientEstimate:
    """Return these coefficients, if any, as a starting point."""
    channels, planes = tuple(machine.channels), tuple(machine.planes)
    mean = np.zeros((len(channels), len(planes)), complex)
    sigma, known_below = np.zeros(mean.shape), np.zeros(mean.shape)
    if given is not None:
        places = np.ix_(
            [channels.index(name) for name in given.channels],
            [planes.index(name) for name in given.planes],
        )
        mean[places], sigma[places], known_below[places] = given.matrix, given.sigma, np.inf
    return CoefficientEstimate(rpm, channels, planes, mean, _diagonal(sigma), known_below)


def run_sigmas(runs: Sequence[Observation], channel: str) -> Reals:
    """Return the standard error of one channel's vector in each of these runs at one speed."""
    first = runs[0].measurement
    unit = first.x1[channel].unit
    loudest = max(v.amp for run in runs for v in run.measurement.x1.values() if v.unit == unit)
    return np.array(
        [
            math.hypot(
                (vector := run.measurement.x1[channel]).sigma,
                REPEATABILITY * vector.amp,
                REPEATABILITY * abs(vector.value - first.x1[channel].value),
                _QUIET_SHARE * loudest + 1e-12,
            )
            for run in runs
        ]
    )


def refine(before: CoefficientEstimate, runs: Sequence[Observation]) -> CoefficientEstimate:
    """Return what is known after these runs, which `SpeedLaw` has brought to one speed.

    Only their differences count, so runout cancels.
    """
    if any(weight.plane not in before.planes for run in runs for weight in run.weights):
        return before  # the file has lost a plane, so its effect can't be told from the others'
    known_below = before.known_below.copy()
    lessons = {}
    for row, name in enumerate(before.channels):
        heard = [run for run in runs if name in run.measurement.x1]
        if len(heard) < 2:
            continue
        gmm = np.array([list(total_gmm(run.weights, before.planes).values()) for run in heard])
        vectors = np.array([run.measurement.x1[name].value for run in heard])
        changes, sigmas = gmm[1:] - gmm[0], run_sigmas(heard, name)
        sizes = np.abs(changes).max(axis=0)
        new = (known_below[row] == 0) & (sizes > 1e-9)
        width = np.zeros(len(sizes))
        width[new] = _NO_IDEA * max(np.abs(vectors).max(), sigmas.max()) / sizes[new]
        known_below[row, new] = 0.1 * width[new]
        surprise = vectors[1:] - vectors[0] - changes @ before.mean[row]
        lessons[row] = changes, surprise, np.diag(sigmas[1:] ** 2) + sigmas[0] ** 2, width

    def attempt(factor: float, log_chance: float) -> tuple[float, CoefficientEstimate]:
        mean, covariance = before.mean.copy(), before.covariance.copy()
        for row, (changes, surprise, noise, width) in lessons.items():
            prior = factor * covariance[row] + np.diag(width**2)
            spread = changes @ prior @ changes.conj().T + noise
            inverse = np.linalg.inv(spread)
            log_chance -= (surprise.conj() @ inverse @ surprise).real + np.linalg.slogdet(spread)[1]
            gain = prior @ changes.conj().T @ inverse
            mean[row] += gain @ surprise
            kept = np.eye(len(prior)) - gain @ changes  # Joseph's form stays positive
            covariance[row] = kept @ prior @ kept.conj().T + gain @ noise @ gain.conj().T
        return log_chance, replace(
            before, mean=mean, covariance=covariance, known_below=known_below
        )

    return max((attempt(*widening) for widening in _WIDENINGS), key=lambda pair: pair[0])[1]


def _diagonal(sigma: Reals) -> Complexes:
    return np.asarray(sigma[:, :, None] ** 2 * np.eye(sigma.shape[1]), complex)
