"""A job without phase: the four-run method, from the 1X amplitudes alone.

The amplitudes place each channel's best weight. That lends the runs their phases, counted from the
rotor's own 0° mark, and the rest of the job then goes as one with a tach does.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from heavyspot.balancing.phaseless import FourRun, four_run
from heavyspot.basics.arrays import Complexes, Reals
from heavyspot.basics.vectors import angle_deg
from heavyspot.errors import InputError
from heavyspot.events import Measurement, Observation, PlaneWeight, total_gmm
from heavyspot.jobs.prediction import LEAST_EFFECT, RunCheck
from heavyspot.jobs.record import FieldJob
from heavyspot.jobs.results import RunResults
from heavyspot.machine import Machine
from heavyspot.unbalance import (
    Coefficients,
    Influences,
    Unbalance,
    Unknown,
    knowledge_of,
    run_sigmas,
)

_HEARD_SHARE = 0.25  # of the loudest channel; a quieter one adds little but noise
_FIT_STEPS = 12
# Three trials leave one figure to spare, which shows only about this share of a slip.
_SHOWN_SHARE = 0.3


@dataclass(frozen=True)
class _LevelCheck(RunCheck):
    @property
    def surprising(self) -> bool:
        """Trials that agree only roughly make the weight less sure, and no more."""
        return self.failed or (self.predicted and super().surprising)

    @property
    def words(self) -> str:
        if not self.predicted:
            return f"the amplitudes up to run {self.number} don't fit any one unbalance"
        return (
            f"the 1X of run {self.number} is {self.roughness:.0%} of that in run 1, where "
            f"{self.expected:.0%} was expected"
        )


@dataclass(frozen=True)
class _Levels:
    """Amplitudes as channels x runs, with their errors. The loudest channel is first."""

    channels: tuple[str, ...]
    planes: tuple[str, ...]
    column: int
    amps: Reals
    noise: Reals

    @property
    def sigma(self) -> Reals:
        return np.asarray(np.median(self.noise, axis=1))

    def gmm(self, runs: Sequence[Sequence[PlaneWeight]]) -> Complexes:
        return np.array([list(total_gmm(run, self.planes).values()) for run in runs], complex)

    def fits(self, gmm: Complexes) -> dict[int, FourRun]:
        """Return the fit of each row that follows these first runs, if the loudest does."""
        trials = tuple(gmm[:, self.column].tolist())
        fits = {
            row: fit
            for row, amps in enumerate(self.amps[:, : len(trials)].tolist())
            if (fit := _fit(trials, tuple(amps), float(np.median(self.noise[row, : len(trials)]))))
        }
        return fits if 0 in fits else {}

    def checks(self, weights: Sequence[Sequence[PlaneWeight]]) -> list[RunCheck]:
        gmm, checks, fits = self.gmm(weights), [], dict[int, FourRun]()
        for index in range(1, len(weights)):
            earlier, fits = fits, self.fits(gmm[: index + 1])
            checks.append(self._check(index, complex(gmm[index, self.column]), earlier, fits))
        return checks

    def _check(
        self, index: int, gmm: complex, earlier: Mapping[int, FourRun], now: Mapping[int, FourRun]
    ) -> RunCheck:
        rows = list(earlier) or [0]
        found, seen = (math.hypot(*self.amps[rows, at]) or 1e-12 for at in (0, index))
        expected, misfit = seen, now[0].misfit if now else 0.0
        miss = misfit * self.sigma[0] / found / _SHOWN_SHARE
        if earlier:
            fits = earlier.values()
            expected = math.hypot(*(one.gain * abs(gmm - one.correction) for one in fits))
            doubts = (one.gain * one.correction_sigma * abs(gmm / one.correction) for one in fits)
            misfit = abs(seen - expected) / math.hypot(*doubts, *self.sigma[rows])
            miss = abs(seen - expected) / max(abs(found - expected), LEAST_EFFECT * found)
        return _LevelCheck(
            index + 1, bool(earlier), misfit, miss, 1, 0, False, seen / found, expected / found
        )

    def misfits(self, gmm: Complexes) -> Reals:
        """Return each run's departure from the best fit, for many accounts of the weights."""
        trials = gmm[..., None, :, self.column]
        trials = trials / np.abs(trials).max(axis=-1, keepdims=True).clip(1e-12)
        # The squared amplitude is linear in these terms, which gives Gauss-Newton its start.
        terms = np.stack((np.ones(trials.shape), abs(trials) ** 2, trials.real, trials.imag), -1)
        linear = (np.linalg.pinv(terms) @ self.amps[..., None] ** 2)[..., 0]
        slope = (linear[..., 2:3] + 1j * linear[..., 3:4]) / 2
        found = self.amps[:, :1] * np.exp(1j * np.angle(slope))
        gain = np.abs(slope) / self.amps[:, :1].clip(1e-12)
        for _ in range(_FIT_STEPS):
            vectors = found + gain * trials
            along = np.exp(1j * np.angle(vectors))
            slopes = np.stack((along.real, along.imag, (along.conj() * trials).real), -1)
            normal = slopes.swapaxes(-1, -2) @ slopes + 1e-3 * np.eye(3)
            pull = slopes.swapaxes(-1, -2) @ (self.amps - np.abs(vectors))[..., None]
            step = np.linalg.solve(normal, pull)
            found, gain = found + step[..., 0, :] + 1j * step[..., 1, :], gain + step[..., 2, :]
        left = (self.amps - np.abs(found + gain * trials)) / self.sigma[:, None]
        return np.asarray(np.sqrt(np.mean(left**2, axis=-2)))


