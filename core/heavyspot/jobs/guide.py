"""A job as its engineer sees it: where it stands, and what to do next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from pydantic import BaseModel

from heavyspot.assessment import Objection, plane_weights_words
from heavyspot.balancing.weights import Weight
from heavyspot.basics.vectors import angle_deg
from heavyspot.events import Measurement, PlaneWeight
from heavyspot.jobs.acts import Act
from heavyspot.jobs.advice import next_step
from heavyspot.jobs.cautions import record_warnings, result_warnings, run_warnings
from heavyspot.jobs.four_run import find_by_amplitudes
from heavyspot.jobs.geometry import geometry_slips
from heavyspot.jobs.objections import own_caveats, own_objections
from heavyspot.jobs.record import FieldJob, Overruling, Purpose, State
from heavyspot.jobs.results import RunResults, find
from heavyspot.jobs.slips import Slip
from heavyspot.jobs.steps import Advice, Next, Step, blocked, is_accepted, unshown_words
from heavyspot.jobs.watch import MOVED, Live, Sighting, movement
from heavyspot.machine import Machine, machine_slips
from heavyspot.unbalance import Influences, Unbalance
from heavyspot.waveform import UNCALIBRATED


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
    `rougher` says that the last run measured has more 1X than the first. `objections` are those of
    the gate that stand, and `slips` would each explain a run that was not as predicted.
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
    four_run: bool = False
    rougher: bool = False
    slips: tuple[Slip, ...] = ()
    objections: tuple[Objection, ...] = ()
    overrulings: tuple[Overruling, ...] = ()
    caveats: tuple[str, ...] = ()
    acts: tuple[Act, ...] = ()
    uncalibrated: tuple[str, ...] = ()  # the channels whose figures have no true unit

    def unit_of(self, channel: str, unit: str) -> str:
        """Return the unit to state beside a channel's 1X."""
        return UNCALIBRATED if channel in self.uncalibrated else unit


def guide(setting: Setting, job: FieldJob, sighting: Sighting | None = None) -> JobView:
    """Return the job's view. `sighting` is that of a run still awaited."""
    machine = setting.machine
    finder = find_by_amplitudes if job.four_run else find
    results = finder(machine, job, setting.influences) if job.runs[0].measurement else None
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
    rougher = bool(results and results.rougher)
    own = own_objections(results) if results and job.runs[-1].measurement else ()
    withheld = any(not objection.of_coefficients for objection in own)
    if job.state != "open":
        coming = Next("done", _closing_words(job, runs, results, own))
    elif results and job.runs[-1].measurement:
        coming = _gated(job, _questioned(results, own, next_step(results)))
    else:
        coming = _measure(job, sighting or Sighting())
    warnings = [
        *(slip.question for slip in machine_slips(machine)),
        *run_warnings(machine, job, setting.resonances_rpm),
        *(result_warnings(results) if results else ()),
        *record_warnings(machine, job),
        *_gate_warnings(job, coming),
        *(f"this job teaches no coefficients, as {o.words}" for o in own if o.of_coefficients),
    ]
    basis = next((run.unbalance.basis for run in runs if run.unbalance), None)
    return JobView(
        **job.model_dump(include={"id", "machine", "guided", "state", "opened", "closed", "note"}),
        name=machine.title,
        step=coming.step,
        instruction=coming.instruction,
        warnings=tuple(dict.fromkeys([*warnings, *coming.warnings])),
        actions=_actions(job, coming, own, may_finish=not (rougher or withheld)),
        basis=basis,
        accepted=is_accepted(runs[-1].unbalance) if job.on_rotor and not withheld else None,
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
        four_run=job.four_run,
        rougher=rougher,
        slips=coming.slips,
        objections=(*job.standing, *own),
        overrulings=job.overrulings,
        acts=job.acts,
        caveats=(*job.caveats, *(own_caveats(results) if results else ())),
        uncalibrated=tuple(name for name, one in machine.channels.items() if not one.calibrated),
    )


def teaches(setting: Setting, job: FieldJob) -> bool:
    """Say whether a closed job's runs are sound enough to learn coefficients from."""
    if job.state != "finished" or len(job.observations) < 2 or not job.runs[0].measurement:
        return False
    if job.four_run or any(not objection.of_coefficients for objection in job.standing):
        return False
    results = find(setting.machine, job, setting.influences)
    if results.surprises:
        # The runs may still agree among themselves, and then the stored coefficients were stale.
        results = find(setting.machine, job.model_copy(update={"trial": True}), setting.influences)
        if results.surprises or not results.proven:
            return False
    if results.unproven or own_objections(results):
        return False
    if results.given is None and job.guided:
        return all(results.doubt(plane) < 0.5 for plane in job.planes)
    return results.given is not None or has_moved(job)


