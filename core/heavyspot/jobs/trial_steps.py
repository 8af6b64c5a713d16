"""Trial runs: those that measure a plane's effect, and those that prove a correction."""

import math
from collections.abc import Sequence

from heavyspot.basics.vectors import angle_deg
from heavyspot.events import PlaneWeight, total_gmm
from heavyspot.jobs.record import difference
from heavyspot.jobs.results import RunResults
from heavyspot.jobs.steps import Next, advice_for, blocked
from heavyspot.jobs.trial import light_side_deg, safe_trial_gmm, trial_weights
from heavyspot.jobs.watch import movement

_HEAVIEST_TRIAL = 4  # times the first, reached by doubling while the machine hardly answers
_SURE_CHANGE = 0.15  # a smaller one would multiply the trial, and its error, many times
_PROVING_SHARE = 0.5
_FOUR_RUN_DEG = (0, 120, 240)
_HEAVY = "this trial is over the usual safe size: watch the run-up, ready to stop"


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
            warnings = (_HEAVY,)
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


def four_run_step(results: RunResults) -> Next:
    """Return the same trial at the next of three angles, and then a heavier one if need be."""
    job, (plane,) = results.job, results.job.planes
    tried = [total_gmm(run.weights, job.planes)[plane] for run in job.runs if run.weights]
    again, turn = divmod(len(tried), len(_FOUR_RUN_DEG))
    if again > 1:
        return blocked(
            "the amplitude does not follow the trial weight clearly enough. Look for "
            "misalignment, looseness or a resonance, or fit a tach",
            job.on_rotor,
        )
    gmm = safe_trial_gmm(results.machine, plane, results.rpm)
    usual = trial_weights(results.machine, plane, gmm=gmm or 0, angle=_FOUR_RUN_DEG[0])
    if tried and job.runs[1].weights != usual:  # a crew that chose its own trial keeps it
        gmm = 1.001 * sum(abs(weight.gmm) for weight in job.runs[1].weights) or gmm
    angle = (_FOUR_RUN_DEG[turn] + (angle_deg(tried[0]) if tried else 0)) % 360
    weights = trial_weights(results.machine, plane, gmm=gmm * 2**again, angle=angle) if gmm else ()
    start = f"Trial {turn + 1} of 3"
    if again:
        start = "The amplitudes don't yet show the heavy spot clearly, so try a heavier trial"
    elif not turn:
        start = (
            "There is no phase, so the same trial weight goes to three angles in turn. Mark 0° on "
            f"the rotor (hole 1, if it has holes), and count every angle from there. {start}"
        )
    if not weights or not any(difference(job.on_rotor, weights)):
        return Next(
            "trial",
            f"{start}. Choose a trial weight for plane {plane}, fit it alone near {angle:.0f}° "
            "and record it: the machine file allows no safe one to be sized.",
        )
    advice = advice_for(job.on_rotor, weights)
    return Next("trial", f"{start}. {advice.words}", advice, (_HEAVY,) * again)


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
    if not weights or not any(difference(job.on_rotor, weights)):
        return Next("trial", f"{why}. Choose a trial weight, fit it and record it.")
    advice = advice_for(job.on_rotor, weights)
    return Next("trial", f"{why}, so a light trial must prove it first. {advice.words}", advice)
