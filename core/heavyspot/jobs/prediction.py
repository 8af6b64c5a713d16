"""What each run should have read, by the runs before it and the coefficients given."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from heavyspot.basics.arrays import Complexes, Reals
from heavyspot.events import Measurement, Observation, PlaneWeight, total_gmm
from heavyspot.jobs.record import FieldJob
from heavyspot.unbalance import CoefficientEstimate, run_sigmas

ROUGHER = 1.05  # a machine repeats to within this from one start to the next
_CLEARLY_ROUGHER = 1.15
_SURPRISE = 3.0  # standard uncertainties
# Of the predicted effect. Coefficients drift by less, and a further weight mends that.
_CLEAR_MISS = 0.35
LEAST_EFFECT = 0.4  # of the 1X as found: against a smaller effect, any scatter would be a miss
_DEAF_SHARE = 0.25  # of the predicted effect
# Of the loudest channel. On a real rig, a quiet channel scatters by as much as a loud one, so it
# must neither raise a stop alone nor outvote the others on the size of a miss.
_QUIET_NOISE, _ALIKE_BELOW = 0.03, 0.15
_NO_IDEA = 100  # times the largest effect that the runs show


@dataclass(frozen=True)
class RunCheck:
    """A run against its prediction, if the earlier runs allowed one.

    `misfit` is in standard uncertainties, and `miss` a share of the predicted effect. `effect` and
    `turn_deg` compare the change from the run before with the predicted one. `roughness` and
    `expected` are shares of the 1X as found.
    """

    number: int
    predicted: bool
    misfit: float
    miss: float
    effect: float
    turn_deg: float
    deaf: bool
    roughness: float
    expected: float

    @property
    def failed(self) -> bool:
        """Whether it is clearly not what was predicted, so that the job must stop."""
        backfired = self.predicted and self.expected < 1 and self.roughness > _CLEARLY_ROUGHER
        return self.deaf or backfired or (self.misfit > _SURPRISE and self.miss > _CLEAR_MISS)

    @property
    def surprising(self) -> bool:
        """Whether it departs from its prediction by more than the errors allow."""
        return self.failed or self.misfit > _SURPRISE

    @property
    def words(self) -> str:
        """How it departs."""
        return (
            f"the weights of run {self.number} had {self.effect:.1f} times their expected effect, "
            f"turned by {abs(self.turn_deg):.0f}°"
        )

    @property
    def verdict(self) -> str:
        """Why it stops the job."""
        if self.roughness < ROUGHER * self.expected:
            return self.words
        return (
            f"run {self.number} is clearly worse than predicted: its 1X is {self.roughness:.0%} of "
            f"that in run 1, where {self.expected:.0%} was expected"
        )


class Model(Protocol):
    """How a job's runs follow from its weights."""

    def checks(self, weights: Sequence[Sequence[PlaneWeight]]) -> list[RunCheck]:
        """Return the check of each run after the first, had it these weights."""

    def misfits(self, gmm: Complexes) -> Reals:
        """Return each run's departure in standard uncertainties, for ... x runs x planes."""


@dataclass(frozen=True)
class RunModel:
    """Each channel reads its 1X as found, plus its coefficients times the weights.

    Arrays have a row for each channel. The first unknown is the 1X as found.
    """

    job: FieldJob
    channels: tuple[str, ...]
    planes: tuple[str, ...]
    vectors: Complexes
    noise: Reals
    mean: Complexes
    covariance: Complexes

    def gmm(self, runs: Sequence[Sequence[PlaneWeight]]) -> Complexes:
        """Return these runs' weights, as runs x planes."""
        return np.array([list(total_gmm(run, self.planes).values()) for run in runs], complex)

    def errors(self, gmm: Complexes) -> tuple[Complexes, Reals]:
        """Return each run's departure from its prediction, and the standard uncertainty of that.

        `gmm` may have leading axes, for many accounts of the weights at once.
        """
        design = np.concatenate((np.ones((*gmm.shape[:-1], 1)), gmm), axis=-1)[..., None, :, :]
        left = self.vectors - (design @ self.mean[..., None])[..., 0]
        # The triangular factor of the runs' covariance conditions each run on those before it.
        # It comes from a QR, as forming the covariance would square a wide range of sizes.
        spread = design @ np.linalg.cholesky(self.covariance)
        noise = self.noise[..., None] * np.eye(self.noise.shape[1])
        both = np.concatenate((spread, np.broadcast_to(noise, (*left.shape, left.shape[-1]))), -1)
        lower = np.linalg.qr(both.swapaxes(-1, -2)).R.swapaxes(-1, -2)
        sigma = np.diagonal(lower, axis1=-2, axis2=-1)
        return np.linalg.solve(lower, left[..., None])[..., 0] * sigma, np.abs(sigma)

    def misfits(self, gmm: Complexes) -> Reals:
        """Return each run's departure in standard uncertainties, as the channels' rms."""
        errors, sigma = self.errors(gmm)
        return np.asarray(np.sqrt(np.mean(np.abs(errors / sigma) ** 2, axis=-2)))

    def checks(self, weights: Sequence[Sequence[PlaneWeight]]) -> list[RunCheck]:
        """Return the check of each run after the first, had it these weights."""
        return _checks(self, self.job, weights)


