"""What a job warns of, beside its instruction."""

from collections.abc import Sequence
from datetime import timedelta

from heavyspot.assessment import plane_weights_words
from heavyspot.balancing.influence import GOOD_TRIAL_CHANGE
from heavyspot.basics.vectors import polar
from heavyspot.diagnosis import RESONANCE_MARGIN
from heavyspot.events import total_gmm
from heavyspot.jobs.record import FieldJob, Run
from heavyspot.jobs.results import RunResults
from heavyspot.jobs.trial import force_share, safe_trial_gmm
from heavyspot.jobs.trial_steps import trials_in
from heavyspot.machine import Machine
from heavyspot.unbalance import same_weight

_OLD_RUN = timedelta(days=3)
_FAR_SHARE = 0.3  # of the advised change: a third more mass, or 17 degrees


def far_from_advice(job: FieldJob, number: int) -> str | None:
    """Return how a run's weights are far from those advised, if they are."""
    run = job.runs[number - 1]
    if run.advised is None:
        return None
    before, advised, fitted = (
        total_gmm(weights, job.planes)
        for weights in (job.runs[number - 2].weights, run.advised, run.weights)
    )
    size = min(
        max(abs(advised[plane] - before[plane]) for plane in job.planes),
        max(map(abs, advised.values())),
    )
    if all(abs(fitted[plane] - advised[plane]) <= _FAR_SHARE * size + 1e-6 for plane in job.planes):
        return None
    return (
        f"run {number} has {plane_weights_words(run.weights) or 'no weight'}, which is far from "
        f"the advice: {plane_weights_words(run.advised) or 'no weight'}"
    )


def unsafe_force(machine: Machine, job: FieldJob) -> str | None:
    """Return a warning if the last weights recorded pull too hard."""
    first = job.runs[0].measurement
    if first is None or len(job.runs) < 2:
        return None
    before, after = (total_gmm(run.weights, job.planes) for run in job.runs[-2:])
    added = min(
        force_share(machine, gmm, first.rpm)
        for gmm in (after, {plane: after[plane] - before[plane] for plane in after})
    )
    if added <= 1:
        return None
    return (
        f"the weights of run {len(job.runs)} pull {added:.1f} times as hard as is safe; "
        "check them before the machine starts"
    )


def record_warnings(machine: Machine, job: FieldJob) -> list[str]:
    """Return where the recorded weights are not the advised ones, or have been corrected."""
    awaited = job.guided and job.runs[-1].measurement is None
    warnings = [unsafe_force(machine, job) if awaited else None]
    for number, run in enumerate(job.runs, start=1):
        warnings.append(_corrected(number, run) or far_from_advice(job, number))
    return [warning for warning in warnings if warning]


def _corrected(number: int, run: Run) -> str | None:
    if run.first_recorded is None:
        return None
    first = plane_weights_words(run.first_recorded) or "no weight"
    return f"run {number} has been corrected; it was first recorded with {first}"


def run_warnings(machine: Machine, job: FieldJob, resonances_rpm: Sequence[float]) -> list[str]:
    """Return what is doubtful in the job's speed, its runs and the weights now on."""
    first = job.runs[0].measurement
    rpm = first.rpm if first else machine.rpm
    warnings = [
        f"{rpm:.0f} rpm is near the resonance at {resonance:.0f}, where a small change of speed "
        "turns the phase: hold the speed closely, or balance at another"
        for resonance in (*machine.resonances_rpm, *resonances_rpm)
        if abs(rpm / resonance - 1) < RESONANCE_MARGIN
    ][:1]
    if job.four_run and len(machine.planes) > 1:
        warnings.append(
            f"without phase, a job balances one plane, and this one takes plane {job.planes[0]}; "
            "if 1X stays high at the other end, follow it with a job for the plane there"
        )
    if job.four_run and machine.acquisition.tach and len(job.runs) == 1:
        warnings.append(
            "the machine file names a tach, but the readings have no phase; if you can mend it, "
            "measure run 1 again, which saves two runs"
        )
    if first and job.guided and (age := job.since - first.time) > _OLD_RUN:
        warnings.append(
            f"run 1 is {age.days} days older than the job; retake it if the machine can run"
        )
    for number, run in enumerate(job.runs, start=1):
        warnings += [f"run {number}: {caution}" for caution in run.cautions]
    for name in job.planes:
        plane = machine.planes[name]
        added = [weight for weight in job.on_rotor if weight.plane == name and not weight.remove]
        where = f"run {len(job.runs)}: plane {name}"
        warnings += [
            f"{where} has no hole at {weight.angle:g}°; correct the angle if it is mistyped"
            for weight in added
            if plane.holes
            and not any(same_weight(polar(1, hole), polar(1, weight.angle)) for hole in plane.holes)
        ]
        removed_g = sum(w.mass_g for w in job.on_rotor if w.plane == name and w.remove)
        if sum(weight.mass_g for weight in added) > 1.001 * (plane.spare_g + removed_g):
            warnings.append(f"{where} carries more than its max_g of {plane.max_g:g} g")
        safe_gmm = safe_trial_gmm(machine, name, rpm)
        untried = job.runs[-1].purpose == "trial" and not job.runs[-1].measurement
        if safe_gmm and untried and (times := abs(sum(w.gmm for w in added)) / safe_gmm) > 1.5:
            warnings.append(
                f"{where} has {times:.1f} times the usual safe trial; check it before starting"
            )
    return warnings


def result_warnings(results: RunResults) -> list[str]:
    """Return the runs that were not as predicted, and the trials that were too small."""
    job = results.job
    hint = "check each mass, angle and plane, and that every weight on the rotor is listed"
    hint = f"it would fit if, {results.slips[0].words}" if results.slips else hint
    warnings = [results.deaf] if results.deaf else [f"{one}: {hint}" for one in results.surprises]
    for plane in () if job.four_run else job.planes:
        trials = [t for t in trials_in(results, plane) if job.runs[t[0] - 1].purpose == "trial"]
        number, _, share = max(trials, key=lambda trial: trial[2], default=(0, 0j, 1.0))
        if share < GOOD_TRIAL_CHANGE:
            warnings.append(
                f"run {number}: the trial in plane {plane} is too small: it moved the vector by "
                f"{share:.0%}, and {GOOD_TRIAL_CHANGE:.0%} gives a surer answer"
            )
    return warnings
