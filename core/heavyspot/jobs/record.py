"""A job as it is stored, the changes that may be made to it, and the events that follow from it.

Times named `since` are on the machine's own clock, as its readings are.
"""

import re
from collections.abc import Sequence
from datetime import datetime
from typing import Annotated, Literal

from pydantic import AwareDatetime, Field

from heavyspot.assessment import Objection
from heavyspot.balancing.weights import credible_g
from heavyspot.basics.planes import PolarText
from heavyspot.basics.userfile import suggest
from heavyspot.errors import HeavyspotError, InputError
from heavyspot.events import (
    MAX_NOTE,
    Balanced,
    Event,
    Fact,
    JobAbandoned,
    JobOpened,
    Measurement,
    Name,
    Note,
    Observation,
    PlaneWeight,
    Responded,
)
from heavyspot.jobs.acts import ABANDONED, FITTED, OPENED, Act, who
from heavyspot.machine import Machine

MAX_RUNS = 40
MAX_WEIGHTS = 200
MAX_SETTLE_S = 3600
SettleS = Annotated[float, Field(ge=0, le=MAX_SETTLE_S)]
Purpose = Literal["initial", "trial", "correction"]
State = Literal["open", "finished", "abandoned"]


class OutOfTurn(HeavyspotError):
    """The job is not at a step where this can be done."""


class Run(Fact):
    """`weights` is every weight on the rotor that was not there in the first run.

    If they were corrected, `first_recorded` is what they were before. `advised` is what the job
    asked for, if it did. `other_levels` is each channel's vibration apart from its 1X.
    """

    purpose: Purpose
    weights: tuple[PlaneWeight, ...] = ()
    since: AwareDatetime
    retaken: bool = False
    measurement: Measurement | None = None
    cautions: tuple[str, ...] = ()
    other_levels: dict[str, float] = {}
    advised: tuple[PlaneWeight, ...] | None = None
    first_recorded: tuple[PlaneWeight, ...] | None = None

    @property
    def as_first_recorded(self) -> tuple[PlaneWeight, ...]:
        """The weights before any correction."""
        return self.weights if self.first_recorded is None else self.first_recorded


class Overruling(Fact):
    """An operator's reason for going on in spite of these objections."""

    time: AwareDatetime
    note: Note
    objections: tuple[Objection, ...]
    by: Name = ""


class FieldJob(Fact):
    """One field balancing of a machine. If not `guided`, it only records weights that were fitted.

    `dated` says that such a record came with its own time. `objections` and `caveats` are the
    gate's, from before any weight went on, with the other faults that have shown since.
    `corrected_after` holds the last run measured at each time that weights were corrected.
    """

    id: int
    machine: str
    guided: bool = True
    dated: bool = False
    state: State = "open"
    opened: AwareDatetime
    touched: AwareDatetime | None = None
    closed: AwareDatetime | None = None
    since: AwareDatetime
    closed_since: AwareDatetime | None = None
    planes: tuple[str, ...]
    trial: bool = False
    settle_s: SettleS = 0.0
    runout: dict[str, PolarText] = {}
    resonances_rpm: tuple[float, ...] = ()
    note: Note = ""
    runs: tuple[Run, ...]
    left_on: bool = True
    teaches: bool = False
    backfired: bool = False
    corrected_after: tuple[int, ...] = ()
    objections: tuple[Objection, ...] = ()
    caveats: tuple[str, ...] = ()
    overrulings: tuple[Overruling, ...] = ()
    acts: tuple[Act, ...] = ()

    @property
    def standing(self) -> tuple[Objection, ...]:
        """The objections that nobody has overruled."""
        overruled = {_gist(one) for ruling in self.overrulings for one in ruling.objections}
        return tuple(one for one in self.objections if _gist(one) not in overruled)

    @property
    def four_run(self) -> bool:
        """Whether run 1 had no phase, so that the job goes by amplitudes alone."""
        first = self.runs[0].measurement
        return first is not None and any(vector.phase is None for vector in first.x1.values())

    @property
    def on_rotor(self) -> tuple[PlaneWeight, ...]:
        """The weights that this job now has on the rotor."""
        return self.runs[-1].weights if self.left_on else ()

    @property
    def observations(self) -> tuple[Observation, ...]:
        """The runs that have been measured."""
        return tuple(
            Observation(weights=run.weights, measurement=run.measurement)
            for run in self.runs
            if run.measurement
        )

    def signed(self, by: str, what: str, now: datetime) -> "FieldJob":
        """Return the job with an act in its log, if it came with a name."""
        acts = (*self.acts, Act(time=now, by=by, what=what)) if by else self.acts
        return self.model_copy(update={"acts": acts})

    def with_run(self, number: int, **changes: object) -> "FieldJob":
        """Return the job with one run changed. Runs count from 1."""
        if not 1 <= number <= len(self.runs):
            raise InputError(f"job {self.id} has no run {number}; its last is {len(self.runs)}")
        runs = list(self.runs)
        runs[number - 1] = runs[number - 1].model_copy(update=changes)
        return self.model_copy(update={"runs": tuple(runs)})