def run_model(
    job: FieldJob, before: CoefficientEstimate, runs: Sequence[Observation], channels: Sequence[str]
) -> RunModel:
    """Return the model of these runs at one speed. `before` is what was known without them."""
    rows = [before.channels.index(name) for name in channels]
    vectors = np.array([[run.measurement.x1[name].value for run in runs] for name in channels])
    floors = _QUIET_NOISE * _loudest(runs[0].measurement, channels)
    noise = np.maximum([run_sigmas(runs, name) for name in channels], floors[:, None])
    widths = _NO_IDEA * (np.abs(vectors) + noise).max(axis=1)
    least_gmm = min((abs(w.gmm) for run in runs for w in run.weights), default=1.0) or 1.0
    unknown = np.column_stack((np.ones(len(rows), bool), ~before.known[rows]))
    spans = np.outer(widths, [1, *[1 / least_gmm] * len(before.planes)])
    covariance = np.zeros((len(rows), *spans.shape[1:] * 2), complex)
    covariance[:, 1:, 1:] = before.covariance[rows]
    # A coefficient that is declared exact must not make the matrix singular.
    covariance += (np.where(unknown, 1, 1e-9) * spans)[..., None] ** 2 * np.eye(spans.shape[1])
    mean = np.column_stack((vectors[:, 0], before.mean[rows]))
    return RunModel(job, tuple(channels), before.planes, vectors, noise, mean, covariance)


def _loudest(first: Measurement, channels: Sequence[str]) -> Reals:
    """Return, for each channel, the largest 1X of those in its unit."""
    x1 = [first.x1[name] for name in channels]
    return np.array([max(other.amp for other in x1 if other.unit == one.unit) for one in x1])


def _checks(
    model: RunModel, job: FieldJob, weights: Sequence[Sequence[PlaneWeight]]
) -> list[RunCheck]:
    errors, sigmas = model.errors(model.gmm(weights))
    found, first = model.vectors[:, 0], job.observations[0].measurement
    runout = np.array([job.runout.get(name, 0j) for name in model.channels])

    def rough(vectors: Complexes) -> float:
        return roughness(
            first, dict(zip(model.channels, vectors - runout, strict=True)), job.runout
        )

    def check(index: int) -> RunCheck:
        sigma, last, seen = sigmas[:, index], model.vectors[:, index - 1], model.vectors[:, index]
        expected = seen - errors[:, index]

        alike = np.hypot(sigma, _ALIKE_BELOW * _loudest(first, model.channels))

        def size(vectors: Complexes, scale: Reals = alike) -> float:
            return float(np.sqrt(np.mean(np.abs(vectors / scale) ** 2)))

        change = size(expected - last)
        least = max(min(change, size(expected - found)), LEAST_EFFECT * size(found - runout))
        effect = size(seen - last) / change if change else math.inf
        return RunCheck(
            number=index + 1,
            predicted=size(found - runout, sigma) > 1,
            misfit=size(errors[:, index], sigma),
            miss=size(errors[:, index]) / (least or 1e-12),
            effect=effect,
            turn_deg=float(np.angle(np.vdot((expected - last) / alike**2, seen - last), deg=True)),
            deaf=effect < _DEAF_SHARE and size(expected - last, sigma) > _SURPRISE,
            roughness=rough(seen),
            expected=rough(expected),
        )

    return [check(index) for index in range(1, len(weights))]


def roughness(
    found: Measurement, x1: Mapping[str, complex], runout: Mapping[str, complex]
) -> float:
    """Return these vectors' size over that in run 1, in the unit where that is worst.

    They are without runout.
    """
    shares = []
    for unit in {found.x1[name].unit for name in x1}:
        names = [name for name in x1 if found.x1[name].unit == unit]
        then = math.hypot(*(abs(found.x1[name].value - runout.get(name, 0j)) for name in names))
        shares.append(math.hypot(*(abs(x1[name]) for name in names)) / max(then, 1e-12))
    return max(shares, default=1.0)
