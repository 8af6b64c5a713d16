"""Balancing jobs. Every route that changes a job answers with the whole job."""

from collections.abc import Iterator
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Path, Query, Request
from fastapi.responses import HTMLResponse
from pydantic import BaseModel, Field
from sqlalchemy import select

from heavyspot.errors import InputError
from heavyspot.events import Fact, Moment, Name, Note, PlaneWeight
from heavyspot.jobs.guide import JobView
from heavyspot.jobs.record import MAX_WEIGHTS, FieldJob, OutOfTurn, SettleS, State
from heavyspot_service.api.context import TheMachine, TheService
from heavyspot_service.api.units import UNITS
from heavyspot_service.jobs.actions import Unconfirmed
from heavyspot_service.jobs.fitting import DemoSlip
from heavyspot_service.jobs.lookup import NoSuchJob
from heavyspot_service.pages.card import render_card
from heavyspot_service.pages.quantities import READER
from heavyspot_service.pages.sentences import in_units
from heavyspot_service.settings.units import Units
from heavyspot_service.store.schema import jobs


def _statuses(request: Request) -> Iterator[None]:
    """A refusal that quotes weights is in the units of the page that sent them, if one did."""
    said = in_units if UNITS in request.headers else str
    try:
        yield
    except NoSuchJob as error:
        raise HTTPException(404, str(error)) from None
    except OutOfTurn as error:
        raise HTTPException(409, str(error)) from None
    except Unconfirmed as error:
        raise HTTPException(428, said(str(error))) from None
    except InputError as error:
        raise InputError(said(str(error))) from None


router = APIRouter(tags=["jobs"], dependencies=[Depends(_statuses)])
Counted = Annotated[int, Path(ge=1, lt=2**63)]
Weights = Annotated[list[PlaneWeight], Field(max_length=MAX_WEIGHTS)]


class Signed(Fact):
    """`by` is the name of whoever acts, for the job's log and its card."""

    by: Name = ""


class Start(Signed):
    """`trial` asks for trial runs though coefficients are known.

    `settle_s` is how long the machine must hold steady for a run, if it warms up slowly.
    """

    planes: Annotated[list[Annotated[str, Field(max_length=128)]], Field(max_length=32)] = []
    trial: bool = False
    settle_s: SettleS = 0.0
    note: Note = ""


class Fit(Signed):
    """Every weight on the rotor that was not there in run 1. Leave it out for those advised.

    With `confirmed` false, weights far from the advice get 428 and are not recorded. In the demo,
    `demo_slip` makes the simulated crew fit something else.
    """

    weights: Weights | None = None
    confirmed: bool = True
    demo_slip: DemoSlip | None = None


class Mend(Signed):
    """Which of the job's `slips` was made, counting from 1."""

    slip: Annotated[int, Field(ge=1)] = 1


class Overrule(Signed):
    """Who sets the objections aside, and why."""

    note: Note


class Correction(Signed):
    """Every weight that was really on the rotor in that run."""

    weights: Weights


class Finish(Signed):
    note: Note = ""


class Abandon(Signed):
    """`left_on` says whether the job's weights stay on the rotor. It is required if it has any."""

    left_on: bool | None = None
    note: Note = ""


class Fitted(Signed):
    """`time` is any moment of the stop in which they were fitted; by default, now."""

    weights: Annotated[Weights, Field(min_length=1)]
    time: Moment | None = None
    note: Note = ""


class JobLine(BaseModel):
    """A job in brief."""

    id: int
    machine: str
    guided: bool
    state: State
    opened: datetime
    closed: datetime | None
    runs: int
    on_rotor: tuple[PlaneWeight, ...]