def _gist(objection: Objection) -> str:
    """Its figures change from one reading to the next."""
    return re.sub(r"[\d.,]+", "", objection.reason)


def check_planes(machine: Machine, planes: Sequence[str]) -> tuple[str, ...]:
    """Return the planes in the file's order, or raise InputError if a job can't use them."""
    where = f"{machine.id}.toml"
    if not machine.planes:
        raise InputError(f"{where}: has no plane for weights; add [planes.NAME] with radius_mm")
    for name in planes:
        if name not in machine.planes:
            raise InputError(f"{where} has no plane {name[:40]!r}; {suggest(name, machine.planes)}")
        if not machine.planes[name].radius_mm:
            raise InputError(f"{where}: planes.{name}.radius_mm is missing; a weight needs it")
    return tuple(name for name in machine.planes if name in planes)


def check_file(machine: Machine, job: FieldJob) -> None:
    """Raise InputError if the machine file has lost something that the job's runs rest on."""
    check_planes(machine, job.planes)
    measured = [run.measurement.x1.keys() for run in job.observations]
    if measured and not set(machine.channels).intersection(*measured):
        raise InputError(
            f"{machine.id}.toml: has none of the channels that every run of job {job.id} "
            f"measured; put {', '.join(measured[0])} back until the job is closed"
        )


def check_weights(
    machine: Machine, planes: Sequence[str], weights: Sequence[PlaneWeight]
) -> tuple[PlaneWeight, ...]:
    """Return the weights with their radii, or raise InputError for one that can't be right."""
    if len(weights) > MAX_WEIGHTS:
        raise InputError(f"weights: {len(weights)} is over the limit of {MAX_WEIGHTS}")
    most_g, checked = credible_g(machine.rotor.mass_kg), []
    for number, weight in enumerate(weights, start=1):
        if weight.plane not in planes:
            raise InputError(
                f"weights[{number}]: {weight.plane!r} is not a plane of this job; "
                f"{suggest(weight.plane, planes)}"
            )
        plane_mm = machine.planes[weight.plane].radius_mm or 0.0
        radius_mm = weight.radius_mm or plane_mm
        if not 1e-6 <= weight.mass_g <= most_g:
            raise InputError(
                f"weights[{number}]: {weight.mass_g:g} g in plane {weight.plane} is not credible "
                f"for this rotor (at most {most_g:,.0f} g); masses are in grams"
            )
        if not 0.1 <= radius_mm / plane_mm <= 10:
            raise InputError(
                f"weights[{number}]: a radius of {radius_mm:g} mm is far from plane "
                f"{weight.plane}'s {plane_mm:g} mm; radii are in millimetres"
            )
        checked.append(
            weight.model_copy(update={"radius_mm": radius_mm, "angle": weight.angle % 360})
        )
    return tuple(checked)


def add_run(
    job: FieldJob,
    weights: tuple[PlaneWeight, ...],
    purpose: Purpose,
    since: datetime,
    *,
    advised: tuple[PlaneWeight, ...] | None = None,
) -> FieldJob:
    """Return the job waiting for a run with these weights on."""
    require_measured(job)
    count = len(job.runs)
    if count >= MAX_RUNS:
        raise OutOfTurn(f"a job has at most {MAX_RUNS} runs; finish or abandon job {job.id}")
    if not any(difference(job.on_rotor, weights)):
        raise InputError(
            f"these are the weights of run {count} again; list every weight now on the rotor, "
            "or retake that run"
        )
    run = Run(purpose=purpose, weights=weights, since=since, advised=advised)
    return job.model_copy(update={"runs": (*job.runs, run)})


def correct_run(job: FieldJob, number: int, weights: tuple[PlaneWeight, ...]) -> FieldJob:
    """Return the job with a mistyped list of weights put right. The measurement stands."""
    if number == 1:
        raise InputError("run 1 is the rotor as it was found, so it has no weights to correct")
    job = job.with_run(number)
    run = job.runs[number - 1]
    if run.measurement is None:  # nothing has rested on them yet
        return job.with_run(number, weights=weights)
    first = run.as_first_recorded if any(difference(run.as_first_recorded, weights)) else None
    times = tuple(sorted({*job.corrected_after, len(job.observations)}))
    job = job.model_copy(update={"corrected_after": times})
    return job.with_run(number, weights=weights, first_recorded=first)


