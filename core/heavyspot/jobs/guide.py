"""A job as its engineer sees it: where it stands, and what to do next."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from pydantic import BaseModel

from heavyspot.assessment import plane_weights_words
from heavyspot.balancing.influence import GOOD_TRIAL_CHANGE
from heavyspot.balancing.weights import Weight
from heavyspot.basics.vectors import angle_deg, polar
from heavyspot.diagnosis import RESONANCE_MARGIN
from heavyspot.events import Measurement, PlaneWeight
from heavyspot.jobs.advice import Advice, Next, Step, is_accepted, next_step, trials_in
from heavyspot.jobs.record import FieldJob, Purpose, State
from heavyspot.jobs.results import RunResults, find
from heavyspot.jobs.trial import safe_trial_gmm
from heavyspot.jobs.watch import MOVED, Live, Sighting, movement
from heavyspot.machine import Machine
from heavyspot.unbalance import Influences, Unbalance, same_weight

_OLD_RUN = timedelta(days=3)


@dataclass(frozen=True)
class Setting:
    """The machine apart from this job. Its planes hold the weights of earlier ones."""

    machine: Machine
    influences: Influences
    resonances_rpm: Sequence[float] = ()


class PlaneView(BaseModel):
    """A plane. `fitted` was there before this job."""

    position_mm: float | None
    radius_mm: float | None
    holes: tuple[float, ...]
    weights_g: tuple[float, ...]
    fitted: tuple[Weight, ...]


class RunView(BaseModel):
    """A run. Its unbalance is worked out with all that the job has shown so far."""

    number: int
    purpose: Purpose
    weights: tuple[PlaneWeight, ...]
    measurement: Measurement | None
    unbalance: Unbalance | None


class JobView(BaseModel):
    """`instruction` says what to do next, and `actions` what the job would now allow.

    `accepted` says whether the last run meets the limit; it is None if that can't be told.
    """

    id: int
    machine: str
    name: str
    guided: bool
    state: State
    opened: datetime
    closed: datetime | None
    note: str
    step: Step
    instruction: str
    warnings: tuple[str, ...]
    actions: tuple[str, ...]
    basis: str | None
    accepted: bool | None
    advice: Advice | None
    on_rotor: tuple[PlaneWeight, ...]
    planes: dict[str, PlaneView]
    runs: tuple[RunView, ...]
    live: Live | None = None


def guide(setting: Setting, job: FieldJob, sighting: Sighting | None = None) -> JobView:
    """Return the job's view. `sighting` is that of a run still awaited."""
    machine = setting.machine
    results = find(machine, job, setting.influences) if job.runs[0].measurement else None
    runs = tuple(
        RunView(
            number=index + 1,
            purpose=run.purpose,
            weights=run.weights,
            measurement=run.measurement,
            unbalance=results.unbalance(index) if results and run.measurement else None,
        )
        for index, run in enumerate(job.runs)
    )
    if job.state != "open":
        coming = Next("done", _closing_words(job, runs))
    elif results and job.runs[-1].measurement:
        coming = next_step(results)
    else:
        coming = _measure(job, sighting or Sighting())
    warnings = [*_run_warnings(setting, job), *(_finding_warnings(results) if results else ())]
    basis = next((run.unbalance.basis for run in runs if run.unbalance), None)
    return JobView(
        **job.model_dump(include={"id", "machine", "guided", "state", "opened", "closed", "note"}),
        name=machine.title,
        step=coming.step,
        instruction=coming.instruction,
        warnings=tuple(dict.fromkeys([*warnings, *coming.warnings])),
        actions=_actions(job),
        basis=basis,
        accepted=is_accepted(runs[-1].unbalance) if job.on_rotor else None,
        advice=coming.advice,
        on_rotor=job.on_rotor,
        planes={
            name: PlaneView(
                **plane.model_dump(include={"position_mm", "radius_mm", "holes", "weights_g"}),
                fitted=tuple(Weight(mass_g=abs(w), angle=angle_deg(w)) for w in plane.fitted),
            )
            for name, plane in machine.planes.items()
            if name in job.planes
        },
        runs=runs,
    )


