"""Balancing jobs: their list, and one job step by step."""

from dataclasses import dataclass

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse

from heavyspot.basics.vectors import angle_deg
from heavyspot.jobs.guide import JobView
from heavyspot.jobs.record import OutOfTurn
from heavyspot.jobs.watch import LiveChannel
from heavyspot_service.api.context import TheService
from heavyspot_service.api.jobs import Counted, list_jobs
from heavyspot_service.console.rendering import page
from heavyspot_service.console.rotor_face import Place, job_faces, place
from heavyspot_service.jobs.fitting import DemoSlip
from heavyspot_service.jobs.lookup import NoSuchJob
from heavyspot_service.pages.quantities import scale_of
from heavyspot_service.store.rotations import rotation_of

_DIAL_RADIUS = 50
_AFTER_RUN = {"initial": "First run", "trial": "Trial runs", "correction": "Check run"}
_AT_STEP = {"trial": "Trial runs", "correct": "Fit weights", "refine": "Fit weights"}
_CIRCLES_RADIUS = 100
_DEMO_SLIPS: dict[DemoSlip, str] = {
    "mirrored": "counts the angles the wrong way",
    "plane": "mixes up the planes",
    "triple": "fits three times the mass",
    "half": "fits half the mass",
    "left-on": "leaves the last weights on",
    "turned": "is a third of a turn out",
}

router = APIRouter()


@dataclass(frozen=True)
class Dial:
    """A channel's latest 1X, its path there and the runs so far. The rim stands for `full`."""

    name: str
    live: LiveChannel
    full: float
    trail: list[Place]
    runs: dict[int, Place]


@dataclass(frozen=True)
class Circles:
    """The four-run method on paper: run 1's ring, and each trial's centre and radius."""

    channel: str
    found: float
    trials: dict[int, tuple[Place, float]]
    towards: Place | None


@router.get("/jobs")
def jobs_page(request: Request, service: TheService) -> HTMLResponse:
    """The open jobs, and then the latest closed ones."""
    closed = [job for job in list_jobs(service) if job.state != "open"]
    jobs = [*list_jobs(service, state="open", limit=1000), *closed]
    return page(request, "jobs.html", jobs=jobs, machines=service.plant.machines)


@router.get("/jobs/{job_id}")
def job_page(request: Request, service: TheService, job_id: Counted) -> HTMLResponse:
    """What to do now."""
    try:
        job = service.jobs.view(job_id)
    except (NoSuchJob, OutOfTurn) as error:
        return page(request, "absent.html", status=404, what=f"{error}.")
    with service.database.read() as connection:
        rotation = rotation_of(connection, job.machine)
    lead, rest = _in_two(job)
    live = job.live.channels if job.live else {}
    return page(
        request,
        "job.html",
        job=job,
        lead=lead,
        rest=rest,
        stages=_stages(job),
        rotation=rotation,
        faces=job_faces(job, rotation),
        dials=[
            _dial(job, name, channel) for name, channel in live.items() if channel.phase is not None
        ],
        circles=_circles(job),
        warnings=_unsaid(job),
        demo_slips=_DEMO_SLIPS,
    )


def _in_two(job: JobView) -> tuple[str, str]:
    """Return what must be read first, and the rest. A stop has too much to say in large type."""
    *lead, rest = job.instruction.split(". ", 2)
    if job.step != "stop" or not job.advice:
        return job.instruction, ""
    return f"{'. '.join(lead)}.", rest


def _unsaid(job: JobView) -> list[str]:
    """Return the warnings that neither the instruction nor a slip has on the page already."""
    fresh = [warning for warning in job.warnings if warning not in job.instruction]
    return [one for one in fresh if not any(slip.words in one for slip in job.slips)]


def _stages(job: JobView) -> dict[str, bool]:
    """Return the job's stages, and whether each is the present one."""
    present = _AT_STEP.get(job.step, _AFTER_RUN[job.runs[-1].purpose])
    if job.state != "open":
        present = "Card" if job.on_rotor else ""
    trials = present == "Trial runs" or any(run.purpose == "trial" for run in job.runs)
    stages = ["First run", *["Trial runs"] * trials, "Fit weights", "Check run", "Card"]
    return {stage: stage == present for stage in stages}


def _circles(job: JobView) -> Circles | None:
    first = job.runs[0].measurement
    if not (job.four_run and first):
        return None
    channel = max(first.x1, key=lambda name: first.x1[name].amp)
    # The construction holds for one trial weight, so later runs are left out.
    trials = {
        run.number: (angle_deg(sum(w.gmm for w in run.weights)), run.measurement.x1[channel].amp)
        for run in job.runs[1:4]
        if run.purpose == "trial" and run.measurement and channel in run.measurement.x1
    }
    if not trials:
        return None
    found = first.x1[channel].amp
    scale = _CIRCLES_RADIUS / max(found + max(amp for _, amp in trials.values()), 1e-9)
    trim = job.advice.trim if job.advice and job.step == "correct" else None
    angle = next(iter(trim.corrections.values())).angle if trim else None
    return Circles(
        channel,
        round(scale * found, 2),
        {
            number: (place(at_deg, scale * found, "anticlockwise"), round(scale * amp, 2))
            for number, (at_deg, amp) in trials.items()
        },
        None if angle is None else place(angle, _CIRCLES_RADIUS, "anticlockwise"),
    )


def _dial(job: JobView, name: str, live: LiveChannel) -> Dial:
    runs = {
        run.number: run.measurement.x1[name]
        for run in job.runs
        if run.measurement and name in run.measurement.x1
    }
    largest = max(live.amp, *(v.amp for v in live.trail), *(v.amp for v in runs.values()), 1e-9)
    factor = scale_of(job.unit_of(name, live.unit)).factor
    full = float(f"{1.25 * factor * largest:.2g}") / factor

    def at(amp: float, lag: float | None) -> Place:
        return place(lag or 0, _DIAL_RADIUS * amp / full, "anticlockwise")  # as in the polar plots

    trail = [*(at(v.amp, v.phase) for v in live.trail), at(live.amp, live.phase)]
    return Dial(name, live, full, trail, {n: at(v.amp, v.phase) for n, v in runs.items()})