def with_objections(job: FieldJob, objections: Sequence[Objection]) -> FieldJob:
    """Return the job with those of these objections that it does not have yet."""
    known = {_gist(one) for one in job.objections}
    new = (one for one in objections if _gist(one) not in known)
    return job.model_copy(update={"objections": (*job.objections, *new)})


def overrule(
    job: FieldJob, objections: Sequence[Objection], note: str, now: datetime, by: str = ""
) -> FieldJob:
    """Return the job with these objections set aside, for the reason in the note."""
    require_open(job)
    if not objections:
        raise OutOfTurn(f"job {job.id} has no objection to overrule")
    if not note.strip():
        raise InputError("note: say who overrules the objection and why; it goes on the card")
    ruling = Overruling(time=now, note=note.strip(), objections=tuple(objections), by=by)
    return job.model_copy(update={"overrulings": (*job.overrulings, ruling)})


def retake_run(job: FieldJob, since: datetime) -> FieldJob:
    """Return the job waiting for its last run again."""
    require_open(job)
    last = job.runs[-1]
    retaken = last.retaken or last.measurement is not None
    return job.with_run(len(job.runs), since=since, retaken=retaken, measurement=None, cautions=())


def close(
    job: FieldJob,
    state: State,
    *,
    now: datetime,
    since: datetime,
    left_on: bool = True,
    note: str = "",
) -> FieldJob:
    """Return the job closed. With its last run's weights left on, that run starts the cycle."""
    require_open(job)
    last = job.runs[-1]
    if state == "finished" and not last.weights:
        raise OutOfTurn(f"job {job.id} has no weight on the rotor; abandon it instead")
    if left_on and last.weights and last.measurement:
        since = last.measurement.began
    changes = {"state": state, "closed": now, "closed_since": since, "left_on": left_on}
    notes = "\n".join(filter(None, (job.note, note)))
    if len(notes) > MAX_NOTE:
        raise InputError(f"note: with the job's first note, it is over {MAX_NOTE:,} characters")
    return job.model_copy(update={**changes, "note": notes})


def require_open(job: FieldJob) -> None:
    """Raise OutOfTurn unless the job is open."""
    if job.state != "open":
        raise OutOfTurn(f"job {job.id} is {job.state}; start a new one")


def require_measured(job: FieldJob) -> None:
    """Raise OutOfTurn unless the job is open and has its last run."""
    require_open(job)
    if job.runs[-1].measurement is None:
        count = len(job.runs)
        instead = "" if count == 1 else "; if its weights are wrong, correct them"
        raise OutOfTurn(f"run {count} of job {job.id} is not measured yet{instead}")


def difference(
    before: Sequence[PlaneWeight], after: Sequence[PlaneWeight]
) -> tuple[tuple[PlaneWeight, ...], tuple[PlaneWeight, ...]]:
    """Return what to take off and what to put on, to go from one list of weights to another."""
    undone, done = list(before), []
    for weight in after:
        if weight in undone:
            undone.remove(weight)
        else:
            done.append(weight)
    off = [w for w in undone if not w.remove] + [w for w in done if w.remove]
    on = [w for w in done if not w.remove] + [w for w in undone if w.remove]
    return _plain(off), _plain(on)


def _plain(weights: Sequence[PlaneWeight]) -> tuple[PlaneWeight, ...]:
    return tuple(weight.model_copy(update={"remove": False}) for weight in weights)


def job_events(job: FieldJob) -> list[Event]:
    """Return all that the assessment is told of this job."""
    opened = JobOpened(time=job.since, job=job.id, by=who(job.acts, OPENED))
    events: list[Event] = [opened] if job.guided else []
    time = job.closed_since
    if time is None:
        return events
    if job.on_rotor:
        events.append(
            Balanced(
                time=time,
                job=job.id,
                weights=job.on_rotor,
                note=job.note,
                backfired=job.backfired,
                by=who(job.acts, FITTED),
            )
        )
    elif job.guided:
        events.append(
            JobAbandoned(time=time, job=job.id, note=job.note, by=who(job.acts, ABANDONED))
        )
    if job.teaches and len(job.observations) > 1:
        events.append(Responded(time=time, job=job.id, runs=job.observations))
    return events
