"""Trial runs: those that measure a plane's effect, and those that prove a correction."""

import math
from collections.abc import Sequence

from heavyspot.basics.vectors import angle_deg
from heavyspot.events import PlaneWeight, total_gmm
from heavyspot.jobs.results import RunResults
from heavyspot.jobs.steps import Next, advice_for, blocked
from heavyspot.jobs.trial import light_side_deg, safe_trial_gmm, trial_weights
from heavyspot.jobs.watch import movement

_HEAVIEST_TRIAL = 4  # times the first, reached by doubling while the machine hardly answers
_SURE_CHANGE = 0.15  # a smaller one would multiply the trial, and its error, many times
_PROVING_SHARE = 0.5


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


def too_faint(results: RunResults, plane: str) -> bool:
    """Say whether this plane's trials moved the 1X too little to go by."""
    shares = [share for _, _, share in trials_in(results, plane)]
    return results.given is None and bool(shares) and max(shares) < _SURE_CHANGE


def trial_step(results: RunResults, plane: str) -> Next:
    """Return a first trial in this plane, or a heavier one."""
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
    deaf = blocked(
        f"the machine does not respond enough: {faint}, and a heavier one would not be safe or "
        "can't be fitted. If the weight was not on, retake the run. Otherwise look for "
        "misalignment, a cocked bearing or a resonance, or start a job without this plane",
        job.on_rotor,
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
        why = "a safe one can't be sized without rotor.mass_kg and lengths that are not in doubt"
        if gmm:
            mass_g = gmm / (machine.planes[plane].radius_mm or math.inf)
            why = (
                f"a safe one is up to {mass_g:.3g} g, which its free "
                "holes and weights_g don't allow"
            )
        return Next(
            "trial", f"Choose a trial weight for plane {plane}, fit it and record it: {why}."
        )
    advice = advice_for(job.on_rotor, weights)
    start = f"{faint[0].upper()}{faint[1:]}, so try a heavier one" if trials else "Trial run"
    return Next("trial", f"{start}. {advice.words}", advice, warnings)


def proving_step(results: RunResults, correction: Sequence[PlaneWeight], why: str) -> Next:
    """Return a trial that is a part of this correction, light enough to be safe if it is wrong."""
    machine, job = results.machine, results.job
    totals = {plane: gmm for plane, gmm in total_gmm(correction, job.planes).items() if gmm}
    safe = [(safe_trial_gmm(machine, p, results.rpm) or math.inf) / abs(totals[p]) for p in totals]
    share = min([_PROVING_SHARE, *safe])
    weights = tuple(
        weight
        for plane, gmm in totals.items()
        for weight in trial_weights(machine, plane, gmm=share * abs(gmm), angle=angle_deg(gmm))
    )
    if weights in ((), job.on_rotor):
        return Next("trial", f"{why}. Choose a trial weight, fit it and record it.")
    advice = advice_for(job.on_rotor, weights)
    return Next("trial", f"{why}, so a light trial must prove it first. {advice.words}", advice)
