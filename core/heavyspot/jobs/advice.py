"""What to do next in a job whose runs are all measured."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from heavyspot.events import PlaneWeight, total_gmm
from heavyspot.jobs.prediction import ROUGHER
from heavyspot.jobs.results import RunResults
from heavyspot.jobs.steps import (
    Advice,
    Next,
    advice_for,
    blocked,
    is_accepted,
    target,
    unshown_words,
)
from heavyspot.jobs.stop import stop
from heavyspot.jobs.trial import force_share
from heavyspot.jobs.trial_steps import four_run_step, proving_step, too_faint, trial_step
from heavyspot.machine import Machine
from heavyspot.unbalance import (
    GUESS_DOUBT,
    Trim,
    Unbalance,
    Unknown,
    advise_trim,
    is_guess,
)

_WORTH_A_STOP = 0.8  # a further weight must leave less than this share
_LEAST_GAIN = 0.1  # of the limit; nor is a gain of under half the measuring error worth a stop
_LEAST_EXPLAINED = 0.2  # of the power of the 1X; cancelling less lowers it by under a tenth
_UNPROVEN_FORCE = 0.5  # of what one stop may add, while no run has checked the coefficients


def next_step(results: RunResults) -> Next:
    """Return the step after the last run."""
    job = results.job
    if results.deaf:
        return blocked(results.deaf, job.on_rotor, results.slips)
    checked = job.runs[-1].purpose == "correction"
    if checked and job.on_rotor and is_accepted(results.unbalance(-1)) and not results.rougher:
        if not results.surprises and not results.unproven:
            return Next("done", "The check run is within the limit.")
        if results.trusted or not (results.stop or results.unproven):
            return Next(
                "decide",
                "The check run is within the limit, but not as predicted. Check the recorded "
                "weights, then finish the job.",
                slips=results.slips,
            )
    if results.stop:
        unexplained = "" if results.slips else ", and no common slip explains that"
        return stop(job, results.stop + unexplained, results.slips)
    if job.four_run:
        if results.doubt(job.planes[0]) > GUESS_DOUBT:
            return four_run_step(results)
        unsure = []
    elif len(results.runs) == 1 and results.given:
        unsure = [plane for plane in job.planes if results.doubt(plane) > 1]
    else:
        unsure = [p for p in job.planes if results.doubt(p) > GUESS_DOUBT or too_faint(results, p)]
    if unsure:
        # Whatever was tried last is settled first.
        tried = {weight.plane for weight in job.on_rotor}
        return trial_step(results, min(unsure, key=lambda plane: plane not in tried))
    try:
        if checked and job.on_rotor and not results.unproven:
            return _refinement(results)
        return _correction(results)
    except Unknown as unknown:
        return blocked(
            f"after run {len(results.runs)}, {unknown.reason}. Correct a mistyped weight, or "
            "abandon this job and start one with other planes",
            job.on_rotor,
        )


def _correction(results: RunResults) -> Next:
    """Trial weights come off, since they are seldom fixed for good."""
    job, advice = results.job, _afresh(results)
    if not advice.weights or not _helps(results, advice):
        planes = " and ".join(job.planes)
        raise Unknown(f"no weight that the free holes and weights_g of {planes} allow would help")
    if results.unproven:
        why = "After a run that went wrong, no run has checked what the job now expects"
        return proving_step(results, advice.weights, why)
    if not results.proven and _force(results, (), advice) > _UNPROVEN_FORCE:
        why = "The correction is heavy enough to do harm if a trial was misrecorded"
        return proving_step(results, advice.weights, why)
    if not (advice.put_on or advice.take_off):  # the last trial happens to be the correction
        return _refinement(results)
    assert advice.trim is not None
    warnings = advice.trim.warnings
    if is_accepted(results.unbalance(0)) and not is_guess(results.coefficients()):
        warnings += ("the rotor was within its limit in run 1; these weights only add margin",)
    return Next("correct", advice.words, advice, warnings)


def _refinement(results: RunResults) -> Next:
    job, unbalance = results.job, results.unbalance(-1)
    advice, afresh = _advise(results, job.on_rotor, results.vectors(-1)[0]), _afresh(results)
    good_enough = unbalance is not None and _left(advice) <= target(unbalance) / 2.5
    # Weights that made it worse come off, rather than be countered.
    if results.rougher or (not good_enough and _left(afresh) < _WORTH_A_STOP * _left(advice)):
        advice = afresh
    assert advice.trim is not None
    helps = advice.weights and (advice.put_on or advice.take_off) and _helps(results, advice)
    beyond = not results.rougher and _beyond_these_planes(results)
    helps = helps and not beyond
    result = Next("refine", advice.words, advice, advice.trim.warnings, results.slips)
    used = unbalance.utilisation if unbalance else None
    if used is None:
        state = (
            "No limit is known (give rotor.mass_kg and rotor.grade); "
            f"1X is {results.roughness(-1):.0%} of run 1's."
        )
        if helps and not results.rougher:
            words = f"{state} Finish the job, or go on. {result.instruction}"
            return replace(result, step="decide", instruction=words)
    else:
        doubt = unbalance and unbalance.utilisation_uncertainty
        state = unshown_words(unbalance) or (
            f"The check run is at {used:.0%} of the limit, give or take {doubt or 0:.0%}."
        )
        least_gain = max((1 - _WORTH_A_STOP) * used, _LEAST_GAIN, (doubt or 0) / 2)
        helps = helps and (results.rougher or used - _left(advice) > least_gain)
    if helps:
        return replace(result, instruction=f"{state} {result.instruction}")
    if results.rougher:
        return stop(job, "the machine is rougher than it was found, and no weight at hand helps")
    return Next("decide", f"{state} {beyond or _why_no_more(unbalance)}", slips=results.slips)


def _beyond_these_planes(results: RunResults) -> str | None:
    """Return why to go no further, if a 1X is left that weights here would only move about."""
    left = results.unbalance_of(*results.vectors(-1))
    if left is None or not left.spare_channels or left.explained >= _LEAST_EXPLAINED:
        return None
    others = [name for name in results.machine.planes if name not in results.job.planes]
    where = f"follow it with a job for plane {others[0]}" if others else "look for another cause"
    return (
        f"1X is {results.roughness(-1):.0%} of run 1's, and unbalance in "
        f"{' and '.join(results.job.planes)} explains only {left.explained:.0%} of that, so no "
        f"further weight there will help. Finish the job without proof of the limit, and {where}."
    )


def _why_no_more(unbalance: Unbalance | None) -> str:
    if unbalance and (unbalance.utilisation_uncertainty or 0) > 1:
        return (
            "What would improve it is not known. If a trial went into the wrong plane, correct it. "
            "Otherwise take the weights off and start again with heavier trials, or finish the job "
            "without proof of the limit."
        )
    return (
        "The free holes and the sizes at hand can do little better: finish the job as it is, "
        "or record weights of your own."
    )


def _afresh(results: RunResults) -> Advice:
    """Return the weights for the rotor as it was found."""
    runs = results.job.runs
    indices = [index for index, run in enumerate(runs) if run.first_recorded is None]
    if runs[-1].purpose == "correction" and runs[-1].first_recorded is None:
        indices = [-1]
    coefficients, estimates = results.coefficients(), []
    for index in indices:
        vectors = results.vectors(index)[0]
        gmm = total_gmm(results.runs[index].weights, coefficients.planes)
        effect = coefficients.matrix @ np.array(list(gmm.values()))
        estimates.append(np.array([vectors[name] for name in coefficients.channels]) - effect)
    found = np.mean(estimates, axis=0).tolist()
    return _advise(results, (), dict(zip(coefficients.channels, found, strict=True)))


def _advise(
    results: RunResults, kept: tuple[PlaneWeight, ...], x1: Mapping[str, complex]
) -> Advice:
    """Return weights against these vectors, or raise Unknown if their force is not safe."""
    machine, coefficients = results.machine, results.coefficients()
    noise = results.vectors(0 if results.job.runs[-1].first_recorded and not kept else -1)[1]

    trim = advise_trim(machine, coefficients, x1, rpm=results.rpm, noise=noise, on_rotor=kept)
    advice = advice_for(results.job.on_rotor, _joined(kept, weights_of(machine, trim)), trim)
    if (force := _force(results, kept, advice)) > 1:
        raise Unknown(
            f"the weights needed would pull {force:.1f} times as hard as is safe if they went on "
            "wrongly. An unbalance so large is a lost part, heavy dirt or damage, so look at the "
            "rotor and clean it first"
        )
    return advice


def _force(results: RunResults, kept: Sequence[PlaneWeight], advice: Advice) -> float:
    before, after = (total_gmm(weights, results.job.planes) for weights in (kept, advice.weights))
    change = {plane: after[plane] - before[plane] for plane in after}
    return force_share(results.machine, change, results.rpm)


def _helps(results: RunResults, advice: Advice) -> bool:
    """Say whether the weights should leave less 1X than was found, and no more unbalance."""
    assert advice.trim is not None
    left = {name: complex(residual.amp) for name, residual in advice.trim.residuals.items()}
    found = results.unbalance(0)
    found_used, used = found and found.utilisation, advice.trim.utilisation
    if found_used and used and used > max(found_used, 1):
        return False
    return results.roughness_of(left) < 1 / ROUGHER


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
