"""The maintenance plan, as JSON, as CSV and as a calendar feed."""

from typing import Annotated

from fastapi import APIRouter, Depends, Response

from heavyspot.events import Moment
from heavyspot.plan import Plan
from heavyspot_service import clock
from heavyspot_service.api.context import TheService
from heavyspot_service.jobs.plan_formats import plan_calendar, plan_csv
from heavyspot_service.jobs.planner import make_plan

_MOST_REFRESHED = 10

router = APIRouter(tags=["plan"])


def _plan(service: TheService, at: Moment | None = None) -> Plan:
    return make_plan(
        service.plant,
        service.database,
        service.assessor,
        now=at or clock.now(),
        most_refreshed=_MOST_REFRESHED,
    )


ThePlan = Annotated[Plan, Depends(_plan)]


@router.get("/plan")
def get_plan(plan: ThePlan) -> Plan:
    """The machines that need work. Windows that are over by `at` (by default, now) don't count."""
    return plan


@router.get("/plan.csv", response_class=Response)
def get_plan_csv(plan: ThePlan) -> Response:
    """The plan for a spreadsheet."""
    headers = {"Content-Disposition": 'attachment; filename="plan.csv"'}
    return Response(plan_csv(plan), media_type="text/csv", headers=headers)


@router.get("/plan.ics", response_class=Response)
def get_plan_calendar(plan: ThePlan) -> Response:
    """The plan as an iCalendar feed. `?key=`, with a feed key, stands in for a token."""
    return Response(plan_calendar(plan), media_type="text/calendar")