def teaches(setting: Setting, job: FieldJob) -> bool:
    """Say whether a closed job's runs are sound enough to learn coefficients from."""
    if len(job.observations) < 2 or not job.runs[0].measurement:
        return False
    results = find(setting.machine, job, setting.influences)
    if results.deaf:
        return False
    # A surprise may be a typing error, unless the weights that followed from it worked.
    if results.surprises and not (job.guided and is_accepted(results.unbalance(-1))):
        return False
    if results.given is None and job.guided:
        return all(results.doubt(plane) < 0.5 for plane in job.planes)
    return results.given is not None or has_moved(job)


def has_moved(job: FieldJob) -> bool:
    """Say whether the last run clearly differs from the first."""
    share, sure = movement(job.observations[0].measurement, job.observations[-1].measurement)
    return sure and share >= MOVED


def _measure(job: FieldJob, sighting: Sighting) -> Next:
    first, number = job.runs[0].measurement, len(job.runs)
    how = "Run the machine as it is, at its usual speed and load."
    if number > 1 and first:
        on = plane_weights_words(job.on_rotor) or "none of this job's weights"
        how = f"Run the machine at {first.rpm:.0f} rpm with {on}."
    waiting = f": {sighting.waiting}" if sighting.waiting else ""
    warnings = (sighting.warning,) if sighting.warning else ()
    return Next("measure", f"{how} Waiting for run {number}{waiting}.", None, warnings)


def _closing_words(job: FieldJob, runs: Sequence[RunView]) -> str:
    if not job.on_rotor:
        return f"The job is {job.state}, and the rotor is as it was before."
    start = f"The job is {job.state}" if job.guided else "The weights are recorded"
    first, last = (run.unbalance and run.unbalance.utilisation for run in (runs[0], runs[-1]))
    result = ""
    if runs[-1].measurement is None:
        result = " No run has checked them."
    elif first is not None and last is not None:
        result = f" The unbalance went from {first:.0%} to {last:.0%} of the limit."
    return (
        f"{start}, with {plane_weights_words(job.on_rotor)}.{result} A new growth cycle has begun."
    )


def _actions(job: FieldJob) -> tuple[str, ...]:
    is_open, measured = job.state == "open", job.runs[-1].measurement is not None
    allowed = {
        "fit": is_open and measured,
        "take": is_open and not measured,
        "retake": is_open and measured,
        "correct": len(job.runs) > 1,
        "finish": is_open and bool(job.on_rotor),
        "abandon": is_open,
        "card": not is_open and bool(job.on_rotor),
    }
    return tuple(action for action, may in allowed.items() if may)


def _run_warnings(setting: Setting, job: FieldJob) -> list[str]:
    machine, first = setting.machine, job.runs[0].measurement
    rpm = first.rpm if first else machine.rpm
    warnings = [
        f"{rpm:.0f} rpm is near the resonance at {resonance:.0f}, where a small change of speed "
        "turns the phase: hold the speed closely, or balance at another"
        for resonance in (*machine.resonances_rpm, *setting.resonances_rpm)
        if abs(rpm / resonance - 1) < RESONANCE_MARGIN
    ][:1]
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


def _finding_warnings(results: RunResults) -> list[str]:
    job, warnings = results.job, list(results.surprises)
    if results.deaf:
        warnings.append(results.deaf)
    for plane in job.planes:
        trials = [t for t in trials_in(results, plane) if job.runs[t[0] - 1].purpose == "trial"]
        number, _, share = max(trials, key=lambda trial: trial[2], default=(0, 0j, 1.0))
        if share < GOOD_TRIAL_CHANGE:
            warnings.append(
                f"run {number}: the trial in plane {plane} is too small: it moved the vector by "
                f"{share:.0%}, and {GOOD_TRIAL_CHANGE:.0%} gives a surer answer"
            )
    return warnings