@lru_cache(maxsize=1024)  # a fit takes long, and each look at a job asks for the same ones
def _fit(gmm: tuple[complex, ...], amps: tuple[float, ...], sigma: float) -> FourRun | None:
    try:
        return four_run(np.array(gmm), np.array(amps), sigma=sigma)
    except InputError:
        return None


class _FourRunResults(RunResults):
    def as_found(self) -> tuple[Coefficients, dict[str, complex], dict[str, float]]:
        """Quiet channels count here: one that answers the trial, yet was quiet, tells the most."""
        (plane,), first = self.job.planes, self.runs[0].measurement
        gmm = tuple(total_gmm(run.weights, [plane])[plane] for run in self.runs)
        fits = {}
        for name in _radial(self.machine, [run.measurement for run in self.runs]):
            amps = tuple(run.measurement.x1[name].amp for run in self.job.observations)
            sigma = float(np.median(run_sigmas(self.job.observations, name)))
            if fit := _fit(gmm, amps, sigma):
                fits[name] = fit
        if not fits:
            raise Unknown("no channel's amplitude has followed the trial weight yet")
        gains = np.array([[fit.gain] for fit in fits.values()], complex)
        sigmas = np.array([[fit.gain_sigma] for fit in fits.values()])
        return (
            Coefficients(first.rpm, tuple(fits), (plane,), gains, sigmas, "learned"),
            {name: -fit.gain * fit.correction for name, fit in fits.items()},
            {name: fit.gain * fit.correction_sigma for name, fit in fits.items()},
        )

    def unbalance(self, index: int) -> Unbalance | None:
        """Phases near a balance are lent on little, so they must not cancel between channels."""
        vectors, noise = self.vectors(index)
        along = np.exp(1j * np.angle(sum(abs(vector) * vector for vector in vectors.values())))
        return self.unbalance_of({name: abs(v) * along for name, v in vectors.items()}, noise)


def find_by_amplitudes(machine: Machine, job: FieldJob, influences: Influences) -> RunResults:
    """Return the findings of a job whose runs have no phase."""
    runs = influences.speed_law.at_first_speed(
        job.observations, dict.fromkeys(machine.channels, 0j)
    )
    channels, planes = _heard(machine, [run.measurement for run in runs]), tuple(machine.planes)
    levels = _Levels(
        channels,
        planes,
        planes.index(job.planes[0]),
        np.array([[run.measurement.x1[name].amp for run in runs] for name in channels]),
        np.array([run_sigmas(runs, name) for name in channels]),
    )
    checks = levels.checks([run.weights for run in runs])
    sound = next((check.number - 1 for check in checks if check.failed), len(runs))
    gmm, rpm = levels.gmm([run.weights for run in runs]), runs[0].measurement.rpm
    fits = {channels[row]: fit for row, fit in levels.fits(gmm[:sound]).items()}
    nothing = knowledge_of(machine, rpm, None)
    known = knowledge_of(machine, rpm, _coefficients(fits, job, rpm)) if fits else nothing
    phased = [
        _phased(run, fits, complex(on[levels.column])) for run, on in zip(runs, gmm, strict=True)
    ]
    results = _FourRunResults(machine, job, phased, channels, None, nothing, known, checks, levels)
    return replace(results, doubted_after=results.lifted_after())


def one_plane(machine: Machine, planes: Sequence[str], first: Measurement) -> str:
    """Return the plane nearest to the roughest sensor, since the method takes one at a time."""
    bearing = machine.bearings.get(machine.channels[_heard(machine, [first])[0]].bearing or "")
    at_mm = bearing.position_mm if bearing else None

    def apart_mm(name: str) -> float:
        position_mm = machine.planes[name].position_mm
        return math.inf if at_mm is None or position_mm is None else abs(position_mm - at_mm)

    return min(planes, key=apart_mm)


def _heard(machine: Machine, runs: Sequence[Measurement]) -> tuple[str, ...]:
    """Return the radial channels that are loud enough to place a weight."""
    names, x1 = _radial(machine, runs), runs[0].x1
    return tuple(name for name in names if x1[name].amp >= _HEARD_SHARE * x1[names[0]].amp)


def _radial(machine: Machine, runs: Sequence[Measurement]) -> list[str]:
    """Return the radial channels, the loudest first, and all in one unit."""
    x1 = runs[0].x1
    names = [name for name in machine.channels if all(name in run.x1 for run in runs)]
    names = [name for name in names if machine.channels[name].direction != "axial"] or names
    names = [name for name in names if x1[name].unit == x1[names[0]].unit]
    return sorted(names, key=lambda name: -x1[name].amp)


def _coefficients(fits: Mapping[str, FourRun], job: FieldJob, rpm: float) -> Coefficients:
    gains = np.array([[fit.gain] for fit in fits.values()])
    doubts = [[fit.correction_sigma / max(abs(fit.correction), 1e-12)] for fit in fits.values()]
    return Coefficients(rpm, tuple(fits), job.planes, gains + 0j, gains * doubts, "learned")


def _phased(run: Observation, fits: Mapping[str, FourRun], gmm: complex) -> Observation:
    x1 = {
        name: vector.model_copy(
            update={"phase": angle_deg(gmm - fits[name].correction) if name in fits else 0.0}
        )
        for name, vector in run.measurement.x1.items()
    }
    return run.model_copy(update={"measurement": run.measurement.model_copy(update={"x1": x1})})
