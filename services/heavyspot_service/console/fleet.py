"""The fleet, with what needs attention first."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal, get_args

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse
from sqlalchemy import Connection, select

from heavyspot.assessment import LimitDate
from heavyspot_service import clock
from heavyspot_service.alerts.records import IS_OPEN
from heavyspot_service.api.context import TheService
from heavyspot_service.assessor.headline import MachineLine, machine_lines
from heavyspot_service.assessor.vibration import RECENT_DAYS, Vibration
from heavyspot_service.console.rendering import page
from heavyspot_service.store.schema import alerts, assessments

Level = Literal["act", "watch", "unheard", "fine"]
_SOON = timedelta(days=14)

router = APIRouter()


@dataclass(frozen=True)
class Standing:
    """A machine's line, and how much attention it needs.

    Beside an `other_fault`, the forecast is left out: it would pass for the time that fault leaves.
    """

    line: MachineLine
    level: Level
    forecast: LimitDate | None
    other_fault: bool
    severities: list[str]


def standing_of(line: MachineLine, severities: list[str], now: datetime) -> Standing:
    """Rank a machine. `severities` are those of its alerts that are open and not shelved."""
    headline = line.brief
    forecast = (headline.forecast or headline.vibration_forecast) if headline else None
    faulty = headline is not None and headline.verdict not in ("healthy", "stopped")
    over = headline is not None and (headline.utilisation or 0) > 1
    level: Level = "fine"
    if "critical" in severities or (headline and (headline.urgency == "act" or (faulty and over))):
        level = "act"
    elif faulty or over or (forecast and forecast.earliest < now + _SOON):
        level = "watch"
    elif line.status != "online":
        level = "unheard"
    elif "warning" in severities:
        level = "watch"
    other = headline is not None and faulty and headline.verdict not in ("unbalance", "sensor")
    # With no fault named, the rising level is all that there is to go by, and the plan does so.
    if headline and headline.verdict == "undetermined" and not headline.forecast:
        other = headline.urgency == "act" or forecast is None
    return Standing(line, level, None if other else forecast, other, severities)


def alert_severities(connection: Connection) -> dict[str, list[str]]:
    """Return the severities of each machine's alerts that are open and not shelved."""
    query = select(alerts.c.machine, alerts.c.severity).where(IS_OPEN, alerts.c.state != "shelved")
    severities = defaultdict(list)
    for machine, severity in connection.execute(query):
        severities[machine].append(severity)
    return severities


def sparkline(vibration: Vibration) -> tuple[str, str]:
    """Return the SVG paths of the last days and of now, in a box of 100 by 20.

    The box starts at zero and holds half as much again as the lowest, so noise looks flat.
    """
    days = [*vibration.days[:-1], (0, vibration.level)]
    levels = [level for _, level in days]
    top = max(*levels, 1.5 * min(levels)) or 1.0
    points = [f"{100 - 100 * ago / RECENT_DAYS:.0f} {20 - 20 * one / top:.1f}" for ago, one in days]
    return "M" + "L".join(points), f"M{points[-1]}h0"


def _vibrations(connection: Connection) -> dict[str, Vibration]:
    rows = connection.execute(select(assessments.c.machine, assessments.c.vibration))
    return {name: Vibration.model_validate_json(text) for name, text in rows if text}


def _urgency(standing: Standing) -> tuple[int, bool, bool, float, str]:
    """Whole days, so that rows don't trade places with each reading's noise."""
    days = standing.forecast.earliest.toordinal() if standing.forecast else float("inf")
    return (
        get_args(Level).index(standing.level),
        not (standing.line.brief and standing.line.brief.zone == "D"),
        "critical" not in standing.severities,
        days,
        standing.line.name.casefold(),
    )


@router.get("/")
def fleet(request: Request, service: TheService, q: str = "", area: str = "") -> HTMLResponse:
    """Every machine, or those of an area in which all the words of `q` occur."""
    now = clock.now()
    with service.database.read() as connection:
        lines = machine_lines(connection, service.plant.machines, now_us=clock.now_us())
        severities, vibrations = alert_severities(connection), _vibrations(connection)
    everyone = [standing_of(line, severities[line.id], now) for line in lines]
    wanted = q.casefold().split()

    def matches(line: MachineLine) -> bool:
        said = f"{line.brief.verdict} {line.brief.summary}" if line.brief else ""
        text = f"{line.id} {line.name} {line.area} {line.status} {said}".casefold()
        return area in ("", line.area) and all(word in text for word in wanted)

    return page(
        request,
        "fleet.html",
        rows=sorted((one for one in everyone if matches(one.line)), key=_urgency),
        levels=Counter(one.level for one in everyone),
        total=len(everyone),
        disk=service.disk.latest,
        vibrations=vibrations,
        sparkline=sparkline,
        areas=sorted({line.area for line in lines} - {""}, key=str.casefold),
        q=q,
        area=area,
    )
