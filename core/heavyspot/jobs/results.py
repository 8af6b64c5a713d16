"""What a job's runs show: the coefficients, each run's unbalance, and what looks wrong."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from heavyspot.events import Observation
from heavyspot.jobs.prediction import ROUGHER, Model, RunCheck, roughness, run_model
from heavyspot.jobs.record import FieldJob
from heavyspot.jobs.slips import Slip, find_slips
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

_MOST_CORRECTIONS = 2  # a record that was put right twice, and is still wrong, is past mending
_MODELLED_TRIALS = 3  # a model's angle may be wholly wrong, so its weights must be safe if it is


@dataclass(frozen=True)
class RunResults:
    """`given` is what the job started with, and `known` what its sound runs have made of that.

    `checks` hold each later run against its prediction. After run `doubted_after`, if it is not
    0, only a further run can show that the job has the machine right again.
    """

    machine: Machine
    job: FieldJob
    runs: Sequence[Observation]
    channels: tuple[str, ...]
    given: Coefficients | None
    before: CoefficientEstimate
    known: CoefficientEstimate
    checks: Sequence[RunCheck] = ()
    model: Model | None = None
    doubted_after: int = 0

    @property
    def rpm(self) -> float:
        """The job's speed."""
        return self.runs[0].measurement.rpm

    @property
    def trusted(self) -> bool:
        """Whether the coefficients were measured before this job."""
        return self.given is not None and not is_guess(self.given)

    @property
    def proven(self) -> bool:
        """Whether the coefficients rest on more than this job's one trial in each plane."""
        return self.trusted or any(check.predicted for check in self.checks)

    @property
    def unproven(self) -> bool:
        """Whether a run went wrong, and none since has been as predicted."""
        later = self.checks[self.doubted_after - 1 :]
        return bool(self.doubted_after) and not any(check.predicted for check in later)

    @property
    def surprises(self) -> tuple[str, ...]:
        """The runs that did not do what was predicted, up to one that stopped the job."""
        last = self._failed.number if self._failed else len(self.runs)
        return tuple(check.words for check in self.checks[: last - 1] if check.surprising)

    @property
    def deaf(self) -> str | None:
        """Why the job can't go on, if the last weights did nothing."""
        check = self._failed
        if not check or not check.deaf or check.number < len(self.runs):
            return None
        return (
            f"the machine does not respond: the weights of run {check.number} had "
            f"{check.effect:.0%} of their expected effect. If they were not on yet, retake the "
            "run; if mistyped, correct them. Otherwise the 1X may come from misalignment, a "
            "cocked bearing or a resonance"
        )

    @property
    def stop(self) -> str | None:
        """Why the job has stopped, if it has."""
        return self._failed.verdict if self._failed else None

    @cached_property
    def slips(self) -> tuple[Slip, ...]:
        """The slips that would explain a surprise."""
        first = self._failed or next((check for check in self.checks if check.surprising), None)
        model = self.model
        if not (first and model) or len(self.job.corrected_after) >= _MOST_CORRECTIONS:
            return ()

        def settles_it(slip: Slip) -> bool:
            # Against a job's own trials, some factor or angle fits almost any small departure.
            if not (first.failed or self.trusted or slip.kind in ("left-on", "mistyped")):
                return False
            checks = model.checks(slip.applied_to([run.weights for run in self.runs]))
            return not (checks[first.number - 2].surprising or any(c.failed for c in checks))

        found = find_slips(self.machine, self.job, model.misfits, by_run=first.number)
        return tuple(filter(settles_it, found))

    @property
    def rougher(self) -> bool:
        """Whether the last run is rougher than the first."""
        return self.roughness(-1) > ROUGHER

    def roughness(self, index: int) -> float:
        """Return a run's 1X over that of run 1."""
        return self.roughness_of(self.vectors(index)[0])

    def roughness_of(self, x1: Mapping[str, complex]) -> float:
        """Return the size of these vectors, less runout, over that of run 1."""
        return roughness(self.runs[0].measurement, x1, self.job.runout)

    def lifted_after(self) -> int:
        """Return the last run measured when a correction explained a surprise, or 0.

        Such a correction was chosen to fit, so its fitting proves little, unless it fits
        coefficients that were measured before, and in two planes at once.
        """
        if not (self.model and self.job.corrected_after):
            return 0
        recorded = [run.as_first_recorded for run in self.job.runs[: len(self.runs)]]
        failed = next((c.number for c in self.model.checks(recorded) if c.surprising), 0)
        planes = {weight.plane for weight in self.runs[failed - 1].weights}
        sure = self.trusted and len(planes) > 1
        return max(self.job.corrected_after) if failed and not sure else 0

    @property
    def _failed(self) -> RunCheck | None:
        return next((check for check in self.checks if check.failed), None)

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
        given = self.given if self.known is self.before else None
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

    def as_found(self) -> tuple[Coefficients, dict[str, complex], dict[str, float]]:
        """Return the coefficients, and run 1's vectors with their errors, or raise Unknown."""
        return self.coefficients(), *self.vectors(0)

    def unbalance(self, index: int) -> Unbalance | None:
        """Return the unbalance in one run, if it can be told."""
        return self.unbalance_of(*self.vectors(index))

    def unbalance_of(
        self, vectors: Mapping[str, complex], noise: Mapping[str, float]
    ) -> Unbalance | None:
        """Return the unbalance behind these vectors, if it can be told."""
        try:
            coefficients = self.coefficients()
            contradicted = self.deaf or (self.stop and not self.trusted)
            if contradicted or max(map(self.doubt, self.job.planes)) > 1:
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
    nothing = knowledge_of(machine, first.rpm, None)
    unaided = RunResults(machine, job, runs, channels, None, nothing, nothing)
    if job.trial or any(objection.of_coefficients for objection in job.standing):
        return _checked(unaided)
    try:
        given = influences.at(first.rpm)
    except Unknown:
        return _checked(unaided)
    before = influences.knowledge(first.rpm, microseconds(first.time))
    aided = replace(unaided, given=given, before=before, known=before)
    if given.basis == "modelled" and not _is_safe(replace(aided, runs=runs[:1])):
        return _checked(unaided)
    results = _checked(aided)
    second = results.checks[0] if results.checks else None
    if is_guess(given) and second and second.failed and (given.basis != "twin" or not second.deaf):
        # The guess is the likeliest culprit, so that run counts as a trial.
        results = _checked(unaided)
        return replace(results, doubted_after=max(results.doubted_after, 2))
    return results


def _checked(start: RunResults) -> RunResults:
    """Return the results with each run checked, and the sound ones learned from."""
    job, runs = start.job, start.runs
    if len(runs) < 2:
        return start
    model = run_model(job, start.before, runs, start.channels)
    checks = model.checks([run.weights for run in runs])
    sound = next((check.number - 1 for check in checks if check.failed), len(runs))
    known = refine(start.before, runs[:sound]) if sound > 1 else start.before
    results = replace(start, known=known, checks=checks, model=model)
    return replace(results, doubted_after=results.lifted_after())


def _is_safe(modelled: RunResults) -> bool:
    unbalance = modelled.unbalance(0)
    safe = [safe_trial_gmm(modelled.machine, plane, modelled.rpm) for plane in modelled.job.planes]
    if unbalance is None:
        return False
    largest_gmm = max(plane.gmm for plane in unbalance.planes.values())
    return largest_gmm <= _MODELLED_TRIALS * min(gmm or 0.0 for gmm in safe)
