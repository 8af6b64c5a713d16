"""What to do next in a job whose runs are all measured."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import BaseModel

from heavyspot.assessment import plane_weights_words
from heavyspot.basics.vectors import angle_deg
from heavyspot.events import PlaneWeight, total_gmm
from heavyspot.jobs.record import difference
from heavyspot.jobs.results import RunResults
from heavyspot.jobs.trial import light_side_deg, safe_trial_gmm, trial_weights
from heavyspot.jobs.watch import movement
from heavyspot.machine import Machine
from heavyspot.unbalance import (
    GUESS_DOUBT,
    Coefficients,
    Trim,
    Unbalance,
    Unknown,
    advise_trim,
    is_guess,
)

Step = Literal["measure", "trial", "correct", "refine", "decide", "blocked", "done"]

_HEAVIEST_TRIAL = 4  # times the first, reached by doubling while the machine hardly answers
_SURE_CHANGE = 0.15  # a smaller one would multiply the trial, and its error, many times
_WORTH_A_STOP = 0.8  # a further weight must leave less than this share
_NEGLIGIBLE_ERROR = 0.05  # of the limit (ISO 1940-1)


class Advice(BaseModel):
    """`weights` is all that the job will then have on the rotor; `trim` is what it predicts."""

    weights: tuple[PlaneWeight, ...]
    take_off: tuple[PlaneWeight, ...]
    put_on: tuple[PlaneWeight, ...]
    trim: Trim | None


@dataclass(frozen=True)
class Next:
    """The next step. `done` means that the last run is accepted."""

    step: Step
    instruction: str
    advice: Advice | None = None
    warnings: tuple[str, ...] = ()


def is_accepted(unbalance: Unbalance | None) -> bool | None:
    """Say whether the budget for service holds, with the measuring error against the rotor."""
    if unbalance is None or unbalance.utilisation is None:
        return None
    error = unbalance.utilisation_uncertainty or 0.0
    return unbalance.utilisation + error * (error >= _NEGLIGIBLE_ERROR) <= _target(unbalance)


def next_step(results: RunResults) -> Next:
    """Return the step after the last run."""
    if results.deaf:
        return _blocked(results.deaf)
    job, unbalance = results.job, results.unbalance(-1)
    checked = job.runs[-1].purpose == "correction"
    if checked and is_accepted(unbalance) and job.on_rotor:
        if not results.surprises:
            return Next("done", "The check run is within the limit.")
        return Next(
            "decide",
            "The check run is within the limit, but not as predicted. Check the recorded "
            "weights, then finish the job.",
        )
    if len(results.runs) == 1 and results.given:
        unsure = [plane for plane in job.planes if results.doubt(plane) > 1]
    else:
        unsure = [p for p in job.planes if results.doubt(p) > GUESS_DOUBT or _too_faint(results, p)]
    if unsure:
        # Whatever was tried last is settled first.
        tried = {weight.plane for weight in job.on_rotor}
        return _trial(results, min(unsure, key=lambda plane: plane not in tried))
    try:
        return _correction(results, unbalance, checked=checked)
    except Unknown as unknown:
        return _blocked(
            f"after run {len(results.runs)}, {unknown.reason}. Correct a mistyped weight, or "
            "abandon this job and start one with other planes"
        )


def trials_in(results: RunResults, plane: str) -> list[tuple[int, complex, float]]:
    """Return each run that changed this plane alone: its number, that g·mm, and the 1X's change."""
    runs, planes = results.runs, results.job.planes
    totals = [total_gmm(run.weights, planes) for run in runs]
    trials = []
    for index in range(1, len(runs)):
        for base in (0, index - 1):
            change = {name: totals[index][name] - totals[base][name] for name in planes}
            if [name for name in planes if abs(change[name]) > 1e-9] == [plane]:
                share, _ = movement(runs[base].measurement, runs[index].measurement)
                trials.append((index + 1, change[plane], share))
                break
    return trials


def _too_faint(results: RunResults, plane: str) -> bool:
    shares = [share for _, _, share in trials_in(results, plane)]
    return results.given is None and bool(shares) and max(shares) < _SURE_CHANGE


