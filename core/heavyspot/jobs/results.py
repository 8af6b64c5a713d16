"""What a job's runs show: the coefficients, each run's unbalance, and what looks wrong."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from heavyspot.basics.arrays import Complexes
from heavyspot.events import Observation, total_gmm
from heavyspot.jobs.record import FieldJob
from heavyspot.jobs.trial import safe_trial_gmm
from heavyspot.machine import Machine
from heavyspot.reading import microseconds
from heavyspot.unbalance import (
    CoefficientEstimate,
    Coefficients,
    Influences,
    Unbalance,
    Unknown,
    estimate_unbalance,
    is_guess,
    knowledge_of,
    refine,
    run_sigmas,
)

_SURPRISE = 3.0  # standard uncertainties
_DEAF_SHARE = 0.25  # of the effect that was expected
_MODELLED_TRIALS = 3  # a model's angle may be wholly wrong, so its weights must be safe if it is


@dataclass(frozen=True)
class RunResults:
    """`given` is what the job started with, and `known` what its runs have made of that.

    `surprises` are runs that did not do what was predicted, and `deaf` one that did nothing.
    """

    machine: Machine
    job: FieldJob
    runs: Sequence[Observation]
    channels: tuple[str, ...]
    given: Coefficients | None
    known: CoefficientEstimate
    surprises: tuple[str, ...]
    deaf: str | None

    @property
    def rpm(self) -> float:
        """The job's speed."""
        return self.runs[0].measurement.rpm

    def coefficients(self) -> Coefficients:
        """Return the coefficients in the job's planes, or raise Unknown."""
        known, planes = self.known, self.job.planes
        columns = [known.planes.index(plane) for plane in planes]
        complete = [all(row) for row in known.known[:, columns]]
        rows = [
            row
            for row, name in enumerate(known.channels)
            if complete[row] and name in self.channels
        ]
        if not rows:
            raise Unknown("no channel's response to every plane is known yet")
        places, channels = np.ix_(rows, columns), tuple(known.channels[row] for row in rows)
        given = self.given if len(self.runs) == 1 else None
        basis = given.basis if given else "learned"
        notes = given.notes if given and is_guess(given) else ()
        return Coefficients(
            self.rpm, channels, planes, known.mean[places], known.sigma[places], basis, notes
        )

    def vectors(self, index: int) -> tuple[dict[str, complex], dict[str, float]]:
        """Return one run's vectors less runout, and their standard errors."""
        x1, runout = self.runs[index].measurement.x1, self.job.runout
        pair = [self.runs[index]] * 2
        return (
            {name: x1[name].value - runout.get(name, 0j) for name in self.channels},
            {name: float(run_sigmas(pair, name)[0]) for name in self.channels},
        )

    def unbalance(self, index: int) -> Unbalance | None:
        """Return the unbalance in one run, if it can be told."""
        vectors, noise = self.vectors(index)
        try:
            coefficients = self.coefficients()
            if self.deaf or max(map(self.doubt, self.job.planes)) > 1:
                return None
            return estimate_unbalance(
                self.machine, coefficients, vectors, rpm=self.rpm, noise=noise
            )
        except Unknown:
            return None

    def doubt(self, plane: str) -> float:
        """Return a plane's relative uncertainty."""
        return self.known.doubt(plane, self.channels)


def find(machine: Machine, job: FieldJob, influences: Influences) -> RunResults:
    """Return the findings of a job that has its first run. `influences` is without this job."""
    runs = influences.speed_law.at_first_speed(job.observations, job.runout)
    first = runs[0].measurement
    channels = tuple(c for c in machine.channels if all(c in run.measurement.x1 for run in runs))
    try:
        given = None if job.trial else influences.at(first.rpm)
    except Unknown:
        given = None
    before = influences.knowledge(first.rpm, microseconds(first.time))
    if given and given.basis == "modelled":
        modelled = RunResults(machine, job, runs[:1], channels, given, before, (), None)
        given = given if _is_safe(modelled) else None
    if given is None:
        before = knowledge_of(machine, first.rpm, None)

    known, surprises, deaf = before, [], None
    for count in range(2, len(runs) + 1):
        rough = count == 2 and given is not None and given.basis == "modelled"
        surprise, deaf = (None, None) if rough else _compare(known, runs[:count], channels)
        surprises += [surprise] if surprise else []
        known = refine(before, runs[:count])
    return RunResults(machine, job, runs, channels, given, known, tuple(surprises), deaf)


def _is_safe(modelled: RunResults) -> bool:
    unbalance = modelled.unbalance(0)
    safe = [safe_trial_gmm(modelled.machine, plane, modelled.rpm) for plane in modelled.job.planes]
    if unbalance is None:
        return False
    largest_gmm = max(plane.gmm for plane in unbalance.planes.values())
    return largest_gmm <= _MODELLED_TRIALS * min(gmm or 0.0 for gmm in safe)


def _compare(
    known: CoefficientEstimate, runs: Sequence[Observation], channels: Sequence[str]
) -> tuple[str | None, str | None]:
    """Hold the last run against what the earlier ones predicted. Return a surprise, or deafness."""
    pair = runs[-2:]
    old, new = (np.array(list(total_gmm(run.weights, known.planes).values())) for run in pair)
    change = new - old
    complete = known.known[:, np.abs(change) > 1e-9].all(axis=1)
    rows = [row for row in np.flatnonzero(complete) if known.channels[row] in channels]
    if not rows:
        return None, None
    names = [known.channels[row] for row in rows]
    noise = np.array([math.hypot(*run_sigmas(pair, name)) for name in names])
    seen = np.array(
        [pair[1].measurement.x1[n].value - pair[0].measurement.x1[n].value for n in names]
    )
    expected = known.mean[rows] @ change
    sigma = np.sqrt(noise**2 + np.abs(change @ known.covariance[rows] @ change.conj()))

    def misfit(predicted: Complexes) -> float:
        return float(np.sqrt(np.mean(np.abs((seen - predicted) / sigma) ** 2)))

    size, number = float(np.linalg.norm(expected / sigma)), len(runs)
    ratio = float(np.linalg.norm(seen / sigma)) / size if size else math.inf
    if ratio < _DEAF_SHARE and size > 1.5 * math.sqrt(len(rows)):
        return None, (
            f"the machine does not respond: the weights of run {number} had {ratio:.0%} of their "
            "expected effect. If they were not on yet, retake the run; if mistyped, correct them. "
            "Otherwise the 1X may come from misalignment, a cocked bearing or a resonance"
        )
    if misfit(expected) <= _SURPRISE or not size:
        return None, None
    if misfit(known.mean[rows] @ change.conj()) < _SURPRISE / 2:
        hint = "they fit if their angles were counted with rotation; angles count against it"
    else:
        hint = "check each mass, angle and plane, and that every weight on the rotor is listed"
    turn_deg = math.degrees(np.angle(np.vdot(expected / sigma, seen / sigma)))
    return (
        f"the weights of run {number} had {ratio:.1f} times their expected effect, turned by "
        f"{abs(turn_deg):.0f}°: {hint}"
    ), None