@router.get("/jobs")
def list_jobs(
    service: TheService,
    machine: Annotated[str | None, Query(pattern=r"^[^\x00]*$")] = None,
    state: State | None = None,
    before: Annotated[int | None, Query(ge=1, lt=2**63)] = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> list[JobLine]:
    """Jobs, the newest first. For the next page, give the last one's id as `before`."""
    query = select(jobs.c.body).order_by(jobs.c.id.desc()).limit(limit)
    query = query.where(jobs.c.machine == machine) if machine else query
    query = query.where(jobs.c.state == state) if state else query
    query = query.where(jobs.c.id < before) if before else query
    with service.database.read() as connection:
        found = [FieldJob.model_validate_json(body) for body in connection.execute(query).scalars()]
    return [JobLine(**{**dict(job), "runs": len(job.runs)}, on_rotor=job.on_rotor) for job in found]


@router.post("/machines/{machine_id}/jobs", status_code=201)
def start_job(service: TheService, machine: TheMachine, start: Start | None = None) -> JobView:
    """Open a job. A machine has one open job at most."""
    return service.jobs.start(machine, **dict(start or Start()))


@router.post("/machines/{machine_id}/weights", status_code=201)
def record_weights(service: TheService, machine: TheMachine, fitted: Fitted) -> JobView:
    """Record weights fitted without a job. They are kept as a finished job that was not guided."""
    return service.jobs.record_weights(machine, **dict(fitted))


@router.get("/jobs/{job_id}")
def get_job(service: TheService, job_id: Counted) -> JobView:
    """The job's step, its advice and the live vectors."""
    return service.jobs.view(job_id)


@router.post("/jobs/{job_id}/fit")
def fit_weights(service: TheService, job_id: Counted, fit: Fit | None = None) -> JobView:
    """Record the weights for the next run, which is then taken from the readings."""
    if fit and fit.demo_slip and not service.simulated:
        raise HTTPException(400, "demo_slip: only the demo has a simulated crew")
    return service.jobs.fit(job_id, **dict(fit or Fit()))


@router.put("/jobs/{job_id}/runs/{run}/weights")
def correct_weights(
    service: TheService, job_id: Counted, run: Counted, right: Correction
) -> JobView:
    """Correct a mistyped weight. The run's measurement stands."""
    return service.jobs.correct(job_id, run, right.weights, by=right.by)


@router.post("/jobs/{job_id}/mend")
def mend_slip(service: TheService, job_id: Counted, mend: Mend | None = None) -> JobView:
    """Correct the record by a slip that the job has found."""
    return service.jobs.mend(job_id, **dict(mend or Mend()))


@router.post("/jobs/{job_id}/overrule")
def overrule_gate(service: TheService, job_id: Counted, overrule: Overrule) -> JobView:
    """Go on in spite of the gate's objections. The note goes on the card."""
    return service.jobs.overrule(job_id, **dict(overrule))


@router.post("/jobs/{job_id}/retake")
def retake_run(service: TheService, job_id: Counted, signed: Signed | None = None) -> JobView:
    """Measure the last run again."""
    return service.jobs.retake(job_id, **dict(signed or Signed()))


@router.post("/jobs/{job_id}/take")
def take_run(service: TheService, job_id: Counted, signed: Signed | None = None) -> JobView:
    """Take the awaited run from the latest readings, steady or not."""
    return service.jobs.take(job_id, **dict(signed or Signed()))


@router.post("/jobs/{job_id}/finish")
def finish_job(service: TheService, job_id: Counted, finish: Finish | None = None) -> JobView:
    """Close the job as it is. One whose check run meets the limit finishes by itself."""
    return service.jobs.finish(job_id, **dict(finish or Finish()))


@router.post("/jobs/{job_id}/abandon")
def abandon_job(service: TheService, job_id: Counted, abandon: Abandon | None = None) -> JobView:
    """Give the job up."""
    return service.jobs.abandon(job_id, **dict(abandon or Abandon()))


@router.get("/jobs/{job_id}/card", response_class=HTMLResponse)
def get_card(service: TheService, job_id: Counted, units: Units | None = None) -> str:
    """The balancing card, as a page to print. It is in the console's units unless told."""
    return render_card(service.jobs.card(job_id), units=units or READER.get().units)