def _target(unbalance: Unbalance) -> float:
    budget = unbalance.budget
    return budget.upper_gmm / budget.permissible_gmm if budget and budget.feasible else 1.0


def _blocked(reason: str) -> Next:
    return Next("blocked", f"No weight can be advised: {reason}.")


def _trial(results: RunResults, plane: str) -> Next:
    machine, job = results.machine, results.job
    safe_gmm = safe_trial_gmm(machine, plane, results.rpm)
    gmm, angle = safe_gmm, light_side_deg(machine, plane, results.runs[0].measurement)
    trials = [t for t in trials_in(results, plane) if job.runs[t[0] - 1].purpose == "trial"]
    number, last, share = max(trials, key=lambda trial: abs(trial[1]), default=(0, 0j, 0.0))
    warnings: tuple[str, ...] = ()
    faint = (
        f"the trial in plane {plane} (run {number}) moved the vibration by only {share:.0%}"
        if share < 2 * _SURE_CHANGE
        else f"the effect of plane {plane} (run {number}) is not clear from the scatter"
    )
    deaf = _blocked(
        f"the machine does not respond enough: {faint}, and a heavier one would not be safe or "
        "can't be fitted. If the weight was not on, retake the run. Otherwise look for "
        "misalignment, a cocked bearing or a resonance, or start a job without this plane"
    )
    if trials:
        first_gmm = safe_gmm or abs(trials[0][1])
        gmm, angle = (
            min(max(2 * abs(last), first_gmm), _HEAVIEST_TRIAL * first_gmm),
            angle_deg(last),
        )
        forces = [b.force_limit_n for b in machine.bearings.values() if b.force_limit_n]
        gmm = min(gmm, 2 * first_gmm) if forces else gmm
        if gmm < 1.2 * abs(last):
            return deaf
        if gmm > first_gmm:
            warnings = ("this trial is over the usual safe size: watch the run-up, ready to stop",)
    weights = trial_weights(machine, plane, gmm=gmm, angle=angle) if gmm else ()
    if trials and abs(total_gmm(weights, [plane])[plane]) < 1.2 * abs(last):
        return deaf
    if not weights:
        why = "a safe one can't be sized without rotor.mass_kg"
        if gmm:
            mass_g = gmm / (machine.planes[plane].radius_mm or math.inf)
            why = (
                f"a safe one is up to {mass_g:.3g} g, which its free "
                "holes and weights_g don't allow"
            )
        return Next(
            "trial", f"Choose a trial weight for plane {plane}, fit it and record it: {why}."
        )
    advice = _advice(job.on_rotor, weights, None)
    start = f"{faint[0].upper()}{faint[1:]}, so try a heavier one" if trials else "Trial run"
    return Next("trial", f"{start}. {_fit_words(advice)}", advice, warnings)


