"""The console's routes, and its simpler pages."""

import re
from datetime import timedelta
from typing import Annotated, Literal
from urllib.parse import quote

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from heavyspot_edge.sources.recording import SUFFIXES
from heavyspot_service import clock
from heavyspot_service.access.gate import FEED_PATH, MAX_UPLOAD_BYTES
from heavyspot_service.alerts import records
from heavyspot_service.api import analyses, recordings, rotation, waveforms
from heavyspot_service.api.alerts import AlertId, list_alerts
from heavyspot_service.api.context import Parts, TheService
from heavyspot_service.api.health import refused
from heavyspot_service.api.plan import ThePlan
from heavyspot_service.api.setup import unknown_senders
from heavyspot_service.console import assets, fleet, job, machine, setup
from heavyspot_service.console.evidence import routes as evidence
from heavyspot_service.console.rendering import page, render
from heavyspot_service.console.timeline import timeline_of
from heavyspot_service.settings.alerts import RANK
from heavyspot_service.store.schema import alerts

_MOST_ALERTS = 200
_SHELVES = {"1 day": 1, "1 week": 7, "30 days": 30, "90 days": 90}
# Browsers read a backslash as a slash, and drop tabs and line ends: each could hide a host.
_OWN_PATH = re.compile(r"/(?!/)[^\\\x00-\x20\x7f]*")

_pages = APIRouter()


@_pages.get("/alerts")
def alerts_page(
    request: Request,
    service: TheService,
    state: Literal["open", "raised", "acknowledged", "shelved", "cleared"] = "open",
    area: str = "",
) -> HTMLResponse:
    """Open alerts by what needs doing; cleared ones the newest first."""
    limit = _MOST_ALERTS + 1 if state == "cleared" else 10_000
    alerts = list_alerts(service, state=state, area=area or None, limit=limit)
    if state != "cleared":
        alerts.sort(key=lambda a: (a.state == "shelved", a.state != "raised", -RANK[a.severity]))
    machines = service.plant.machines
    return page(
        request,
        "alerts.html",
        alerts=alerts[:_MOST_ALERTS],
        more=len(alerts) > _MOST_ALERTS,
        machines=machines,
        shelves=_shelves(),
        areas=sorted({one.area for one in machines.values()} - {""}, key=str.casefold),
        area=area,
        state=state,
    )


@_pages.get("/alerts/{alert_id}")
def alert_page(request: Request, service: TheService, alert_id: AlertId) -> HTMLResponse:
    """One alert, with all that was done about it."""
    with service.database.read() as connection:
        found = records.find(connection, alerts.c.id == alert_id)
        history = records.history_of(connection, alert_id)
    if not found:
        return page(request, "absent.html", status=404, what=f"There is no alert {alert_id}.")
    machines = service.plant.machines
    return page(
        request,
        "alert.html",
        alert=found[0],
        history=history,
        machines=machines,
        shelves=_shelves(),
    )


def _shelves() -> dict[str, str]:
    """The service's clock sets the dates, since a phone's may be wrong."""
    now = clock.now().replace(second=0, microsecond=0)
    return {name: (now + timedelta(days=days)).isoformat() for name, days in _SHELVES.items()}


@_pages.get("/plan")
def plan_page(request: Request, service: TheService, plan: ThePlan) -> HTMLResponse:
    """Forecasts against maintenance windows."""
    timeline = timeline_of(plan, service.plant.machines)
    machines = list(service.plant.machines.values())
    windows = setup.coming_windows(machines, clock.now())
    return page(
        request,
        "plan.html",
        plan=plan,
        timeline=timeline,
        machines=machines,
        windows=windows,
        feed=_feed(request, service),
    )


def _feed(request: Request, service: Parts) -> str | None:
    """Return the address that a calendar subscribes to. A key outlasts a viewer's own token."""
    access = service.settings.access
    if not access.has_tokens:
        return service.url + FEED_PATH
    if access.feed_keys and request.state.role == "operator":
        key = quote(access.feed_keys[0].get_secret_value(), safe="")
        return f"{service.url}{FEED_PATH}?key={key}"
    return None


@_pages.get("/refused")
def refused_page(request: Request, service: TheService) -> HTMLResponse:
    """Messages and machine files that were not taken in, and why."""
    strangers = list(unknown_senders(service))
    return page(request, "refused.html", refused=refused(service), strangers=strangers)


@_pages.get("/analyse")
def analyse_page(request: Request, service: TheService, machine: str = "") -> HTMLResponse:
    """The form for a recording."""
    return page(
        request,
        "analyse.html",
        machines=sorted(service.plant.machines.values(), key=lambda one: one.title.casefold()),
        chosen=machine,
        limit_bytes=MAX_UPLOAD_BYTES,
        limit_s=analyses.ANALYSIS_S,
        suffixes=sorted(SUFFIXES),
    )


@_pages.get("/login")
def login_page(service: TheService, wanted: Annotated[str, Query(alias="next")] = "/") -> Response:
    """This page is open to all, so it shows nothing of the plant."""
    path = wanted if _OWN_PATH.fullmatch(wanted) else "/"
    if not service.settings.access.has_tokens:
        return RedirectResponse(path, 303)
    return HTMLResponse(render("login.html", path=path))


router = APIRouter()
for _api in (analyses, recordings, rotation, waveforms):
    router.include_router(_api.router, prefix="/api/v1")
for _shown in (
    assets.router,
    fleet.router,
    machine.router,
    evidence.router,
    job.router,
    setup.router,
    _pages,
):
    router.include_router(_shown, include_in_schema=False)