def backfired(setting: Setting, job: FieldJob) -> bool:
    """Say whether a closed job's weights are better taken off than countered."""
    if not (job.on_rotor and job.runs[0].measurement and job.runs[-1].measurement):
        return False
    finder = find_by_amplitudes if job.four_run else find
    return _backfired(finder(setting.machine, job, setting.influences))


def _backfired(results: RunResults) -> bool:
    # Taking metal or an old weight off can't be undone by taking anything off.
    added = any(not weight.remove for weight in results.job.on_rotor)
    return added and results.rougher and results.stop is not None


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


def _questioned(results: RunResults, own: Sequence[Objection], coming: Next) -> Next:
    """Return this step, unless the job's own runs object to it."""
    job = results.job
    if against := [objection.words for objection in own if not objection.of_coefficients]:
        off = "Take this job's weights off, trials too, and abandon it." * bool(job.on_rotor)
        if own[0].test == "fault":
            off = "Until then, the run says nothing of the rotor."
        return Next(
            "blocked",
            f"No weight can be advised: {against[0]}. {off or 'Abandon the job.'} An operator who "
            "knows better may overrule this with a note.",
        )
    if not own:
        return coming
    slips = coming.slips or geometry_slips(results)
    if coming.step != "done" or not job.on_rotor:
        return replace(coming, slips=slips)
    return Next(
        "decide",
        f"The check run reads within the limit, but {own[0].reason}. They would if, "
        f"{slips[0].words}. Look at the rotor and ask the crew. If that is what happened, correct "
        "the record; if the record is right, overrule this with a note. If you finish the job "
        "without either, it teaches no coefficients.",
        slips=slips,
    )


def _gated(job: FieldJob, coming: Next) -> Next:
    """Return this step, unless it leads to a weight that the gate forbids."""
    against = [objection.words for objection in job.standing if not objection.of_coefficients]
    if not against or coming.step in ("done", "stop"):
        return coming
    return blocked(
        f"{'. Also, '.join(against)}. When that is settled, measure run 1 again or start a new "
        "job. An operator who knows better may overrule this with a note",
        job.on_rotor,
    )


def _gate_warnings(job: FieldJob, coming: Next) -> list[str]:
    return [
        f"the stored coefficients are not used, as {objection.words}"
        if objection.of_coefficients
        else f"no weight is advised, as {objection.words}"
        for objection in job.standing
        if objection.of_coefficients or coming.step != "blocked"
    ]


def _closing_words(
    job: FieldJob, runs: Sequence[RunView], results: RunResults | None, own: Sequence[Objection]
) -> str:
    if not job.on_rotor:
        return f"The job is {job.state}, and the rotor is as it was before."
    start = f"The job is {job.state}" if job.guided else "The weights are recorded"
    first, last = (run.unbalance and run.unbalance.utilisation for run in (runs[0], runs[-1]))
    result = ""
    if runs[-1].measurement is None:
        result = " No run has checked them."
    elif against := [objection.reason for objection in own if not objection.of_coefficients]:
        result = f" The unbalance that is left is not known, as {against[0]}."
    elif unshown := unshown_words(runs[-1].unbalance):
        result = f" {unshown}"
    elif first is not None and last is not None:
        result = f" The unbalance went from {first:.0%} to {last:.0%} of the limit."
    if results and runs[-1].measurement and results.rougher:
        result += (
            f" The machine is left rougher, at {results.roughness(-1):.0%} of its 1X as found."
        )
        if _backfired(results):
            result += (
                " The weights did not do what was predicted: take them off and record that, or "
                "correct the record if it is wrong."
            )
    return (
        f"{start}, with {plane_weights_words(job.on_rotor)}.{result} A new growth cycle has begun."
    )


def _actions(
    job: FieldJob, coming: Next, own: Sequence[Objection], *, may_finish: bool
) -> tuple[str, ...]:
    is_open, measured = job.state == "open", job.runs[-1].measurement is not None
    allowed = {
        "fit": is_open and measured,
        "take": is_open and not measured,
        "retake": is_open and measured,
        "correct": len(job.runs) > 1,
        "mend": bool(coming.slips),
        "overrule": is_open and bool(job.standing or own),
        "finish": is_open and bool(job.on_rotor) and may_finish and coming.step != "stop",
        "abandon": is_open,
        "card": not is_open and bool(job.on_rotor),
    }
    return tuple(action for action, may in allowed.items() if may)