def _correction(results: RunResults, unbalance: Unbalance | None, *, checked: bool) -> Next:
    job, machine, coefficients = results.job, results.machine, results.coefficients()
    vectors, noise = results.vectors(-1)

    def advise(kept: tuple[PlaneWeight, ...], x1: Mapping[str, complex]) -> Advice:
        trim = advise_trim(machine, coefficients, x1, rpm=results.rpm, noise=noise, on_rotor=kept)
        return _advice(job.on_rotor, _joined(kept, weights_of(machine, trim)), trim)

    if not checked:  # trial weights come off, since they are seldom fixed for good
        advice = advise((), _without_weights(results, coefficients, range(len(results.runs))))
    else:
        advice = advise(job.on_rotor, vectors)
        afresh = advise((), _without_weights(results, coefficients, [-1]))
        good_enough = unbalance is not None and _left(advice) <= _target(unbalance) / 2.5
        if not good_enough and _left(afresh) < _WORTH_A_STOP * _left(advice):
            advice = afresh
    assert advice.trim is not None
    used = unbalance.utilisation if unbalance else None
    result = Next("correct", _fit_words(advice), advice, advice.trim.warnings)
    helps = advice.weights and (advice.put_on or advice.take_off)
    if not checked:
        if not helps:
            planes = " and ".join(job.planes)
            raise Unknown(
                f"no weight that the free holes and weights_g of {planes} allow would help"
            )
        if is_accepted(results.unbalance(0)) and not is_guess(coefficients):
            note = "the rotor was within its limit in run 1; these weights only add margin"
            result = replace(result, warnings=(*result.warnings, note))
        return result

    if used is None:
        first, last = (results.vectors(index)[0].values() for index in (0, -1))
        share = math.hypot(*map(abs, last)) / max(math.hypot(*map(abs, first)), 1e-12)
        state = (
            f"No limit is known (give rotor.mass_kg and rotor.grade); 1X is {share:.0%} of run 1's."
        )
        if helps:
            return replace(
                result,
                step="decide",
                instruction=f"{state} Finish the job, or go on. {result.instruction}",
            )
    else:
        doubt = unbalance and unbalance.utilisation_uncertainty
        state = f"The check run is at {used:.0%} of the limit, give or take {doubt or 0:.0%}."
        if helps and _left(advice) < _WORTH_A_STOP * used:
            return replace(result, step="refine", instruction=f"{state} {result.instruction}")
    return Next(
        "decide",
        f"{state} The free holes and the sizes at hand can do no better: finish the job as it is, "
        "or record weights of your own.",
    )


def weights_of(machine: Machine, trim: Trim) -> tuple[PlaneWeight, ...]:
    """Return a trim's real weights, to the figures that can be weighed and placed."""
    return tuple(
        PlaneWeight(
            plane=name,
            mass_g=float(f"{weight.mass_g:.4g}"),
            angle=round(weight.angle, 2) % 360,
            remove=weight.remove,
            radius_mm=machine.planes[name].radius_mm,
        )
        for name, correction in trim.corrections.items()
        for weight in correction.weights
        if weight.mass_g >= 1e-6
    )


def _without_weights(
    results: RunResults, coefficients: Coefficients, indices: Sequence[int]
) -> dict[str, complex]:
    """Return the vectors that these runs imply for the rotor as it was found."""
    estimates = []
    for index in indices:
        vectors = results.vectors(index)[0]
        gmm = total_gmm(results.runs[index].weights, coefficients.planes)
        effect = coefficients.matrix @ np.array(list(gmm.values()))
        estimates.append(np.array([vectors[name] for name in coefficients.channels]) - effect)
    return dict(zip(coefficients.channels, np.mean(estimates, axis=0).tolist(), strict=True))


def _joined(kept: Sequence[PlaneWeight], changes: Sequence[PlaneWeight]) -> tuple[PlaneWeight, ...]:
    """Taking off one of the job's own weights drops it from the list."""
    weights = list(kept)
    for change in changes:
        same = (w for w in weights if w.plane == change.plane and w.remove != change.remove)
        undone = next((w for w in same if abs(w.gmm + change.gmm) < 0.01 * abs(w.gmm)), None)
        if undone:
            weights.remove(undone)
        else:
            weights.append(change)
    return tuple(weights)


def _left(advice: Advice) -> float:
    """Return what the weights leave: the utilisation or, without a limit, the 1X."""
    assert advice.trim is not None
    if advice.trim.utilisation is not None:
        return advice.trim.utilisation
    return math.hypot(*(residual.amp for residual in advice.trim.residuals.values()))


def _advice(
    on_rotor: Sequence[PlaneWeight], weights: tuple[PlaneWeight, ...], trim: Trim | None
) -> Advice:
    take_off, put_on = difference(on_rotor, weights)
    return Advice(weights=weights, take_off=take_off, put_on=put_on, trim=trim)


def _fit_words(advice: Advice) -> str:
    steps = [
        f"{verb} {plane_weights_words(weights)}."
        for verb, weights in (("Take off", advice.take_off), ("Fit", advice.put_on))
        if weights
    ]
    return " ".join(["Stop and lock out the machine.", *steps, "Record it, and start the machine."])
